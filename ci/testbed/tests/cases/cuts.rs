//! Ends and rollbacks that need two ranks to meet in one way, which the handlers here arrange.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use nodewarp::{Context, Model, Options, Saving, StopReason, Summary, Synch, Tally};

fn wait_for(flag: &AtomicBool) {
    let start = Instant::now();
    while !flag.load(SeqCst) {
        assert!(start.elapsed().as_secs() < 60, "nothing ran ahead");
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[track_caller]
fn assert_same_result(found: &Summary, expected: &Summary) {
    assert_eq!(
        (found.events_committed, &found.digest, &found.results),
        (
            expected.events_committed,
            &expected.digest,
            &expected.results
        )
    );
}

/// LP 0 runs its event for time 5 before LP 1 sends it one for time 2.
#[derive(Default)]
struct Straggler {
    ran_ahead: AtomicBool,
    /// If there is one, LP 0 sets it and panics when it runs too early.
    interrupt: Option<Arc<AtomicBool>>,
    saving_panics: bool,
    inits: AtomicU64,
}

impl Model for Straggler {
    type Time = u64;
    type Message = ();
    type State = u64;
    type Undo = u64;
    type Record = ();

    fn lp_count(&self) -> u64 {
        2
    }

    fn init(&self, ctx: &mut Context<Self>) -> u64 {
        self.inits.fetch_add(1, SeqCst);
        ctx.send(ctx.lp(), if ctx.lp() == 0 { 5 } else { 1 }, ());
        0
    }

    fn saving(&self, _: &u64, _: &()) -> Saving {
        assert!(!self.saving_panics, "no way to save");
        Saving::Reverse
    }

    fn forward(&self, times: &mut u64, _: &(), ctx: &mut Context<Self>) -> u64 {
        let before = std::mem::replace(times, *times * 10 + ctx.now());
        if ctx.lp() == 1 {
            wait_for(&self.ran_ahead);
            ctx.send(0, 1, ());
        } else if *times == 5 {
            self.ran_ahead.store(true, SeqCst);
            if let Some(flag) = &self.interrupt {
                flag.store(true, SeqCst);
                panic!("too early");
            }
        }
        before
    }

    fn reverse(&self, times: &mut u64, _: &(), before: u64) {
        assert!(!self.saving_panics, "it was not to be saved this way");
        *times = before;
    }

    fn finish(&self, _: u64, times: &u64, _: u64, tally: &mut Tally) {
        tally.add_count("times", *times);
    }
}

#[test]
fn a_panic_in_saving_falls_back_to_a_copy() {
    let model = |ran_ahead: bool| Straggler {
        ran_ahead: ran_ahead.into(),
        saving_panics: true,
        ..Straggler::default()
    };
    let sequential = nodewarp::run(&model(true), &Options::new().ranks(1)).unwrap();
    let parallel = nodewarp::run(&model(false), &Options::new().ranks(2)).unwrap();
    assert_eq!(sequential.results["times"], 25 + 1);
    assert!(parallel.events_rolled_back > 0);
    assert_same_result(&parallel, &sequential);
}

#[test]
fn a_stopped_run_does_not_start_a_second_attempt() {
    let run = |heeds_flag: bool| {
        let flag = Arc::<AtomicBool>::default();
        let model = Straggler {
            interrupt: Some(flag.clone()),
            ..Straggler::default()
        };
        let flag = if heeds_flag { flag } else { Arc::default() };
        let outcome = nodewarp::run(&model, &Options::new().ranks(2).interrupt(flag));
        (outcome, model.inits.into_inner() / 2)
    };
    let (outcome, attempts) = run(false);
    assert!(outcome.unwrap().results["times"] == 25 + 1 && attempts == 2);
    let (outcome, attempts) = run(true);
    let error = outcome.unwrap_err().to_string();
    assert!(error.contains("stopped while a speculative panic") && attempts == 1);
}

/// LP 0 has one event, which the lookahead lets it commit while LP 1 holds GVT far below it.
#[derive(Default)]
struct Leader {
    /// LP 0's event is to run before it is safe, and so to be committed out of the history.
    speculates: bool,
    /// LP 1 has events up to this time.
    last: u64,
    was_saved: AtomicBool,
    has_committed: Arc<AtomicBool>,
}

const LOOKAHEAD: u64 = 3000;
const FAR_AHEAD: u64 = LOOKAHEAD + 50;

impl Model for Leader {
    type Time = u64;
    type Message = ();
    type State = u64;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        2
    }

    fn lookahead(&self) -> u64 {
        LOOKAHEAD
    }

    fn init(&self, ctx: &mut Context<Self>) -> u64 {
        ctx.send(ctx.lp(), if ctx.lp() == 0 { FAR_AHEAD } else { 1 }, ());
        0
    }

    fn saving(&self, _: &u64, _: &()) -> Saving {
        self.was_saved.store(true, SeqCst);
        Saving::Copy
    }

    fn forward(&self, seen: &mut u64, _: &(), ctx: &mut Context<Self>) {
        *seen += 1;
        if ctx.lp() == 1 && ctx.now() < self.last {
            if self.speculates {
                wait_for(&self.was_saved);
            }
            if !self.has_committed.load(SeqCst) {
                std::thread::sleep(Duration::from_millis(2));
            }
            ctx.send(1, 1, ());
        }
    }

    fn commit(&self, lp: u64, _: u64, _: &(), _: ()) {
        self.has_committed.fetch_or(lp == 0, SeqCst);
    }

    fn finish(&self, _: u64, seen: &u64, end: u64, tally: &mut Tally) {
        tally.add_count("seen", *seen);
        tally.add_count("ends", end);
    }
}

impl Leader {
    fn on_two_ranks(synch: Synch, last: u64, stops: bool) -> Summary {
        let speculates = synch == Synch::Optimistic;
        let model = Self {
            speculates,
            last,
            ..Self::default()
        };
        let mut options = Options::new().ranks(2).synch(synch).batch(8);
        if stops {
            options = options.interrupt(model.has_committed.clone());
        }
        let summary = nodewarp::run(&model, &options).unwrap();
        assert_eq!(model.was_saved.into_inner(), speculates);
        summary
    }

    fn alone(last: u64, options: Options) -> Summary {
        let model = Self {
            last,
            has_committed: Arc::new(true.into()),
            ..Self::default()
        };
        nodewarp::run(&model, &options.ranks(1)).unwrap()
    }
}

#[test]
fn a_stop_cuts_after_an_event_that_was_committed_far_ahead() {
    for synch in [Synch::Conservative, Synch::Optimistic] {
        // A loaded machine may have no time to catch up.
        let mut tries = (0..10).map(|_| Leader::on_two_ranks(synch, u64::MAX, true));
        let stopped = tries.find(|summary| summary.clean_cut).unwrap();
        assert_eq!(stopped.stop_reason, StopReason::Interrupted);
        assert!(stopped.final_time > FAR_AHEAD as f64, "{stopped}");
        let options = Options::new().end(stopped.final_time as u64);
        assert_same_result(&stopped, &Leader::alone(u64::MAX, options));
    }
}

#[test]
fn a_drained_run_ends_at_its_latest_event() {
    let sequential = Leader::alone(100, Options::new());
    let parallel = [Synch::Conservative, Synch::Optimistic];
    let parallel = parallel.map(|synch| Leader::on_two_ranks(synch, 100, false));
    for summary in parallel.iter().chain([&sequential]) {
        assert_eq!(summary.stop_reason, StopReason::Drained);
        assert_eq!(summary.final_time, FAR_AHEAD as f64);
        assert_same_result(summary, &sequential);
    }
}
