//! Who sends to whom, and with what least delay: the declaration, and what follows from it.

pub(crate) mod channels;
pub(crate) mod table;

use crate::SimTime;

/// Where one LP says whom it may send to. See [`Model::links`](crate::Model::links).
///
/// Loads and traffic are relative, in any one unit, and only guide the partition.
pub struct Links<T> {
    pub(crate) list: Vec<Link<T>>,
    pub(crate) load: f64,
    pub(crate) reach: Reach,
}

#[derive(Clone, Copy)]
pub(crate) struct Link<T> {
    pub(crate) to: u64,
    pub(crate) delay: T,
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
        self.list.push(Link {
            to: lp,
            delay: least_delay,
            traffic,
        });
    }

    /// The LP may send to any other, bound only by the model's [lookahead](crate::Model::lookahead).
    pub fn anywhere(&mut self) {
        self.reach = Reach::Anywhere;
    }

    /// The LP's share of the work; 1 by default.
    pub fn load(&mut self, load: f64) {
        self.load = load;
    }

    pub(crate) fn new() -> Self {
        Self {
            list: Vec::new(),
            load: 1.0,
            reach: Reach::Listed,
        }
    }

    /// Makes this the declaration that `declare` gives for `lp`, one of `lp_count`: without links to
    /// itself, and with no delay below `lookahead`. An error is the rest of a sentence about the LP.
    pub(crate) fn read(
        &mut self,
        lp: u64,
        lp_count: u64,
        lookahead: T,
        declare: impl FnOnce(&mut Self),
    ) -> Result<(), String> {
        self.list.clear();
        (self.load, self.reach) = (1.0, Reach::Listed);
        declare(self);
        let is_weight = |weight: f64| weight.is_finite() && weight >= 0.0;
        if !is_weight(self.load) {
            return Err(format!(
                "declares a load of {}; it must be zero or more, and finite",
                self.load
            ));
        }
        for Link { to, delay, traffic } in &mut self.list {
            let fault = if *to >= lp_count {
                format!(", but the last LP is {}", lp_count - 1)
            } else if delay.add_to(0).is_none() {
                format!(" with delay {delay}; a delay must be zero or more")
            } else if !is_weight(*traffic) {
                format!(" with traffic {traffic}; it must be zero or more, and finite")
            } else {
                *delay = if *delay > lookahead {
                    *delay
                } else {
                    lookahead
                };
                continue;
            };
            return Err(format!("declares a link to LP {to}{fault}"));
        }
        self.list.retain(|link| link.to != lp);
        Ok(())
    }
}
