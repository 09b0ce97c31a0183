//! Decides what may wait in the pool's outboxes, so that a lock moves more.
//!
//! Slots go back when there are several for each mate. With many mates, a step has hardly more than
//! one event for each. So there events wait too, while no mate is likely to get to them in this
//! round or the next, going by how far past GVT this rank gets itself.

use crate::event::hold::Hold;

const SLOTS_PER_MATE: usize = 16;
const LEAST_SLOTS: usize = 256;
/// All mates together hold at most one in so many of the slots that a rank may use.
const SHARE_HELD: usize = 16;
/// A slot that waits keeps its page from going back to the system, so now and then none does.
const ROUNDS_PER_CLEARANCE: u64 = 64;
/// The next GVT may be a lead further, and mates a lead past that.
const MARGIN: f64 = 2.0;
/// What a round leaves of the lead that was seen before it.
const FADING: f64 = 0.9;

pub(super) struct Batching {
    slots: usize,
    holds_events: bool,
    /// About how far past GVT this rank has lately got.
    lead: f64,
    round: u64,
}

impl Batching {
    /// For a group of `members`, of which each may use `slots`. `None` if it has no pool.
    pub(super) fn new(members: usize, slots: usize) -> Option<Self> {
        (members > 1).then(|| Self {
            slots: (LEAST_SLOTS.max(SLOTS_PER_MATE * members)).min(slots / SHARE_HELD / members),
            holds_events: members > Hold::FEW_MATES + 1,
            lead: 0.0,
            round: 0,
        })
    }

    /// After `round`, whose GVT has the raw time `gvt`. The rank's next event is `lead` past that.
    /// Without one, no event waits.
    pub(super) fn hold(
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
