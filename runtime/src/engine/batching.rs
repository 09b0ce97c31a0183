//! Keeps a large group's batches from shrinking to one event.
//!
//! With many mates, a step has hardly more than one event or slot for each. So events wait while
//! no mate is likely to get to them in this round or the next, going by how far past GVT this rank
//! gets itself. Slots go back when there are several for each mate.

use crate::event::hold::Hold;

const SLOTS_PER_MATE: usize = 16;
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
    /// About how far past GVT this rank has lately got.
    lead: f64,
    round: u64,
}

impl Batching {
    /// For a group of `members`, of which each may use `slots`. `None` if it is small.
    pub(super) fn new(members: usize, slots: usize) -> Option<Self> {
        (members > Hold::FEW_MATES + 1).then(|| Self {
            slots: (SLOTS_PER_MATE * members).min(slots / SHARE_HELD / members),
            lead: 0.0,
            round: 0,
        })
    }

    /// After `round`, whose GVT has the raw time `gvt`. The rank's next event is `lead` past that.
    /// Without one, no event waits.
    pub(super) fn hold(&mut self, round: u64, gvt: u64, lead: Option<f64>) -> Hold {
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
