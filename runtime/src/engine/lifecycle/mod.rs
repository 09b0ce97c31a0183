//! The course of a run: its start, its samples, its pauses, the reviews of its load, and its end.
//!
//! All of these need the ranks to agree, and none has messages of its own. A rank raises a flag in its
//! GVT report, and every rank sees the same results, so all go through the same phases in the same
//! rounds. The lifecycle only decides. The [rank](super::rank) does what it says.

mod drain;
pub(crate) mod pause;
mod samples;
mod stop;

pub(super) use self::drain::Drain;
use self::pause::{Pause, Pauses};
use self::samples::Sampler;
pub(crate) use self::stop::Cut;
pub use self::stop::StopReason;
use self::stop::{FinalRows, Stopping};
use super::Plan;
use super::failure::Failure;
use super::scan::LpScan;
use crate::event::key::{Key, Stamp};
use crate::gvt::report::{Flag, Flags, Halted, Report};
use crate::{Error, Tally};

/// What a rank must do about the result of a GVT round.
pub(super) enum Action {
    /// The run goes on from the new GVT. If it `pauses`, the history must be emptied too.
    Advance { pauses: bool },
    /// The run ends at this cut.
    End(Cut),
    /// The LPs are about to write their final rows.
    BeginFinalRows,
    /// Writing the final rows has failed at the visit with this key. The run had reached `time`.
    FailFinalRows { key: Key, time: u64 },
    /// A rank has failed, so the pause that was under way ends at once.
    CallOffPause,
    /// Nothing changes until more rounds have passed.
    Wait,
}

/// Work that all ranks do together, and for which they may block on one another. Each rank gets it
/// after the same round, and must do it before its next step.
pub(crate) enum Meeting {
    /// Merging each rank's `tally` for the sample at the raw `time`.
    Sample {
        time: u64,
        tally: Box<Tally>,
    },
    /// Merging the statistics for their last row. The run has ended at the raw `time`.
    LastRow {
        time: u64,
    },
    Pause(Pause),
    /// Comparing the ranks' loads.
    Review,
}

#[derive(Clone, Copy, PartialEq)]
enum Review {
    None,
    Wanted,
    Due,
}

pub(super) struct Lifecycle {
    stopping: Stopping,
    pauses: Pauses,
    pub(super) sampler: Sampler,
    review: Review,
    /// The time of a [`Meeting::LastRow`] that is due.
    last_row: Option<u64>,
    /// The stops that the driver has asked for.
    requests: Flags,
    failure: Option<Box<Failure>>,
    /// Events from here on lie beyond the end time. They never run, and are kept only for a checkpoint.
    beyond_end: Stamp,
    has_checkpoints: bool,
}

impl Lifecycle {
    pub(super) fn new(plan: &Plan) -> Self {
        Self {
            stopping: Stopping::new(
                plan.rules.end_time(),
                plan.tables.is_some(),
                plan.committed_below,
            ),
            pauses: Pauses::new(),
            sampler: Sampler::new(plan),
            review: Review::None,
            last_row: None,
            requests: Flags::default(),
            failure: None,
            beyond_end: match plan.has_checkpoints {
                true => Stamp::new(plan.rules.end, 0).max(Stamp::FIRST),
                false => Stamp::NEVER,
            },
            has_checkpoints: plan.has_checkpoints,
        }
    }

    /// Moves the phases along. `gvt` is from before the round.
    pub(super) fn on_gvt_round(&mut self, round: &Report, gvt: Key) -> Action {
        if self.is_pausing() {
            self.pauses.note_round(round);
            return match round.flags.has(Flag::Faulty) {
                true => Action::CallOffPause,
                false => Action::Wait,
            };
        }
        if self.is_over() {
            return match self.stopping.after_cut(round) {
                Some(FinalRows::Begin { time }) => {
                    self.last_row = Some(time);
                    Action::BeginFinalRows
                }
                Some(FinalRows::Failed { key, time }) => Action::FailFinalRows { key, time },
                None => Action::Wait,
            };
        }
        if let Some(cut) = self.stopping.find_cut(round, gvt) {
            self.sampler.cancel();
            if self.has_checkpoints && cut.reason.is_some() && cut.all_made {
                self.pauses.begin_last(round.flags);
            }
            return Action::End(cut);
        }
        let gvt = if round.is_settled() {
            round.earliest
        } else {
            gvt
        };
        let is_free = self.stopping.is_running() && !self.sampler.is_under_way();
        let is_halted = round.is_settled() && round.halted == Halted::ToPause;
        let pauses = is_halted && !self.is_starting() || is_free && self.pauses.is_due(round, gvt);
        if pauses {
            self.pauses.begin(round.flags, gvt);
        } else {
            self.sampler.note_round(round);
            if is_free && round.flags.has(Flag::Review) && !self.sampler.is_under_way() {
                self.review = Review::Due;
            }
        }
        Action::Advance { pauses }
    }

    /// The meeting that the last round has called, if any.
    pub(super) fn take_meeting(&mut self) -> Option<Meeting> {
        if let Some((time, tally)) = self.sampler.take_tally() {
            Some(Meeting::Sample {
                time,
                tally: tally.into(),
            })
        } else if let Some(time) = self.last_row.take() {
            Some(Meeting::LastRow { time })
        } else if self.review == Review::Due {
            self.review = Review::None;
            Some(Meeting::Review)
        } else {
            self.pause().map(Meeting::Pause)
        }
    }

    /// Raises the flag of a stop in every report from now on.
    pub(super) fn ask_for_stop(&mut self, flag: Flag) {
        self.requests = self.requests.with(flag, true);
    }

    pub(super) fn ask_for_pause(&mut self, purpose: Flag) {
        self.pauses.ask_for(purpose);
    }

    pub(super) fn ask_for_review(&mut self) {
        self.review = Review::Wanted;
    }

    /// Ends the pause, and returns whether it was the one at the run's cut.
    pub(super) fn end_pause(&mut self) -> bool {
        self.pauses.end()
    }

    /// The host may have added events below the GVT at which the run paused.
    pub(super) fn note_gvt_of_host(&mut self, gvt: Key) {
        self.pauses.lower_last_gvt(gvt);
    }

    /// The host has chosen this raw end time.
    pub(super) fn set_end(&mut self, end: Option<u64>) {
        self.stopping.end = end;
    }

    /// Ends the run, unless it is over.
    #[cold]
    pub(super) fn fail(&mut self, failure: Box<Failure>) {
        let known = self.failure.as_ref();
        if known.is_none_or(|known| failure.precedence() < known.precedence()) {
            self.failure = Some(failure);
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    pub(super) fn error(&self) -> Option<&Error> {
        match self.failure.as_deref()? {
            Failure::Error { error, .. } => Some(error),
            Failure::Retry => None,
        }
    }

    pub(super) fn take_failure(&mut self) -> Option<Failure> {
        self.failure.take().map(|failure| *failure)
    }

    /// The key of the event at which the rank has failed. It is `NEVER` for any other failure.
    pub(super) fn failed_at(&self) -> Key {
        match self.failure.as_deref() {
            Some(Failure::Error { key, .. }) => *key,
            _ => Key::NEVER,
        }
    }

    /// The lifecycle's flags for the rank's report. A failure at an event aborts the run only once the
    /// rank `is_at_gvt`, as until then another rank may meet an earlier failure.
    pub(super) fn flags(&self, is_at_gvt: bool) -> Flags {
        let is_final = is_at_gvt || self.is_over() || self.failed_at() == Key::NEVER;
        (self.requests.union(self.pauses.wanted()))
            .without(Flag::StopNow, self.must_finish_sample())
            .with(Flag::Review, self.review == Review::Wanted)
            .with(Flag::Abort, self.has_failed() && is_final)
    }

    /// Whether some rank is still making its LPs.
    pub(super) fn is_starting(&self) -> bool {
        self.stopping.is_starting()
    }

    pub(super) fn is_pausing(&self) -> bool {
        self.pauses.is_under_way()
    }

    /// The pause that all ranks have reached. There are no GVT rounds until it ends.
    pub(super) fn pause(&self) -> Option<Pause> {
        self.pauses.reached()
    }

    pub(super) fn is_stop_requested(&self) -> bool {
        self.requests != Flags::default()
    }

    /// Whether a stop was asked for that ends the whole run, and not only this attempt.
    pub(super) fn is_end_requested(&self) -> bool {
        self.requests.without(Flag::StartAgain, true) != Flags::default()
    }

    /// Whether events run and nothing else is going on, so that rounds may come at their own pace.
    pub(super) fn is_running_normally(&self) -> bool {
        self.stopping.is_running()
            && !self.is_stop_requested()
            && !self.has_failed()
            && !self.is_pausing()
    }

    /// Whether the cut has been made.
    pub(super) fn is_over(&self) -> bool {
        self.stopping.is_over()
    }

    /// The run's cut, once the rank has nothing left to do.
    pub(super) fn done(&self) -> Option<Cut> {
        self.stopping.done()
    }

    /// Whether `init` or events may run. A rank that has asked to stop runs nothing until all agree, as
    /// its next event might take long. Nor does one whose review is due, as the others wait for it.
    pub(super) fn allows_work(&self) -> bool {
        let allows = match self.stopping.is_running() {
            true => !self.is_stop_requested(),
            false => self.stopping.has_work_left() && !self.requests.has(Flag::StopNow),
        };
        allows && !self.is_pausing() && self.review != Review::Due
    }

    /// Half a sample cannot go into a checkpoint, so no stop cuts one short.
    fn must_finish_sample(&self) -> bool {
        self.has_checkpoints && self.sampler.is_under_way()
    }

    /// The scan of the LPs that is under way, and whether it may go on now. The final rows are part of
    /// the result, as `finish` is, so no stop cuts them short.
    pub(super) fn scan(&mut self) -> Option<(&mut LpScan, bool)> {
        let is_sound = !self.has_failed();
        let may_sample = self.allows_work() || self.must_finish_sample();
        match self.sampler.scan() {
            Some(scan) => Some((scan, is_sound && may_sample)),
            None => Some((self.stopping.final_scan()?, is_sound)),
        }
    }

    /// The key of the next visit for the final rows, while they are being written.
    pub(super) fn next_final_row(&mut self) -> Option<Key> {
        self.stopping.final_scan().map(|scan| scan.next_key())
    }

    /// While ranks catch up for a stop: no event from here on is part of the result.
    pub(super) fn cutoff(&self) -> Stamp {
        self.stopping.cutoff()
    }

    /// No event from here on may run yet.
    pub(super) fn ceiling(&self) -> Stamp {
        (self.cutoff().min(self.sampler.ceiling())).min(self.beyond_end)
    }

    /// Whether the run must wait for the event with `key`, so that it counts towards GVT.
    pub(super) fn is_awaited(&self, key: Key) -> bool {
        key.stamp() < self.beyond_end || self.is_over()
    }

    /// The rows below this are final, and can go to their files.
    pub(super) fn rows_final_below(&self, gvt: Key) -> Key {
        self.stopping.rows_final_below(gvt)
    }

    /// During a pause, the key below which the output is complete: not even a restart adds a row there.
    pub(super) fn rows_complete_below(&self, gvt: Key) -> Key {
        self.stopping.cut_key().unwrap_or(gvt)
    }
}
