//! How a run starts and ends. Every rank sees the same round results, so all go through the same phases.

use serde::{Deserialize, Serialize};

use super::failure::Failure;
use super::tour::Tour;
use crate::SimTime;
use crate::event::key::{Key, Stamp};
use crate::gvt::report::{Flag, Flags, Report};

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
    Frozen(StopReason),
    /// All ranks run up to `cutoff`, so that the committed events are exactly those before it.
    CatchingUp {
        cutoff: Stamp,
        reason: StopReason,
    },
    /// Nothing runs. Rounds go on until the last packets and slots have arrived.
    WindingUp {
        cut: Cut,
        has_reported: bool,
    },
    /// The LPs write their final rows, and the run then winds up once more.
    Closing(Cut),
    Done(Cut),
}

/// Where a run ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cut {
    /// Events with a key below this one are the run's result.
    pub(super) key: Key,
    /// If not, so are some later ones, which had committed before the run was cut short.
    pub(super) clean: bool,
    /// If not, the run was stopped before `init` had run for every LP, and has no results.
    pub(super) all_made: bool,
    /// `None` if a rank failed.
    pub(super) reason: Option<StopReason>,
    /// The raw time that the run reached.
    pub(super) time: u64,
}

impl Cut {
    fn at(key: Key, reason: Option<StopReason>) -> Self {
        Self {
            key,
            clean: true,
            all_made: true,
            reason,
            time: key.time,
        }
    }
}

/// What a round has meant for the final rows.
pub(super) enum Closing {
    Begun,
    /// The visit with this key is the first that failed. The run reached this raw time.
    Halted {
        key: Key,
        time: u64,
    },
}

pub(super) struct Ending {
    phase: Phase,
    /// The raw end time, if there is one.
    end: Option<u64>,
    /// Whether the run has output, and its final rows are yet to be begun.
    owes_final_rows: bool,
    final_tour: Option<Tour>,
    /// How far all ranks are in that tour.
    toured_below: Key,
    /// What the driver has asked for.
    requests: Flags,
    failure: Option<Box<Failure>>,
}

impl Ending {
    pub(super) fn new<T: SimTime>(end: u64, has_output: bool) -> Self {
        Self {
            phase: Phase::Starting,
            end: (end != T::NEVER).then_some(end),
            owes_final_rows: has_output,
            final_tour: None,
            toured_below: Tour::FINAL,
            requests: Flags::default(),
            failure: None,
        }
    }

    pub(super) fn request(&mut self, flag: Flag) {
        self.requests = self.requests.with(flag, true);
    }

    pub(super) fn is_requested(&self) -> bool {
        self.requests != Flags::default()
    }

    /// Whether events run and nothing is asked for, so that rounds may come at their own pace.
    pub(super) fn is_undisturbed(&self) -> bool {
        matches!(self.phase, Phase::Running) && !self.is_requested() && !self.has_failed()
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

    pub(super) fn take_failure(&mut self) -> Option<Failure> {
        self.failure.take().map(|failure| *failure)
    }

    /// The key of the event at which the rank has failed, if it has, and at an event.
    pub(super) fn failed_at(&self) -> Key {
        match self.failure.as_deref() {
            Some(Failure::Error { key, .. }) => *key,
            _ => Key::NEVER,
        }
    }

    /// Whether to end the run at once. A failure at an event does so when the rank `holds_gvt`,
    /// or after the cut, so that no final rows follow.
    pub(super) fn aborts(&self, holds_gvt: bool) -> bool {
        self.has_failed() && (holds_gvt || self.is_over() || self.failed_at() == Key::NEVER)
    }

    pub(super) fn requests(&self) -> Flags {
        self.requests
    }

    pub(super) fn is_starting(&self) -> bool {
        matches!(self.phase, Phase::Starting)
    }

    /// Whether events run, and no stop has been agreed on.
    pub(super) fn is_running(&self) -> bool {
        matches!(self.phase, Phase::Running)
    }

    /// Whether the model may be called. A rank that has asked to stop waits for the answer, as its
    /// next event might take long.
    pub(super) fn allows_work(&self) -> bool {
        match self.phase {
            Phase::Running => !self.is_requested(),
            Phase::Starting | Phase::CatchingUp { .. } => !self.requests.has(Flag::Hurry),
            _ => false,
        }
    }

    /// No event from here on may run.
    pub(super) fn cutoff(&self) -> Stamp {
        match self.phase {
            Phase::CatchingUp { cutoff, .. } => cutoff,
            _ => Stamp::NEVER,
        }
    }

    /// Whether the cut has been made.
    pub(super) fn is_over(&self) -> bool {
        matches!(
            self.phase,
            Phase::WindingUp { .. } | Phase::Closing(_) | Phase::Done(_)
        )
    }

    /// Once the cut has been made, the key below which every event is part of the result.
    pub(super) fn cut_key(&self) -> Option<Key> {
        match self.phase {
            Phase::WindingUp { cut, .. } => Some(cut.key),
            _ => None,
        }
    }

    pub(super) fn is_done(&self) -> bool {
        matches!(self.phase, Phase::Done(_))
    }

    pub(super) fn final_cut(&self) -> Cut {
        let Phase::Done(cut) = self.phase else {
            unreachable!("the rank is not done");
        };
        cut
    }

    /// The tour for the final rows, while it lasts.
    pub(super) fn tour(&mut self) -> Option<&mut Tour> {
        self.final_tour
            .as_mut()
            .filter(|_| matches!(self.phase, Phase::Closing(_)))
    }

    pub(super) fn rows_final_below(&self, gvt: Key) -> Key {
        match self.phase {
            _ if self.final_tour.is_some() => self.toured_below,
            Phase::WindingUp { cut, .. } | Phase::Done(cut) if cut.clean => {
                cut.key.min(Tour::FINAL)
            }
            // All that is left was committed.
            Phase::WindingUp { .. } | Phase::Done(_) => Tour::FINAL,
            _ => gvt,
        }
    }

    /// Moves the phases along. If this round ends the run, returns the cut, which the caller must
    /// make. `gvt` is from before the round.
    pub(super) fn judge(&mut self, round: &Report, gvt: Key) -> Option<Cut> {
        let cut = if round.flags.has(Flag::Abort) {
            Cut::at(gvt, None)
        } else if round.flags.has(Flag::Starting) {
            let cut = match requested_stop(round) {
                _ if round.halted => Cut::at(round.earliest.next(), Some(StopReason::Model)),
                reason if round.flags.has(Flag::Hurry) => Cut {
                    clean: false,
                    ..Cut::at(gvt, reason)
                },
                _ => return None,
            };
            Cut {
                all_made: false,
                ..cut
            }
        } else {
            self.follow_requests(round, gvt.stamp());
            round.is_settled().then(|| self.cut_after(round))??
        };
        let has_reported = false;
        self.phase = Phase::WindingUp { cut, has_reported };
        Some(cut)
    }

    fn follow_requests(&mut self, round: &Report, gvt: Stamp) {
        match self.phase {
            Phase::Starting | Phase::Running => {
                self.phase = requested_stop(round).map_or(Phase::Running, Phase::Frozen);
            }
            Phase::Frozen(reason) => {
                let past_gvt = gvt.time() + u64::from(gvt.depth() > 0);
                let cutoff = Stamp::new(round.frontier.max(past_gvt), 0).max(Stamp::FIRST);
                self.phase = Phase::CatchingUp { cutoff, reason };
            }
            _ => {}
        }
    }

    fn cut_after(&self, round: &Report) -> Option<Cut> {
        let gvt = round.earliest;
        match self.phase {
            _ if gvt == Key::NEVER => Some(Cut::at(gvt, Some(StopReason::Drained))),
            Phase::CatchingUp { cutoff, reason } if gvt.stamp() >= cutoff => {
                Some(Cut::at(Key::least_at(cutoff), Some(reason)))
            }
            _ if round.halted => Some(Cut::at(gvt.next(), Some(StopReason::Model))),
            Phase::CatchingUp { reason, .. } if round.flags.has(Flag::Hurry) => Some(Cut {
                clean: false,
                ..Cut::at(gvt, Some(reason))
            }),
            _ => None,
        }
    }

    /// Moves the phases after the cut along. The caller must act on what it returns.
    pub(super) fn follow(&mut self, round: &Report) -> Option<Closing> {
        let (Phase::Closing(cut), Some(tour)) = (self.phase, &self.final_tour) else {
            self.wind_up_further(round);
            return self.tour().map(|_| Closing::Begun);
        };
        if round.is_settled() {
            self.toured_below = round.earliest;
        }
        let halted = round.is_settled() && round.halted;
        if halted || self.toured_below == tour.end_key() || round.flags.has(Flag::Abort) {
            let has_reported = false;
            self.phase = Phase::WindingUp { cut, has_reported };
        }
        halted.then_some(Closing::Halted {
            key: round.earliest,
            time: cut.time,
        })
    }

    /// Nothing is sent after the first report of winding up, so a settled round after the second
    /// shows that all has arrived.
    fn wind_up_further(&mut self, round: &Report) {
        let Phase::WindingUp {
            mut cut,
            has_reported,
        } = self.phase
        else {
            return;
        };
        if !has_reported || !round.is_settled() {
            let has_reported = true;
            self.phase = Phase::WindingUp { cut, has_reported };
            return;
        }
        if cut.reason == Some(StopReason::Drained) {
            cut.time = self.end.unwrap_or(round.frontier.saturating_sub(1));
            if self.end.is_some() && round.flags.has(Flag::BeyondEnd) {
                cut.reason = Some(StopReason::EndTime);
            }
        }
        let has_results = cut.reason.is_some() && cut.all_made && !round.flags.has(Flag::Abort);
        self.phase = Phase::Done(cut);
        if std::mem::take(&mut self.owes_final_rows) && has_results {
            self.phase = Phase::Closing(cut);
            self.final_tour = Some(Tour::for_final_rows(cut.time));
        }
    }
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
