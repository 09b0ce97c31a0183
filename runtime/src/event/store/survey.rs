//! A look at every pending event.

use super::{Body, Filed, Store};
use crate::event::calendar::Tied;
use crate::{Message, SimTime};

/// Slots lie in no order, so this many are on their way into the cache at once.
const AHEAD: usize = 32;

impl<T: SimTime, P: Message> Store<T, P> {
    /// Visits the pending events in any order, bar those that are cancelled or stand for timers.
    pub(crate) fn survey(&mut self, mut visit: impl FnMut(&Body<P>)) {
        self.sweep(true);
        let mut visit = |filed: Filed<P>| {
            if !filed.body().is_timer() {
                visit(filed.body());
            }
        };
        let (mut fetching, mut count) = ([None; AHEAD], 0);
        self.calendar.retain(Tied::prefetch, |filed| {
            filed.prefetch();
            count += 1;
            (fetching[count % AHEAD].replace(*filed).into_iter()).for_each(&mut visit);
            true
        });
        fetching.into_iter().flatten().for_each(visit);
    }
}
