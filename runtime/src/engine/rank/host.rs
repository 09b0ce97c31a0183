//! What a rank does for a [host](crate::hosted): it tells of each GVT round, and lets the host act in pauses.

use super::Rank;
use crate::engine::failure::Failure;
use crate::event::key::{Key, Stamp};
use crate::gvt::report::Flag;
use crate::hosted::{Place, Progress};

/// Fossil collection may lag behind GVT, and this follows it without a scan of the history.
#[derive(Default)]
pub(super) struct Committed {
    /// Every event before this raw time has committed.
    below: u64,
    /// The same holds for this raw time once the history starts at this index.
    next: (u64, u64),
}

impl Rank<'_> {
    pub(super) fn tell_host_of_round(&mut self) {
        let Some(committed) = &mut self.committed else {
            return;
        };
        let (history, gvt) = (self.lps.history(), self.bounds.gvt().time);
        if history.is_empty() {
            (committed.below, committed.next) = (gvt, (gvt, 0));
        } else if history.start >= committed.next.1 {
            (committed.below, committed.next) = (committed.next.0, (gvt, history.end));
        }
        let (work, sends) = (self.lps.work(), self.kernel.router.sends());
        let wants_pause = self.model.note_round(&Progress {
            committed_below: committed.below,
            rounds: self.rounds.completed(),
            processed: work.processed,
            rolled_back: work.rolled_back,
            rollbacks: work.rollbacks,
            sends,
        });
        if wants_pause {
            self.lifecycle.ask_for_pause(Flag::Pause);
        }
    }

    /// Lets the host act, if there is one. All ranks must be paused, or about to make their first step.
    pub(crate) fn serve_host(&mut self) {
        if self.committed.is_none() {
            return;
        }
        self.kernel.halts.clear();
        // The host meets the other ranks, so none reads an old promise afterwards.
        self.kernel.router.forget_null_messages();
        let Ok(resume) = self.model.at_pause(&mut self.kernel) else {
            return (self.lifecycle).fail(Failure::everywhere(self.out_of_memory()));
        };
        let barrier = resume.barrier.map(Place::key);
        let first = resume.first.map_or(Key::NEVER, Place::key);
        let least = first.min(barrier.unwrap_or(Key::NEVER));
        (self.bounds).go_on_from(Key::least_at(least.stamp().max(Stamp::FIRST)));
        self.lifecycle.note_gvt_of_host(self.bounds.gvt());
        self.committed = Some(Committed::default());
        (self.kernel.halts.barrier, self.kernel.rules.end) = (barrier, resume.end);
        self.lifecycle.set_end(self.kernel.rules.end_time());
        self.memory.note_use(self.event_bytes());
    }
}
