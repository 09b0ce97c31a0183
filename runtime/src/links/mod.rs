//! A model's declaration of which LPs send to which, and with what least delay.

pub(crate) mod channels;
pub(crate) mod table;

use std::marker::PhantomData;

use crate::SimTime;
use crate::data::time::TimeValue;

/// Where one LP says whom it may send to. See [`Model::links`](crate::Model::links).
///
/// Loads and traffic are relative, in any one unit, and only guide the partition.
pub struct Links<T> {
    pub(crate) declared: Declaration,
    unit: PhantomData<T>,
}

/// What one LP has declared.
pub(crate) struct Declaration {
    pub(crate) list: Vec<Link>,
    pub(crate) load: f64,
    pub(crate) reach: Reach,
    /// The first delay that is negative or NaN, with its link's place in the list.
    bad_delay: Option<(usize, TimeValue)>,
}

#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub(crate) to: u64,
    /// A raw time.
    pub(crate) delay: u64,
    pub(crate) traffic: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    Listed,
    Anywhere,
    /// The model has no `links` of its own.
    Undeclared,
}

impl<T: SimTime> Links<T> {
    /// The LP may send to `lp`, with `least_delay` or more. It may always send to itself.
    #[inline]
    pub fn to(&mut self, lp: u64, least_delay: T) {
        self.to_with_traffic(lp, least_delay, 1.0);
    }

    /// Like [`to`](Self::to), which takes the link's share of the events to be 1.
    #[inline]
    pub fn to_with_traffic(&mut self, lp: u64, least_delay: T, traffic: f64) {
        let Declaration {
            list, bad_delay, ..
        } = &mut self.declared;
        if least_delay.add_to(0).is_none() {
            bad_delay.get_or_insert((list.len(), least_delay.to_value()));
        }
        list.push(Link {
            to: lp,
            delay: least_delay.to_raw(),
            traffic,
        });
    }

    /// The LP may send to any other, bound only by the model's [lookahead](crate::Model::lookahead).
    pub fn anywhere(&mut self) {
        self.declared.reach = Reach::Anywhere;
    }

    /// The LP's share of the work; 1 by default.
    pub fn load(&mut self, load: f64) {
        self.declared.load = load;
    }

    /// Replaces `declared` by what `declare` declares, reusing its memory.
    pub(crate) fn fill(declared: &mut Declaration, declare: impl FnOnce(&mut Self)) {
        let mut list = std::mem::take(&mut declared.list);
        list.clear();
        let mut links = Self {
            declared: Declaration {
                list,
                ..Declaration::new()
            },
            unit: PhantomData,
        };
        declare(&mut links);
        *declared = links.declared;
    }
}

impl Declaration {
    pub(crate) fn new() -> Self {
        Self {
            list: Vec::new(),
            load: 1.0,
            reach: Reach::Listed,
            bad_delay: None,
        }
    }

    /// Checks the declaration of `lp`, one of `lp_count`. Drops its links to itself, and raises each
    /// delay to the raw `lookahead`. An error is the rest of a sentence about the LP.
    pub(crate) fn check(&mut self, lp: u64, lp_count: u64, lookahead: u64) -> Result<(), String> {
        let is_weight = |weight: f64| weight.is_finite() && weight >= 0.0;
        if !is_weight(self.load) {
            return Err(format!(
                "declares a load of {}; it must be zero or more, and finite",
                self.load
            ));
        }
        for (place, Link { to, delay, traffic }) in self.list.iter_mut().enumerate() {
            let fault = if *to >= lp_count {
                format!(", but the last LP is {}", lp_count - 1)
            } else if let Some((_, delay)) = self.bad_delay.filter(|bad| bad.0 == place) {
                format!(" with delay {delay}; a delay must be zero or more")
            } else if !is_weight(*traffic) {
                format!(" with traffic {traffic}; it must be zero or more, and finite")
            } else {
                *delay = lookahead.max(*delay);
                continue;
            };
            return Err(format!("declares a link to LP {to}{fault}"));
        }
        self.list.retain(|link| link.to != lp);
        Ok(())
    }
}
