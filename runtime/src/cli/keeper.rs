//! A program's work on the ticker's thread: it passes signals on, prints the status, and ends a run
//! that was asked to stop and cannot, because a call to the model does not return. It also ends a job
//! in which a rank on this node has died.
//!
//! A stuck rank takes no part in GVT rounds, and this thread may not call MPI. So the processes on
//! rank 0's node share a few words. One elsewhere can only leave, which makes the launcher signal
//! the rest.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::SIGTERM;
use signal_hook::low_level::exit;

use super::lifelines::{Death, Lifelines};
use super::open_mpi::EndingMpirun;
use super::ranks::Ranks;
use super::signals::{self, Signals};
use super::status::Answers;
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
struct Patience {
    stop: Duration,
    silence: Duration,
}

impl Patience {
    const fn millis(stop: u64, silence: u64) -> Self {
        Self {
            stop: Duration::from_millis(stop),
            silence: Duration::from_millis(silence),
        }
    }
}

/// It leaves time to write before Open MPI 4 kills the job.
const AFTER_SIGNAL: Patience = Patience::millis(700, 300);
const AFTER_LIMIT: Patience = Patience::millis(1200, 700);
/// Rank 0 goes first, if it knows of the stop.
const FAR_FROM_ROOT: Patience = Patience::millis(3000, 3000);

/// Most launchers end a job in which a rank has died, and say how it died. They get this long.
const WAIT_FOR_LAUNCHER: Duration = Duration::from_secs(3);
/// A rank that is inside the model or a collective call cannot abort the job, and only leaves.
const WAIT_FOR_ABORT: Duration = Duration::from_secs(1);

// The shared words. Ordering: each stands alone.
/// The first signal to stop that any of the processes got.
const SIGNAL: usize = 0;
/// Once rank 0 has abandoned the run, the exit code plus one.
const EXIT: usize = 1;
/// From here on, how often each process has been asked for the status.
const QUESTIONS: usize = 2;

/// Calls `run`, which builds the model and runs it. If that has to be abandoned, prints the `text`
/// of a summary and ends the process.
pub(super) fn attend(
    ranks: &Ranks,
    options: &Options,
    signals: &Signals,
    text: impl Fn(&Summary) -> String + Send + 'static,
    run: impl FnOnce(&Watch) -> Result<Summary, Error>,
) -> Result<Summary, Error> {
    let shared = ranks.words_near_root(|processes| QUESTIONS + processes);
    let role = match (ranks.is_root(), &shared) {
        (true, _) => Role::Root,
        (false, Some(_)) => Role::Near,
        (false, None) => Role::Far,
    };
    let private = || -> Words { Arc::new([0; QUESTIONS + 1].map(AtomicU64::new)) };
    let (words, place) = shared.unwrap_or_else(|| (private(), 0));
    let (lifelines, _held) = (ranks.words_on_node(Lifelines::words_for))
        .and_then(|(words, place)| Lifelines::hold(words, place, ranks.first()))
        .unzip();
    let watch = Watch::new(options, ranks.first(), ranks.count(options)?);
    let mut keeper = Keeper {
        role,
        rank: ranks.first(),
        words,
        place,
        signals: signals.clone(),
        lifelines,
        death: None,
        abort_request: ranks.abort_request(),
        answers: Answers::default(),
        last_round: Instant::now(),
        last_tick: Instant::now(),
        silence: Duration::ZERO,
        options: options.clone(),
        text: Box::new(text),
    };
    let _ticker = ranks.agree(Ticker::start(&watch, move |watch| keeper.tick(watch)))?;
    let outcome = run(&watch);
    if let Some(mpirun) = EndingMpirun::find(signals) {
        mpirun.share_streams();
    }
    outcome
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Root,
    /// It shares the words with rank 0.
    Near,
    Far,
}

struct Keeper {
    role: Role,
    rank: usize,
    words: Words,
    /// Among those who share the words.
    place: usize,
    signals: Signals,
    lifelines: Option<Lifelines>,
    /// The first on this node, and when this process learnt of it.
    death: Option<(Death, Instant)>,
    abort_request: Arc<AtomicBool>,
    answers: Answers,
    last_round: Instant,
    last_tick: Instant,
    silence: Duration,
    options: Options,
    text: Box<dyn Fn(&Summary) -> String + Send>,
}

impl Keeper {
    fn words(&self) -> &[AtomicU64] {
        (*self.words).as_ref()
    }

    fn tick(&mut self, watch: &Watch) {
        let now = Instant::now();
        self.pass_on_signals(watch, now);
        self.end_job_after_death(now);
        if self.role == Role::Near {
            match self.words()[EXIT].load(Ordering::Relaxed) {
                0 => return,
                word => exit(word as i32 - 1),
            }
        }
        let mut seen = watch.seen();
        if self.role == Role::Root {
            let counts = self.words()[QUESTIONS..].iter();
            let counts = counts.map(|count| count.load(Ordering::Relaxed)).collect();
            if self.answers.is_due(counts, seen.question_since.take(), now) {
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
        let questions = signals::questions();
        let before = words[QUESTIONS + self.place].swap(questions, order);
        if questions > before && self.role == Role::Far {
            watch.pass_on_question();
        }
    }

    /// The others would wait for a dead rank for ever. Only MPI can end those on other nodes.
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
            // If this thread was suspended or starved, so were the ranks.
            false => self.silence + (now - self.last_tick).min(2 * TICK),
        };
        (self.last_round, self.last_tick) = (seen.round_ends[0], now);
    }

    fn is_overdue(&self, stop: Stop, stage: Stage, now: Instant) -> bool {
        let patience = match self.role {
            Role::Far => FAR_FROM_ROOT,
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
        now - stop.since > patience.stop && self.silence > patience.silence
    }

    /// `seen` stays locked, so a rank that comes back now gets no further.
    fn abandon(&self, seen: &mut Seen, stop: Stop) -> ! {
        let mut code = match self.words()[SIGNAL].load(Ordering::Relaxed) {
            _ if !stop.interrupted => 0,
            // A round has told of a signal on another node, but not of which.
            0 => 128 + SIGTERM,
            signal => 128 + signal as i32,
        };
        if self.role == Role::Far {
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
            Stage::Building => Diagnostics::open_sparing(&self.options),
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
            Stream::for_summary(&self.options).print_past_lock(&(self.text)(&summary)),
            files.and_then(|files| {
                files.write(
                    &summary,
                    &seen.monitor.series(),
                    &[],
                    &Moves::default(),
                    &|_| Vec::new(),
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
