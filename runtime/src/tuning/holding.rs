//! Decides what may wait in the pool's outboxes, so that each lock moves more.
//!
//! A rank's *mates* are the other ranks of its sharing group. Freed slots go back when there are
//! several for each mate. With many mates, a step has hardly more than one event for each. So there
//! a rank also delays an event that its receiver will not need in this round or the next. It judges
//! that by its own *lead*, which is how far past GVT it gets.

const SLOTS_PER_MATE: usize = 16;
const LEAST_SLOTS: usize = 256;
/// All mates together hold at most one in so many of the slots that a rank may use.
const SHARE_HELD: usize = 16;
/// A slot that waits keeps its page from going back to the system, so now and then none waits.
const ROUNDS_PER_CLEARANCE: u64 = 64;
/// The next GVT may be one lead further on, and the mates one more lead past that.
const MARGIN: f64 = 2.0;
/// Each round shrinks the remembered lead by this factor.
const FADING: f64 = 0.9;

/// What one flush may leave in the outboxes.
#[derive(Clone, Copy)]
pub(crate) struct Hold {
    /// A few events for one rank may wait if all lie more than `lead` past the raw time `gvt`.
    pub(crate) gvt: u64,
    pub(crate) lead: f64,
    /// So many of other ranks' slots may wait to go back.
    pub(crate) slots: usize,
}

impl Hold {
    /// Locks for up to so many mates cost less than waiting would. The test cluster's small groups
    /// should hold events too.
    pub(crate) const FEW_MATES: usize = if cfg!(test) { 1 } else { 8 };

    pub(crate) const NOTHING: Self = Self {
        gvt: 0,
        lead: f64::INFINITY,
        slots: 0,
    };
}

pub(crate) struct HoldPolicy {
    slots: usize,
    holds_events: bool,
    /// About how far past GVT this rank has lately got.
    lead: f64,
    round: u64,
}

impl HoldPolicy {
    /// For a group of `members`, of which each may use `slots`. `None` if it has no pool.
    pub(crate) fn new(members: usize, slots: usize) -> Option<Self> {
        (members > 1).then(|| Self {
            slots: (LEAST_SLOTS.max(SLOTS_PER_MATE * members)).min(slots / SHARE_HELD / members),
            holds_events: members > Hold::FEW_MATES + 1,
            lead: 0.0,
            round: 0,
        })
    }

    /// What may wait after GVT round number `round`, which gave the raw time `gvt`. `lead` tells how
    /// far past that the rank's next event lies. If it gives `None`, no event waits.
    pub(crate) fn hold(
        &mut self,
        round: u64,
        gvt: u64,
        lead: impl FnOnce() -> Option<f64>,
    ) -> Hold {
        let lead = self.holds_events.then(lead).flatten();
        if std::mem::replace(&mut self.round, round) != round {
            self.lead *= FADING;
        }
        self.lead = self.lead.max(lead.unwrap_or(0.0));
        Hold {
            gvt,
            lead: lead.map_or(f64::INFINITY, |_| self.lead * MARGIN),
            slots: self.slots * usize::from(!round.is_multiple_of(ROUNDS_PER_CLEARANCE)),
        }
    }
}
