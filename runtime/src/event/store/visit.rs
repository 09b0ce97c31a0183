//! Visits every pending event, in order to pack it. Slots lie in no order, so they are prefetched.

use super::{Event, Filed, Store};
use crate::event::calendar::Tied;

/// Slots lie in no order, so this many are on their way into the cache at once.
const AHEAD: usize = 32;

impl Store {
    /// Visits the pending events in any order, bar those that are cancelled or stand for timers.
    pub(crate) fn visit_pending(&mut self, visit: &mut dyn FnMut(&Event)) {
        self.sweep(true);
        let mut visit = |filed: Filed| {
            if !filed.event().is_timer() {
                visit(filed.event());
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
