//! The watchdog, which looks after a program's run from the ticker's thread.
//!
//! It passes signals on and prints the status. It abandons a run that was asked to stop and cannot,
//! because a call to the model does not return. It also ends a job in which a rank on this node has
//! died.
//!
//! A stuck rank takes no part in GVT rounds, and this thread may not call MPI. So the processes on
//! rank 0's node communicate through a few shared words. A process on another node can only exit,
//! which makes the launcher signal the rest.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::SIGTERM;
use signal_hook::low_level::exit;

use super::lifelines::{Death, Lifelines};
use super::open_mpi::EndingMpirun;
use super::ranks::Ranks;
use super::signals::{self, Signals};
use super::status::StatusLog;
use super::stream::Stream;
use crate::console::{print_error, print_warning};
use crate::gvt::board::Words;
use crate::launch::watch::{Seen, Stop, TICK, Ticker, Watch};
use crate::output::file::close_all;
use crate::report::diagnostics::Diagnostics;
use crate::report::monitor::Stage;
use crate::report::moves::Moves;
use crate::{Error, Options, Summary};

/// A run is abandoned once a stop is this old, and no round has ended for this long.
struct Timeouts {
    stop: Duration,
    silence: Duration,
}

impl Timeouts {
    const fn millis(stop: u64, silence: u64) -> Self {
        Self {
            stop: Duration::from_millis(stop),
            silence: Duration::from_millis(silence),
        }
    }
}

/// Short enough to write the summary before Open MPI 4 kills the job.
const AFTER_SIGNAL: Timeouts = Timeouts::millis(700, 300);
const AFTER_LIMIT: Timeouts = Timeouts::millis(1200, 700);
/// Processes on other nodes wait longest, so that rank 0 can abandon the run first.
const ON_OTHER_NODE: Timeouts = Timeouts::millis(3000, 3000);

/// Most launchers end a job in which a rank has died, and say how it died. They get this long.
const WAIT_FOR_LAUNCHER: Duration = Duration::from_secs(3);
/// How long a rank gets to abort the job before its process just exits. It cannot abort while it is
/// inside the model or a collective call.
const WAIT_FOR_ABORT: Duration = Duration::from_secs(1);

// The indices of the shared words. None guards other data, so all accesses are relaxed.
/// The first signal to stop that any of the processes got.
const SIGNAL: usize = 0;
/// Once rank 0 has abandoned the run, the exit code plus one.
const EXIT: usize = 1;
/// From here on, how often each process has been asked for the status.
const STATUS_REQUESTS: usize = 2;

/// Calls `run`, which builds the model and runs it, with a watchdog beside it. If the run has to be
/// abandoned, the watchdog prints the `text` of a summary and ends the process.
pub(super) fn supervise(
    ranks: &Ranks,
    options: &Options,
    signals: &Signals,
    text: impl Fn(&Summary) -> String + Send + 'static,
    run: impl FnOnce(&Watch) -> Result<Summary, Error>,
) -> Result<Summary, Error> {
    let shared = ranks.words_near_root(|processes| STATUS_REQUESTS + processes);
    let role = match (ranks.is_root(), &shared) {
        (true, _) => Role::Root,
        (false, Some(_)) => Role::OnRootNode,
        (false, None) => Role::OnOtherNode,
    };
    let private = || -> Words { Arc::new([0; STATUS_REQUESTS + 1].map(AtomicU64::new)) };
    let (words, place) = shared.unwrap_or_else(|| (private(), 0));
    let (lifelines, _guard) = (ranks.words_on_node(Lifelines::words_for))
        .and_then(|(words, place)| Lifelines::hold(words, place, ranks.first()))
        .unzip();
    let watch = Watch::new(options, ranks.first(), ranks.count(options)?);
    let mut watchdog = Watchdog {
        role,
        rank: ranks.first(),
        words,
        place,
        signals: signals.clone(),
        lifelines,
        death: None,
        abort_request: ranks.abort_request(),
        status_log: StatusLog::default(),
        last_round: Instant::now(),
        last_tick: Instant::now(),
        silence: Duration::ZERO,
        options: options.clone(),
        text: Box::new(text),
    };
    let _ticker = ranks.agree(Ticker::start(&watch, move |watch| watchdog.tick(watch)))?;
    let outcome = run(&watch);
    if let Some(mpirun) = EndingMpirun::find(signals) {
        mpirun.share_streams();
    }
    outcome
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Root,
    /// A process on rank 0's node, which shares the words with it.
    OnRootNode,
    OnOtherNode,
}

struct Watchdog {
    role: Role,
    rank: usize,
    words: Words,
    /// This process's place among those that share the words.
    place: usize,
    signals: Signals,
    lifelines: Option<Lifelines>,
    /// The first death on this node, and when this process learnt of it.
    death: Option<(Death, Instant)>,
    abort_request: Arc<AtomicBool>,
    status_log: StatusLog,
    last_round: Instant,
    last_tick: Instant,
    silence: Duration,
    options: Options,
    text: Box<dyn Fn(&Summary) -> String + Send>,
}

impl Watchdog {
    fn words(&self) -> &[AtomicU64] {
        (*self.words).as_ref()
    }

    fn tick(&mut self, watch: &Watch) {
        let now = Instant::now();
        self.pass_on_signals(watch, now);
        self.end_job_after_death(now);
        if self.role == Role::OnRootNode {
            match self.words()[EXIT].load(Ordering::Relaxed) {
                0 => return,
                word => exit(word as i32 - 1),
            }
        }
        let mut seen = watch.seen();
        if self.role == Role::Root {
            let counts = self.words()[STATUS_REQUESTS..].iter();
            let counts = counts.map(|count| count.load(Ordering::Relaxed)).collect();
            if self
                .status_log
                .is_due(counts, seen.status_request_since.take(), now)
            {
                seen.monitor.print_status();
            }
        }
        self.measure_silence(&seen, now);
        if let Some(stop) = watch.stop(now)
            && self.is_overdue(stop, seen.monitor.stage(), now)
        {
            self.abandon(&mut seen, stop);
        }
    }

    fn pass_on_signals(&self, watch: &Watch, now: Instant) {
        let (words, order) = (self.words(), Ordering::Relaxed);
        let _ = words[SIGNAL].compare_exchange(0, self.signals.received() as u64, order, order);
        if words[SIGNAL].load(order) != 0 {
            watch.interrupt(now);
        }
        if EndingMpirun::find(&self.signals).is_some() {
            watch.expect_kill();
        }
        let status_requests = signals::status_requests();
        let before = words[STATUS_REQUESTS + self.place].swap(status_requests, order);
        if status_requests > before && self.role == Role::OnOtherNode {
            watch.pass_on_status_request();
        }
    }

    /// Ends the job if a rank has died and the launcher has not reacted, as the others would wait
    /// for ever. It tries an abort first, because only MPI can end the ranks on other nodes.
    fn end_job_after_death(&mut self, now: Instant) {
        let look = || Some((self.lifelines.as_ref()?.first_death()?, now));
        self.death = self.death.or_else(look);
        let Some((death, since)) = self.death else {
            return;
        };
        if death.is_found_here
            && now - since > WAIT_FOR_LAUNCHER
            && !self.abort_request.load(Ordering::Relaxed)
        {
            print_error(format_args!(
                "rank {} has died, so rank {} ends the job\n  \
                 if it printed no error, it crashed or was killed, perhaps for lack of memory",
                death.rank, self.rank
            ));
            self.abort_request.store(true, Ordering::Relaxed);
        } else if now - since > WAIT_FOR_LAUNCHER + WAIT_FOR_ABORT {
            exit(1);
        }
    }

    fn measure_silence(&mut self, seen: &Seen, now: Instant) {
        let is_busy = seen.round_ends[0] != self.last_round
            || matches!(
                seen.monitor.stage(),
                Stage::Finishing | Stage::Checkpointing | Stage::Moving
            )
            || seen.output.is_locked();
        self.silence = match is_busy {
            true => Duration::ZERO,
            // Count at most two ticks: if this thread was suspended or starved, so were the ranks.
            false => self.silence + (now - self.last_tick).min(2 * TICK),
        };
        (self.last_round, self.last_tick) = (seen.round_ends[0], now);
    }

    fn is_overdue(&self, stop: Stop, stage: Stage, now: Instant) -> bool {
        let timeouts = match self.role {
            Role::OnOtherNode => ON_OTHER_NODE,
            _ if stop.interrupted => AFTER_SIGNAL,
            // A job that has lost a rank has failed, and must not pass for one that ran out of time.
            _ if self.death.is_some() => return false,
            // There are no events yet whose results would be worth a longer wait.
            _ if matches!(
                stage,
                Stage::Building | Stage::Connecting | Stage::Restoring
            ) =>
            {
                AFTER_SIGNAL
            }
            _ => AFTER_LIMIT,
        };
        now - stop.since > timeouts.stop && self.silence > timeouts.silence
    }

    /// Writes what is known of the run, and exits. `seen` stays locked, so a rank that comes back
    /// from the model now gets no further.
    fn abandon(&self, seen: &mut Seen, stop: Stop) -> ! {
        let mut code = match self.words()[SIGNAL].load(Ordering::Relaxed) {
            _ if !stop.interrupted => 0,
            // A round has reported a signal on another node, but not which signal.
            0 => 128 + SIGTERM,
            signal => 128 + signal as i32,
        };
        if self.role == Role::OnOtherNode {
            let rank = self.rank;
            print_warning(format_args!("rank {rank} leaves a run that does not stop"));
            exit(code);
        }
        let stage = seen.monitor.stage();
        seen.monitor.enter(Stage::Finishing);
        let death = (self.death).map(|(death, _)| format!("rank {} has died", death.rank));
        let summary = seen.monitor.summary_so_far(&self.options, stop.reason());
        let why = death.as_deref().unwrap_or(match stage {
            Stage::Building => "the model was still being built",
            Stage::Connecting => "the LPs were still being placed",
            Stage::Restoring => "the checkpoint was still being read",
            Stage::MakingLps => "a call of `init` did not return in time",
            _ if summary.nodes > 1 => {
                "a handler did not return in time, or a rank on another node has died"
            }
            _ => "a handler did not return in time",
        });
        print_warning(format_args!(
            "the run was abandoned, as {why}\n  \
             it has no results and no digest; the counts are those of the last GVT round"
        ));
        let files = match stage {
            Stage::Building => Diagnostics::open_unless_input(&self.options),
            _ => Diagnostics::open(&self.options),
        };
        let mut output = seen.output.lock();
        // The rows on standard output must not be cut in two by a summary that goes to the same place.
        let rows_first = matches!(Stream::for_summary(&self.options), Stream::Error);
        let outcomes = [
            if rows_first {
                close_all(&mut output)
            } else {
                Ok(())
            },
            Stream::for_summary(&self.options).print_without_lock(&(self.text)(&summary)),
            files.and_then(|files| {
                files.write(
                    &summary,
                    &seen.monitor.series(),
                    &[],
                    &Moves::default(),
                    &Vec::new,
                )
            }),
            close_all(&mut output),
        ];
        for error in outcomes.into_iter().filter_map(Result::err) {
            print_error(&error);
            code = error.exit_code().into();
        }
        self.words()[EXIT].store(code as u64 + 1, Ordering::Relaxed);
        exit(code)
    }
}
