//! The copies of an LP whose state is costly to copy. There are never more than two.

use super::leg::{Leg, Logged};
use super::price::{self, Price};
use crate::engine::failure::Fallible;
use crate::engine::plan::Stopwatch;
use crate::event::store::Body;
use crate::model::kernel::Kernel;
use crate::model::lp::Lp;
use crate::{Model, Rng};

/// Its methods take `handled`, the number of the LP's next event, and `oldest`, the index of the
/// oldest entry of the history. An event that is saved in another way leaves a gap after a leg.
#[repr(C, align(64))]
pub(super) struct Trail<M: Model> {
    price: Price,
    current: Option<Leg<M>>,
    /// Kept while the history may lead back into it, and then for its memory.
    previous: Option<Leg<M>>,
    /// Whether the LP is copied also where the model would have it reversed.
    pub(super) replaces_reverse: bool,
}

impl<M: Model> Trail<M> {
    pub(super) fn new(copy_cost: f32) -> Self {
        Self {
            price: Price::new(copy_cost),
            current: None,
            previous: None,
            replaces_reverse: false,
        }
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        let bytes = |leg: &Option<Leg<M>>| leg.as_ref().map_or(0, Leg::bytes);
        bytes(&self.current) + bytes(&self.previous)
    }

    #[inline]
    pub(super) fn has_copy(&self) -> bool {
        self.current.is_some()
    }

    pub(super) fn is_cheap(&self) -> bool {
        self.price.is_cheap()
    }

    pub(super) fn raise_copy_cost(&mut self, nanos: f32) {
        self.price.raise_copy(nanos);
    }

    pub(super) fn is_needed(&self, oldest: u64) -> bool {
        needs(&self.current, oldest)
    }

    /// Whether the current leg reaches up to the next event.
    #[inline]
    pub(super) fn is_open(&self, handled: u64) -> bool {
        self.current
            .as_ref()
            .is_some_and(|leg| leg.end() == handled)
    }

    /// Whether the next event needs no new copy.
    #[inline]
    pub(super) fn has_room(&self, handled: u64) -> bool {
        (self.current.as_ref()).is_some_and(|leg| {
            leg.end() == handled
                && leg.log.len() < self.price.period
                && self.is_worth_logging(leg.payload_bytes())
        })
    }

    /// Whether payloads of so many bytes take less than a copy of the state would.
    #[inline]
    pub(super) fn is_worth_logging(&self, payload_bytes: usize) -> bool {
        payload_bytes == 0 || payload_bytes as f32 <= self.price.state_bytes()
    }

    #[inline]
    pub(super) fn prefers_waiting(&self, handled: u64) -> bool {
        self.price.prefers_waiting(!self.has_room(handled))
    }

    pub(super) fn note_wait(&mut self, nanos: u64) {
        self.price.note_wait(nanos as f32);
    }

    /// Logs the event if that needs no decision and no memory. `entry` is its history index, if any.
    #[inline(always)]
    pub(super) fn add_quickly(
        &mut self,
        handled: u64,
        event: &Body<M::Message>,
        entry: Option<u64>,
    ) -> bool {
        let has_room = self.has_room(handled) && Kernel::<M>::payload_of(event).is_empty();
        let Some(leg) = self
            .current
            .as_mut()
            .filter(|leg| has_room && leg.log.len() < leg.log.capacity())
        else {
            return false;
        };
        leg.push(event);
        leg.last_entry = entry.unwrap_or(leg.last_entry);
        self.price.note_event(entry.is_some());
        true
    }

    /// Logs an event of an LP that has no history. With no room for it, the copies are of no use.
    #[inline]
    pub(super) fn add_final(&mut self, handled: u64, event: &Body<M::Message>, is_copied: bool) {
        let has_room =
            self.has_room(handled) && self.is_worth_logging(Kernel::<M>::payload_of(event).len());
        match &mut self.current {
            Some(leg) if has_room && is_copied => {
                leg.push(event);
                self.price.note_event(false);
            }
            _ => self.shed(u64::MAX),
        }
    }

    /// Logs the event with history index `entry`, also past the period. Fails after a gap.
    #[inline]
    pub(super) fn add_revocable(
        &mut self,
        handled: u64,
        event: &Body<M::Message>,
        entry: u64,
    ) -> bool {
        let Some(leg) = self.current.as_mut().filter(|leg| leg.end() == handled) else {
            return false;
        };
        leg.push(event);
        leg.last_entry = entry;
        self.price.note_event(true);
        true
    }

    pub(super) fn can_renew(&self, oldest: u64) -> bool {
        !needs(&self.previous, oldest)
    }

    /// Starts a leg with a new copy, and returns how long that took.
    pub(super) fn renew(
        &mut self,
        lp: &Lp<M::State>,
        streams: &[Rng],
        oldest: u64,
        stopwatch: Stopwatch,
        event_cost: f32,
    ) -> u64 {
        let kept = self.current.take_if(|leg| leg.last_entry >= oldest);
        let spent = self
            .current
            .take()
            .or(std::mem::replace(&mut self.previous, kept));
        let is_fresh = spent.is_none() && std::mem::needs_drop::<M::State>();
        let (leg, nanos) = stopwatch.time_short(|| Leg::new(lp, streams, spent));
        let cost = price::of_fresh_copy(nanos, is_fresh);
        let usual = match price::is_doubtful(cost) {
            true => cost.min(price::of_warm_copy(&lp.state, stopwatch)),
            false => cost,
        };
        self.price
            .note_copy(usual, event_cost, size_of::<Logged<M::Message>>());
        self.current = Some(leg);
        cost as u64
    }

    pub(super) fn truncate(&mut self, handled: u64) {
        while self.current.as_ref().is_some_and(|leg| leg.first > handled) {
            self.current = self.previous.take();
        }
        if let Some(leg) = &mut self.current {
            leg.truncate((handled - leg.first) as usize);
        }
    }

    /// Returns how long it took and how many events it coasted, and updates `event_cost`.
    pub(super) fn restore(
        &mut self,
        model: &M,
        kernel: &mut Kernel<M>,
        place: (u64, usize),
        lp: &mut Lp<M::State>,
        stopwatch: Stopwatch,
        event_cost: &mut f32,
    ) -> Fallible<(u64, u64)> {
        let leg = self
            .current
            .as_ref()
            .filter(|leg| leg.end() == lp.core.handled);
        let leg = leg.expect("a leg is kept while the history leads back into it");
        let ((), copying) = stopwatch.time(|| leg.restore_copy(lp));
        let (outcome, coasting) = stopwatch.time(|| leg.coast(model, kernel, place, lp));
        let events = leg.log.len();
        let measured = self
            .price
            .note_restore(copying as f32, coasting as f32, events);
        *event_cost = measured.unwrap_or(*event_cost);
        outcome.map(|()| (copying + coasting, events as u64))
    }

    pub(super) fn last_logged(&self, handled: u64) -> Option<(u64, M::Message)> {
        let leg = self.current.as_ref().filter(|leg| leg.end() == handled)?;
        leg.log.last().map(|event| (event.time, event.message))
    }

    pub(super) fn shed(&mut self, oldest: u64) {
        for leg in [&mut self.previous, &mut self.current] {
            leg.take_if(|leg| leg.last_entry < oldest);
        }
    }
}

fn needs<M: Model>(leg: &Option<Leg<M>>, oldest: u64) -> bool {
    leg.as_ref().is_some_and(|leg| leg.last_entry >= oldest)
}
