//! The critical path: the longest chain of events in which each needs the one before.
//!
//! An event needs the one that sent it, and its LP's previous one. No number of ranks can run a model
//! faster than its longest chain.

use rustc_hash::FxHashMap;

use crate::event::key::Key;

/// The chains of cancelled timers are dropped once there are more than this, and than twice the rest.
const LEAST_TO_SWEEP: usize = 1 << 20;

#[derive(Clone, Copy, Default)]
struct LpChain {
    /// The length of the longest chain that ends with the LP's last event.
    length: u64,
    events: u64,
}

#[derive(Default)]
pub(super) struct CriticalPath {
    fixed: Vec<LpChain>,
    transient: FxHashMap<u64, LpChain>,
    /// For each pending event, by its key's tie: the length of the chain that sent it.
    pending: FxHashMap<u64, u64>,
    swept_to: usize,
    pub(super) events: u64,
    pub(super) longest: u64,
    /// The LP with the most events, and how many. They are a chain of their own.
    pub(super) busiest: (u64, u64),
}

/// No two pending events have the same.
fn name_of(key: &Key) -> u64 {
    key.tie ^ crate::event::key::mix(key.sender)
}

impl CriticalPath {
    pub(super) fn new(fixed_lps: u64) -> Self {
        Self {
            fixed: vec![LpChain::default(); fixed_lps as usize],
            ..Self::default()
        }
    }

    /// The event with `key` has run at `lp`, and `sent` those events.
    pub(super) fn add(&mut self, lp: u64, key: &Key, sent: &[Key]) {
        let chain = match self.fixed.get_mut(lp as usize) {
            Some(chain) => chain,
            None => self.transient.entry(lp).or_default(),
        };
        chain.length = chain
            .length
            .max(self.pending.remove(&name_of(key)).unwrap_or(0))
            + 1;
        chain.events += 1;
        (self.pending).extend(sent.iter().map(|key| (name_of(key), chain.length)));
        (self.events, self.longest) = (self.events + 1, self.longest.max(chain.length));
        if chain.events > self.busiest.1 {
            self.busiest = (lp, chain.events);
        }
    }

    pub(super) fn wants_sweep(&self) -> bool {
        self.pending.len() + self.transient.len() > LEAST_TO_SWEEP.max(2 * self.swept_to)
    }

    /// Forgets all events but the `pending` ones, and the transient LPs that no longer `exist`.
    pub(super) fn sweep(&mut self, pending: &[Key], exists: impl Fn(u64) -> bool) {
        let kept = |key| Some((name_of(key), *self.pending.get(&name_of(key))?));
        self.pending = pending.iter().filter_map(kept).collect();
        self.transient.retain(|&lp, _| exists(lp));
        self.swept_to = self.pending.len() + self.transient.len();
    }
}
