//! Waiting until all that was sent has arrived.
//!
//! The counts in the GVT reports show this, so it needs no messages of its own, but takes at least two
//! rounds.

use crate::gvt::report::Report;

/// It starts when all ranks stop sending, just after the same GVT round.
///
/// The next round closes the span in which the last packets were sent. Any settled round after that
/// has counted all packets of that span as received, and the pool's queues were drained before it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::engine) enum Drain {
    #[default]
    Begun,
    Reported,
    Over,
}

impl Drain {
    /// Returns whether all has now arrived.
    pub(in crate::engine) fn note_round(&mut self, round: &Report) -> bool {
        *self = match *self {
            Self::Begun => Self::Reported,
            Self::Reported if round.is_settled() => Self::Over,
            unchanged => unchanged,
        };
        self.is_over()
    }

    pub(in crate::engine) fn is_over(self) -> bool {
        self == Self::Over
    }
}
