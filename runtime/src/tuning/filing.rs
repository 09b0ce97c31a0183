//! Decides whether a timer goes into the calendar as it is set, or waits until it is nearly due.
//!
//! Waiting makes a timer that is cancelled almost free, and one that runs dearer.

/// A timer that runs counts this much for filing at once, and one that is cancelled counts 1 against.
const WEIGHT_OF_RUN: i32 = 2;
/// The sum has this bound, so that it follows a change.
const MOST_EVIDENCE: i32 = 256;

#[derive(Default)]
pub(crate) struct FilingPolicy {
    evidence: i32,
}

impl FilingPolicy {
    #[inline(always)]
    pub(crate) fn files_at_once(&self) -> bool {
        self.evidence > 0
    }

    #[inline(always)]
    pub(crate) fn note_run(&mut self) {
        self.evidence = (self.evidence + WEIGHT_OF_RUN).min(MOST_EVIDENCE);
    }

    #[inline(always)]
    pub(crate) fn note_cancel(&mut self) {
        self.evidence = (self.evidence - 1).max(-MOST_EVIDENCE);
    }
}
