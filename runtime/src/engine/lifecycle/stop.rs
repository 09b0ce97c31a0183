//! How a run starts and ends.
//!
//! A run ends at a *cut*: the events before it are its result, and those after it are undone. For a
//! stop from outside, the ranks first agree on a time just after the latest committed event, and catch
//! up to it. That takes a moment, and makes the result that of a run with this end time.

use serde::{Deserialize, Serialize};

use super::drain::Drain;
use crate::engine::scan::LpScan;
use crate::event::key::{Key, Stamp};
use crate::gvt::report::{Flag, Halted, Report};

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StopReason {
    /// The only events left were at or after the end time.
    EndTime,
    /// No events were left.
    Drained,
    /// The model called [`Context::stop`](crate::Context::stop).
    Model,
    /// The wall limit passed.
    WallLimit,
    /// A signal came, or the interrupt flag was set.
    Interrupted,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    /// Some rank is still making its LPs, so no event runs.
    Starting,
    Running,
    /// A stop was requested. Nothing runs for one round, which finds the latest committed event.
    /// There is no reason if the run is to start again.
    Frozen(Option<StopReason>),
    /// All ranks run up to `cutoff`, so that the committed events are exactly those before it.
    CatchingUp {
        cutoff: Stamp,
        reason: Option<StopReason>,
    },
    /// The cut has been made. Rounds go on until the last packets and slots have arrived.
    Draining(Cut, Drain),
    /// The LPs write their final rows, and the run then drains once more.
    WritingFinalRows(Cut),
    Done(Cut),
}

/// Where a run ends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cut {
    /// Events with a key below this one are the run's result.
    pub(crate) key: Key,
    /// False if some later events are part of it too, as there was no time to catch up with them.
    pub(crate) clean: bool,
    /// False if the run was stopped before `init` had run for every LP, or before it was back where an
    /// earlier attempt had ended. It then has no results.
    pub(crate) all_made: bool,
    /// `None` if a rank failed, or the run `starts_again`.
    pub(crate) reason: Option<StopReason>,
    pub(crate) starts_again: bool,
    /// The raw time that the run reached.
    pub(crate) time: u64,
}

impl Cut {
    fn at(key: Key, reason: Option<StopReason>) -> Self {
        Self {
            key,
            clean: true,
            all_made: true,
            reason,
            starts_again: false,
            time: key.time,
        }
    }
}

/// What a round has meant for the final rows.
pub(super) enum FinalRows {
    /// The run has reached this raw time.
    Begin { time: u64 },
    /// The visit with this key is the first that failed. The run reached this raw time.
    Failed { key: Key, time: u64 },
}

pub(super) struct Stopping {
    phase: Phase,
    /// The raw end time, if there is one.
    pub(super) end: Option<u64>,
    has_output: bool,
    /// An earlier attempt has committed all below this raw time, so a stop must get so far.
    committed_below: u64,
    /// The scan for the final rows, from when it begins, and how far all ranks are in it.
    final_scan: Option<LpScan>,
    scanned_below: Key,
}

impl Stopping {
    pub(super) fn new(end: Option<u64>, has_output: bool, committed_below: u64) -> Self {
        Self {
            phase: Phase::Starting,
            end,
            has_output,
            committed_below,
            final_scan: None,
            scanned_below: LpScan::FINAL,
        }
    }

    pub(super) fn is_starting(&self) -> bool {
        matches!(self.phase, Phase::Starting)
    }

    /// Whether events run, and no stop has been agreed on.
    pub(super) fn is_running(&self) -> bool {
        matches!(self.phase, Phase::Running)
    }

    /// Whether LPs must be made or events run before the run can stop cleanly.
    pub(super) fn has_work_left(&self) -> bool {
        matches!(self.phase, Phase::Starting | Phase::CatchingUp { .. })
    }

    pub(super) fn cutoff(&self) -> Stamp {
        match self.phase {
            Phase::CatchingUp { cutoff, .. } => cutoff,
            _ => Stamp::NEVER,
        }
    }

    pub(super) fn is_over(&self) -> bool {
        matches!(
            self.phase,
            Phase::Draining(..) | Phase::WritingFinalRows(_) | Phase::Done(_)
        )
    }

    pub(super) fn cut_key(&self) -> Option<Key> {
        match self.phase {
            Phase::Draining(cut, _) => Some(cut.key),
            _ => None,
        }
    }

    pub(super) fn done(&self) -> Option<Cut> {
        match self.phase {
            Phase::Done(cut) => Some(cut),
            _ => None,
        }
    }

    pub(super) fn final_scan(&mut self) -> Option<&mut LpScan> {
        (self.final_scan.as_mut()).filter(|_| matches!(self.phase, Phase::WritingFinalRows(_)))
    }

    pub(super) fn rows_final_below(&self, gvt: Key) -> Key {
        match self.phase {
            _ if self.final_scan.is_some() => self.scanned_below,
            Phase::Draining(cut, _) | Phase::Done(cut) if cut.clean => cut.key.min(LpScan::FINAL),
            // All rows that are left are of committed events.
            Phase::Draining(..) | Phase::Done(_) => LpScan::FINAL,
            _ => gvt,
        }
    }

    /// Acts on a round before the cut, and returns the cut if this round ends the run. `gvt` is from
    /// before the round.
    pub(super) fn find_cut(&mut self, round: &Report, gvt: Key) -> Option<Cut> {
        let cut = if round.flags.has(Flag::Abort) {
            Cut::at(gvt, None)
        } else if round.flags.has(Flag::Starting) {
            cut_while_starting(round, gvt)?
        } else {
            self.follow_requests(round, gvt.stamp());
            round.is_settled().then(|| self.cut_at_gvt(round))??
        };
        self.phase = Phase::Draining(cut, Drain::Begun);
        Some(cut)
    }

    fn follow_requests(&mut self, round: &Report, gvt: Stamp) {
        match self.phase {
            Phase::Starting | Phase::Running => {
                self.phase = match requested_stop(round) {
                    None if !round.flags.has(Flag::StartAgain) => Phase::Running,
                    reason => Phase::Frozen(reason),
                };
            }
            Phase::Frozen(reason) => {
                let past_gvt = gvt.time() + u64::from(gvt.depth() > 0);
                let cutoff = Stamp::new(round.frontier.max(past_gvt).max(self.committed_below), 0)
                    .max(Stamp::FIRST);
                self.phase = Phase::CatchingUp { cutoff, reason };
            }
            _ => {}
        }
    }

    fn cut_at_gvt(&self, round: &Report) -> Option<Cut> {
        let gvt = round.earliest;
        match self.phase {
            _ if gvt == Key::NEVER => Some(Cut::at(gvt, Some(StopReason::Drained))),
            Phase::CatchingUp { cutoff, reason } if gvt.stamp() >= cutoff => {
                let reason = reason.or(requested_stop(round));
                Some(Cut {
                    starts_again: reason.is_none(),
                    ..Cut::at(Key::least_at(cutoff), reason)
                })
            }
            _ if round.halted == Halted::ToEnd => {
                Some(Cut::at(gvt.next(), Some(StopReason::Model)))
            }
            Phase::CatchingUp { reason, .. } if round.flags.has(Flag::StopNow) => Some(Cut {
                clean: false,
                all_made: gvt.time >= self.committed_below,
                ..Cut::at(gvt, reason.or(requested_stop(round)))
            }),
            _ => None,
        }
    }

    /// Acts on a round after the cut.
    pub(super) fn after_cut(&mut self, round: &Report) -> Option<FinalRows> {
        match (&mut self.phase, &self.final_scan) {
            (Phase::Draining(cut, drain), _) => {
                let cut = drain.note_round(round).then_some(*cut)?;
                self.after_draining(cut, round)
            }
            (&mut Phase::WritingFinalRows(cut), Some(scan)) => {
                if round.is_settled() {
                    self.scanned_below = round.earliest;
                }
                let halted = round.is_settled() && round.halted == Halted::ToEnd;
                if halted || self.scanned_below == scan.end_key() || round.flags.has(Flag::Abort) {
                    self.phase = Phase::Draining(cut, Drain::Begun);
                }
                halted.then_some(FinalRows::Failed {
                    key: round.earliest,
                    time: cut.time,
                })
            }
            _ => None,
        }
    }

    /// Ends the run, or begins the final rows. No send can be cancelled any more, so only now is it
    /// known whether the run reached its end time or ran out of events.
    fn after_draining(&mut self, mut cut: Cut, round: &Report) -> Option<FinalRows> {
        if cut.reason == Some(StopReason::Drained) {
            cut.time = self.end.unwrap_or(round.frontier.saturating_sub(1));
            if self.end.is_some() && round.flags.has(Flag::BeyondEnd) {
                cut.reason = Some(StopReason::EndTime);
            }
        }
        let has_results = cut.reason.is_some() && cut.all_made && !round.flags.has(Flag::Abort);
        if self.has_output && has_results && self.final_scan.is_none() {
            self.phase = Phase::WritingFinalRows(cut);
            self.final_scan = Some(LpScan::for_final_rows(cut.time));
            return Some(FinalRows::Begin { time: cut.time });
        }
        self.phase = Phase::Done(cut);
        None
    }
}

/// Only a failed `init`, or a stop with no time left, ends a run before all its LPs are made.
fn cut_while_starting(round: &Report, gvt: Key) -> Option<Cut> {
    let cut = if round.halted == Halted::ToEnd {
        Cut::at(round.earliest.next(), Some(StopReason::Model))
    } else if round.flags.has(Flag::StopNow) {
        Cut {
            clean: false,
            ..Cut::at(gvt, requested_stop(round))
        }
    } else {
        return None;
    };
    Some(Cut {
        all_made: false,
        ..cut
    })
}

fn requested_stop(round: &Report) -> Option<StopReason> {
    let reasons = [
        (Flag::Interrupted, StopReason::Interrupted),
        (Flag::WallLimit, StopReason::WallLimit),
    ];
    reasons
        .into_iter()
        .find_map(|(flag, reason)| round.flags.has(flag).then_some(reason))
}
