//! The public items, flags and JSON fields that release 0.2.0 added, bar those hidden from the docs.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

// A function that is never called is here for the compiler to check.
#![allow(dead_code, deprecated, clippy::all)]

use std::fmt::Debug;
use std::fs;
use std::ops::Range;
use std::path::PathBuf;

use nodewarp::serde_json::{Value, json};
use nodewarp::{
    Context, Control, Error, Model, Observed, Options, Packing, Predicted, Rng, Sampling, Shares,
    SimTime, Statistic, Stepper, Summary, Tally,
};
use nodewarp_testbed::{Finished, Job, Launch};
use serde::Serialize;
use serde::de::DeserializeOwned;

const GAP: Statistic = Statistic::values("gap");
const CALLS: Statistic = Statistic::level("calls");

fn is_plain<T: Copy + Debug + Eq + Send + Sync>() {}
fn is_stored<T: Clone + Debug + Send + Sync + Serialize + DeserializeOwned>() {}

fn types(summary: Summary, predicted: Predicted, shares: Shares) {
    is_plain::<Statistic>();
    is_stored::<(Observed, Predicted, Shares)>();
    let _: fn(u64) -> Rng = Rng::seeded;
    let _: fn(&Tally, Statistic) -> &Observed = Tally::observed;
    let _: fn(&Observed) -> i64 = Observed::level;
    let _: fn(&Observed) -> u64 = Observed::count;
    let _: [fn(&Observed) -> Option<f64>; 2] = [Observed::mean, Observed::variance];
    let _: fn(&Observed, f64) -> Option<f64> = Observed::quantile;
    let _: (Option<u64>, Value) = (summary.seed, summary.statistics);
    let _: Option<Predicted> = summary.predicted;
    let _: [f64; 3] = [predicted.speedup, predicted.low, predicted.high];
    let _: [f64; 2] = [predicted.parallelism, predicted.busiest_lp_share];
    let _: (String, u64, Shares) = (predicted.machine, predicted.busiest_lp, predicted.shares);
    let _: [f64; 4] = [shares.events, shares.undone, shares.saving, shares.queues];
    let _: [f64; 4] = [shares.mpi, shares.gvt, shares.output, shares.waiting];
    let _: [Shares; 2] = [shares; 2];
}

fn options<T: SimTime, Path: Into<PathBuf>, Lps: IntoIterator<Item = u64>>() {
    let _: [fn(Options, Path) -> Options; 2] = [Options::branch, Options::predict];
    let _: fn(Options, T) -> Options = Options::warm_up;
    let _: fn(Options, Lps) -> Options = Options::trace;
    let _: fn(Options, Range<T>) -> Options = Options::trace_times::<T>;
}

fn model<'a, M: Model + 'a>() {
    let _: fn(&M) -> &[Statistic] = M::statistics;
    let _: fn(&M, &Tally, &mut Control<M>) = M::control;
    let _: fn(&M, &M::Message) -> bool = M::makes_lp;
    let _: fn(&mut Context<'a, M>, Statistic, f64) = Context::observe;
    let _: fn(&mut Context<'a, M>, Statistic, i64) = Context::change;
    let _: fn(&Control<M>) -> M::Time = Control::now;
    let _: fn(&mut Control<M>, u64, M::Message) = Control::send;
    let _: fn(&mut Control<M>, M::Message) = Control::send_to_all;
    let _: fn(&mut Control<M>, Statistic, i64) = Control::change;
}

fn stepper<'a, M: Model + 'a>() {
    type Event<M> = (<M as Model>::Time, u64, <M as Model>::Message);
    let _: fn(&'a M, &Options) -> Result<Stepper<'a, M>, Error> = Stepper::new;
    let _: fn(&mut Stepper<'a, M>) -> Result<Option<Event<M>>, Error> = Stepper::step;
    let _: fn(&mut Stepper<'a, M>, M::Time) -> Result<(), Error> = Stepper::run_until;
    let _: fn(&mut Stepper<'a, M>, u64, M::Time, M::Message) -> Result<(), Error> = Stepper::inject;
    let _: fn(&Stepper<'a, M>) -> M::Time = Stepper::now;
    let _: for<'s> fn(&'s Stepper<'a, M>, u64) -> Option<&'s M::State> = Stepper::state;
    let _: fn(&mut Stepper<'a, M>) -> Result<Tally, Error> = Stepper::tally;
}

/// LPs call each other. At each sample, the control sets the least gap between calls.
struct Exchange;

impl Model for Exchange {
    type Time = u64;
    /// A new least gap, or 0 for a call.
    type Message = u64;
    type State = u64;
    type Undo = ();
    type Record = ();

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        8
    }

    fn statistics(&self) -> &[Statistic] {
        &[GAP, CALLS]
    }

    fn sampling(&self) -> Sampling<u64> {
        Sampling::Every(100)
    }

    fn init(&self, ctx: &mut Context<Self>) -> u64 {
        ctx.send(ctx.lp(), 1, 0);
        1
    }

    fn forward(&self, least: &mut u64, &news: &u64, ctx: &mut Context<Self>) {
        if news > 0 {
            return *least = news;
        }
        let (to, gap) = (ctx.rng().integer(0..8), *least + ctx.rng().integer(0..5));
        ctx.observe(GAP, gap as f64);
        ctx.change(CALLS, 1);
        ctx.send(to, gap, 0);
    }

    fn control(&self, tally: &Tally, control: &mut Control<Self>) {
        let calls = tally.observed(CALLS).level();
        control.send_to_all(1 + calls as u64 % 3);
        control.send(control.now() / 100, 9);
        control.change(CALLS, -calls / 2);
    }
}

#[track_caller]
fn assert_outcome(options: Options, released: Value) {
    let options = options.ranks(2).balance(false).warm_up(200u64).end(400);
    let summary = json!(nodewarp::run(&Exchange, &options).unwrap());
    assert!(summary["sends"]["pool"] != 0);
    let gap = "count mean variance min p50 p90 p99 max".split(' ');
    let gap = Vec::from_iter(gap.map(|figure| &summary["statistics"]["gap"][figure]));
    let calls = ["level", "mean"].map(|figure| &summary["statistics"]["calls"][figure]);
    let run = ["events_committed", "digest", "seed"].map(|field| &summary[field]);
    assert_eq!(json!([run, gap, calls]), released);
}

#[test]
fn statistics_control_and_branches_have_their_released_outcome() {
    let folder = tempfile::tempdir().unwrap();
    let warm = folder.path().join("warm");
    nodewarp::run(&Exchange, &Options::new().end(200).checkpoint(&warm)).unwrap();
    let gap = json!([
        264,
        6.079545454545454,
        6.712279640511579,
        3.0,
        6.0,
        10.0,
        13.0,
        13.0
    ]);
    let released = json!([[761, "73bf09e017b83e05", null], gap, [282, 226.345]]);
    assert_outcome(Options::new(), released);
    let gap = json!([
        354,
        4.502824858757062,
        7.7577823658392155,
        1.0,
        4.0,
        9.0,
        13.0,
        13.0
    ]);
    let released = json!([[851, "dbc5c0fe4ff64253", 5], gap, [364, 252.365]]);
    assert_outcome(Options::new().branch(&warm).seed(5), released);
}

#[test]
fn a_stepper_and_a_seeded_stream_have_their_released_outcome() {
    let mut stepper = Stepper::new(&Exchange, &Options::new()).unwrap();
    stepper.run_until(50).unwrap();
    stepper.inject(3, 50, 7).unwrap();
    let steps = [(); 4].map(|()| stepper.step().unwrap());
    let calls = stepper.tally().unwrap().observed(CALLS).level();
    let draw = Rng::seeded(1).integer(0..1_000_000);
    assert_eq!(
        json!(steps),
        json!([[50, 4, 0], [50, 3, 7], [51, 0, 0], [51, 4, 0]])
    );
    assert_eq!((stepper.state(3), calls, draw), (Some(&7), 139, 899_717));
}

#[test]
fn the_added_flags_and_commands_work() {
    let folder = tempfile::tempdir().unwrap();
    let run = |args: &str| -> Finished {
        let mut command = Launch::Direct.command(env!("CARGO_BIN_EXE_released"), args);
        Job::start(command.env("ENTRY", "main").current_dir(&folder))
            .wait()
            .expect(0)
    };
    let traced = run("--trace=1,2 --trace-from=10 --trace-to=20").stderr;
    let lines = traced.lines().filter(|line| line.starts_with("trace:"));
    assert_eq!(lines.count(), 8);
    run("--verify");
    assert_eq!(run("--seed=7 --json").json()["seed"], 7);

    let machine = json!({
        "name": "own", "source": "made up", "sockets": 2, "cores_per_socket": 4, "cores_per_numa": 4,
        "cores_per_l3": 2, "cores_per_l2": 1, "memory_gib": 16, "line_in_l3_ns": 20,
        "line_in_socket_ns": 100, "line_across_sockets_ns": 200, "contended_add_ns": 50,
        "busy_slowdown": 1.1, "mpi_latency_ns": 400, "mpi_message_ns": 200, "network_latency_ns": 2000,
        "network_message_ns": 400, "network_gb_per_s": 12, "event_ns": 100, "copy_ns": 30,
    });
    fs::write(folder.path().join("written"), machine.to_string()).unwrap();
    run("calibrate measured");
    for machine in [
        "written",
        "measured",
        "epyc-2x64",
        "xeon-2x32",
        "graviton3-64",
    ] {
        let summary = run(&format!("--predict={machine} --ranks=2 --json")).json();
        let predicted = &summary["predicted"];
        assert!(summary["digest"] == "93c799e990b4f944" && predicted["machine"].is_string());
        let figures = "speedup low high parallelism busiest_lp busiest_lp_share";
        assert!(figures.split(' ').all(|name| predicted[name].is_number()));
        let shares = "events undone saving queues mpi gvt output waiting".split(' ');
        let all: f64 = shares
            .map(|name| predicted["shares"][name].as_f64().unwrap())
            .sum();
        assert!((all - 1.0).abs() < 1e-6, "{predicted}");
    }
}
