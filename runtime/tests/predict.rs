//! Predictions for models whose parallelism is known.

use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use nodewarp::{Context, GroupSize, Model, Options, Packing, Predicted, Summary, Timer};
use serde_json::json;
use tempfile::TempDir;

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    /// Each LP sends only to itself, by a timer that replaces one that it cancels.
    Apart,
    /// One token goes round all LPs.
    Relay,
    /// Each LP's token goes to LP 7 and back.
    Hub,
    Random,
}

struct Tokens {
    shape: Shape,
    commits: AtomicU64,
}

const LPS: u64 = 64;

impl Model for Tokens {
    type Time = f64;
    type Message = u64;
    type State = Timer;
    type Undo = ();
    type Record = u64;

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        LPS
    }

    fn init(&self, ctx: &mut Context<Self>) -> Timer {
        let tokens = match self.shape {
            Shape::Relay => u64::from(ctx.lp() == 0),
            Shape::Apart | Shape::Hub => 1,
            Shape::Random => 16,
        };
        (0..tokens).for_each(|_| ctx.send(ctx.lp(), 0.5, ctx.lp()));
        Timer::default()
    }

    fn forward(&self, timeout: &mut Timer, &home: &u64, ctx: &mut Context<Self>) {
        ctx.emit(home);
        match self.shape {
            Shape::Apart => {
                ctx.cancel_timer(*timeout);
                (*timeout, _) = (ctx.set_timer(5.0, home), ctx.set_timer(1.0, home));
            }
            Shape::Relay => ctx.send((ctx.lp() + 1) % LPS, 1.0, home),
            Shape::Hub => ctx.send(if ctx.lp() == 7 { home } else { 7 }, 1.0, home),
            Shape::Random => {
                let (to, delay) = (ctx.rng().integer(0..LPS), ctx.rng().exponential(1.0));
                ctx.send(to, delay, home);
            }
        }
    }

    fn commit(&self, _: u64, _: f64, _: &u64, (): ()) {
        self.commits.fetch_add(1, Relaxed);
    }
}

/// A machine with two sockets of two cores, and given costs, so that nothing here depends on timing.
fn machine(folder: &TempDir, across_sockets: u64, event: u64) -> PathBuf {
    let path = folder.path().join(format!("{across_sockets}-{event}.json"));
    let machine = json!({
        "sockets": 2, "cores_per_socket": 2, "cores_per_l3": 2, "memory_gib": 4,
        "line_in_l3_ns": 20, "line_across_sockets_ns": across_sockets, "event_ns": event,
    });
    std::fs::write(&path, machine.to_string()).unwrap();
    path
}

/// Checks what holds for every prediction.
fn predict(shape: Shape, options: Options) -> (Summary, Predicted) {
    let (model, options) = (
        Tokens {
            shape,
            commits: 0.into(),
        },
        options.end(100.0),
    );
    let summary = nodewarp::run(&model, &options).unwrap();
    assert_eq!(model.commits.load(Relaxed), summary.events_committed);
    let sequential = nodewarp::run(&model, &Options::new().end(100.0).ranks(1)).unwrap();
    assert!(summary.digest == sequential.digest && sequential.predicted.is_none());
    let predicted = summary.predicted.clone().unwrap();
    let shares = serde_json::to_value(predicted.shares).unwrap();
    let total: f64 = (shares.as_object().unwrap().values())
        .map(|share| share.as_f64().unwrap())
        .sum();
    assert!((total - 1.0).abs() < 1e-9, "{shares}");
    assert!((predicted.low..=predicted.high).contains(&predicted.speedup));
    (summary, predicted)
}

#[test]
fn the_critical_path_and_the_speed_up_are_those_of_the_models_shape() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().predict(machine(&folder, 100, 10_000));
    let (summary, apart) = predict(Shape::Apart, options.clone());
    // Each of the four ranks takes a tenth longer for an event than one alone does.
    assert_eq!((summary.ranks, apart.parallelism), (4, LPS as f64));
    assert!(
        (3.3..3.7).contains(&apart.speedup) && apart.shares.events > 0.9,
        "{apart:?}"
    );

    let (_, relay) = predict(Shape::Relay, options.clone());
    assert_eq!(relay.parallelism, 1.0);
    assert!(
        relay.speedup < 1.02 && relay.shares.waiting > 0.7,
        "{relay:?}"
    );

    let (summary, hub) = predict(Shape::Hub, options);
    assert!(
        hub.busiest_lp == 7 && (1.9..2.0).contains(&hub.parallelism),
        "{hub:?}"
    );
    assert!(
        hub.speedup < 2.0 && summary.to_string().contains("LP 7"),
        "{summary}"
    );
}

#[test]
fn with_given_costs_a_prediction_on_several_nodes_repeats_exactly() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new()
        .predict(machine(&folder, 100, 200))
        .ranks(11)
        .group_size(GroupSize::L3);
    let [(first, predicted), (second, _)] =
        [(); 2].map(|()| predict(Shape::Random, options.clone()));
    assert_eq!(json!(first), json!(second));
    assert_eq!(
        (first.nodes, first.groups, first.gvt.allreduce_ranks),
        (3, 6, 3)
    );
    assert!(first.events_rolled_back > 0 && first.sends.pool > 0 && first.sends.mpi > 0);
    assert!(
        predicted.shares.undone > 0.0
            && predicted.shares.queues > 0.0
            && predicted.shares.mpi > 0.0
    );
}

#[test]
fn slow_cache_lines_mpi_and_output_each_cost_time() {
    let folder = tempfile::tempdir().unwrap();
    let options = |across| {
        Options::new()
            .predict(machine(&folder, across, 50))
            .balance(false)
    };
    let rate = |options| predict(Shape::Random, options).0.event_rate;
    let usual = rate(options(100));
    assert!(rate(options(2000)) < 0.6 * usual);
    assert!(rate(options(100).group_size(GroupSize::Ranks(1))) < 0.9 * usual);

    let rows = folder.path().join("rows.csv");
    let (summary, predicted) = predict(Shape::Random, options(100).output(&rows));
    assert!(
        summary.event_rate < 0.6 * usual && predicted.shares.output > 0.1,
        "{summary}"
    );
    assert!(!rows.exists());
}
