//! What the functions of `nodewarp` give.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use nodewarp::rand_core::Rng as _;
use nodewarp::serde_json::{self, Value, json};
use nodewarp::{
    Context, Error, GroupSize, GvtScope, Journaled, JournaledVec, Mapping, Model, Options, Setup,
    StopReason, Summary, Synch, Tally,
};

use crate::model::Relay;
use crate::{assert_has_fields, assert_is_the_relay, released_summary};

const MODES: [(Synch, &str, usize); 6] = [
    (Synch::Sequential, "sequential", 1),
    (Synch::Conservative, "conservative", 2),
    (Synch::Optimistic, "optimistic", 3),
    (Synch::OptimisticDebug, "optimistic-debug", 1),
    (Synch::OptimisticRealtime, "optimistic-realtime", 2),
    (Synch::RollbackCheck, "rollback-check", 1),
];

fn run(model: &Relay, options: Options) -> Summary {
    nodewarp::run(model, &options).unwrap()
}

#[test]
fn every_mode_has_its_name_and_the_released_outcome() {
    for (synch, name, ranks) in MODES {
        let summary = run(&Relay::new(12), Options::new().synch(synch).ranks(ranks));
        assert_eq!(
            (synch.to_string(), json!(synch)),
            (name.into(), json!(name))
        );
        assert_eq!((summary.synch, summary.ranks), (synch, ranks));
        assert!(summary.to_string().contains(&summary.digest));
        assert_has_fields(&json!(summary), &released_summary());
        match synch {
            Synch::OptimisticDebug => assert!(summary.events_checked > 0),
            _ => assert_is_the_relay(&json!(summary)),
        }
    }
    let verified = nodewarp::verify(&Relay::new(12), &Options::new());
    assert_is_the_relay(&json!(verified.unwrap()));
}

#[test]
fn tuning_changes_no_result() {
    assert_eq!(GroupSize::default(), GroupSize::Node);
    assert_eq!(GvtScope::default(), GvtScope::Node);
    let options = (Options::default().ranks(3).end(200u64).progress(false))
        .group_size(GroupSize::Ranks(2))
        .gvt(GvtScope::Flat)
        .batch(7)
        .gvt_interval(3)
        .max_opt_lookahead(20.0)
        .mapping(Mapping::round_robin())
        .max_memory(1 << 24)
        .wall_limit(Duration::from_secs(3600));
    let summary = run(&Relay::new(12), options);
    assert_is_the_relay(&json!(summary));
    assert_eq!((summary.groups, summary.gvt.allreduce_ranks), (2, 3));
}

#[test]
fn seeds_give_the_released_digests() {
    let seeded = [
        Options::new().seed(7),
        Options::new().rng_seeds([1, 2, 3, 4]),
    ];
    let digests = seeded.map(|options| run(&Relay::new(12), options.ranks(1)).digest);
    assert_eq!(digests, ["eabd8e15b9e42ad1", "c8730b72d69e033f"]);
}

#[test]
fn each_way_to_end_has_its_reason() {
    let endless = Options::new().ranks(1).end(f64::INFINITY);
    let limited = endless.clone().wall_limit(Duration::from_millis(1));
    let interrupted = endless.clone().interrupt(Arc::new(true.into()));
    let short = endless.clone().end(9u64);
    for (lps, stop_at, options, reason, name) in [
        (12, None, short, StopReason::EndTime, "end_time"),
        (0, None, endless.clone(), StopReason::Drained, "drained"),
        (12, Some(9), endless, StopReason::Model, "model"),
        (12, None, limited, StopReason::WallLimit, "wall_limit"),
        (
            12,
            None,
            interrupted,
            StopReason::Interrupted,
            "interrupted",
        ),
    ] {
        let mut model = Relay::new(lps);
        model.stop_at = stop_at;
        assert_eq!(run(&model, options).stop_reason, reason);
        assert_eq!(json!(reason), name);
    }
}

#[test]
fn the_files_have_the_released_form() {
    let scratch = tempfile::tempdir().unwrap();
    let [csv, lines, stats, report] =
        ["a.csv", "a.jsonl", "b.csv", "a.html"].map(|name| scratch.path().join(name));
    let options = Options::new().ranks(1).end(1u64);
    run(&Relay::new(1), options.clone().output(&csv).stats(&stats));
    run(&Relay::new(1), options.output(&lines).report(&report));
    let [csv, lines, stats, report] =
        [csv, lines, stats, report].map(|path| fs::read_to_string(path).unwrap());
    assert_eq!(
        csv,
        "time,lp,what,change,leg\n0,0,pass,1e21,0\n0,0,\"a \"\"note\"\", kept\",-0.5,\n"
    );
    let rows = lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap());
    let released = json!([
        { "time": 0, "lp": 0, "what": "pass", "change": 1e21, "leg": 0 },
        { "time": 0, "lp": 0, "what": "a \"note\", kept", "change": -0.5, "leg": null },
    ]);
    assert_eq!(Value::Array(rows.collect()), released);
    assert!(report.contains("<svg"));
    let columns = Vec::from_iter(stats.lines().next().unwrap().split(','));
    let released = "rank wall_seconds gvt events_processed events_rolled_back event_rate \
        efficiency window_events event_bytes lps rollbacks sends_local sends_pool sends_mpi \
        mpi_messages locks locks_contended seconds_events seconds_receiving seconds_sending \
        seconds_committing seconds_waiting";
    for name in released.split(' ') {
        assert!(columns.contains(&name), "{name} in {columns:?}");
    }
}

#[test]
fn what_the_release_serialised_is_read() {
    let summary: Summary = serde_json::from_value(released_summary()).unwrap();
    assert_eq!((summary.schema, summary.sends.pool), (1, 3));
    let error = json!({ "usage": true, "message": "no" });
    assert_has_fields(&json!(Error::usage("no")), &error);
    let error: Error = serde_json::from_value(error).unwrap();
    assert_eq!((error.exit_code(), error.to_string()), (2, "no".into()));
    assert_eq!(Error::failed("no").exit_code(), 1);
}

#[test]
fn a_setup_reads_text() {
    let (setup, file) = (Setup::new(3), tempfile::NamedTempFile::new().unwrap());
    fs::write(&file, "\u{feff}a\r\nb").unwrap();
    assert_eq!(setup.read_text(&file, 100).unwrap(), "a\nb");
    assert_eq!(setup.read_text(&file, 2).unwrap_err().exit_code(), 2);
    assert_eq!(setup.ranks(), 3);
}

/// It leaves every provided method as it is, bar `finish`.
struct Draws;

impl Model for Draws {
    type Time = f64;
    type Message = ();
    type State = Vec<f64>;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        1
    }

    fn init(&self, ctx: &mut Context<Self>) -> Vec<f64> {
        ctx.send(0, 0.5, ());
        Vec::new()
    }

    fn forward(&self, draws: &mut Vec<f64>, _: &(), ctx: &mut Context<Self>) {
        let (rng, mut bytes) = (ctx.rng(), [0; 4]);
        rng.fill_bytes(&mut bytes);
        *draws = vec![
            u32::from_le_bytes(bytes).into(),
            rng.next_u32().into(),
            rng.next_u64() as f64,
            rng.uniform(),
            rng.integer(10..1000) as f64,
            rng.integer(0..1 << 50) as f64,
            rng.exponential(2.0),
            rng.normal(1.0, 2.0),
            rng.lognormal(1.0, 2.0),
            rng.gamma(2.0, 3.0),
            rng.weibull(2.0, 3.0),
            rng.pareto(2.0, 3.0),
            rng.poisson(50.0) as f64,
            rng.binomial(1000, 0.3) as f64,
            rng.geometric(0.01) as f64,
        ];
    }

    fn finish(&self, _: u64, draws: &Vec<f64>, _: f64, tally: &mut Tally) {
        for (index, &draw) in draws.iter().enumerate() {
            tally.add_sum(&index.to_string(), draw);
        }
    }
}

#[test]
fn each_distribution_draws_the_released_values() {
    let summary = nodewarp::run(&Draws, &Options::new().ranks(1)).unwrap();
    assert_eq!((summary.model.as_str(), summary.final_time), ("draws", 0.5));
    let released: [f64; 15] = [
        3890712873.0,
        2030622390.0,
        6.796844628634592e18,
        0.6148466823532088,
        406.0,
        652084925407999.0,
        0.26290019746469956,
        -1.7639595081413373,
        3.6970798180891884,
        3.84139639143957,
        1.015338231344347,
        4.163917691975373,
        54.0,
        314.0,
        21.0,
    ];
    for (index, released) in released.into_iter().enumerate() {
        // Maths libraries differ in the last digit.
        let found = summary.results[index.to_string()].as_f64().unwrap();
        assert!(
            (found / released - 1.0).abs() < 1e-12,
            "{index} of {summary}"
        );
    }
}

#[test]
fn a_tally_has_the_released_figures_and_names() {
    let mut tally = Tally::default();
    for (label, value) in [("b", 1e16), ("c", 1.0), ("d", -1e16), ("a", 1.0)] {
        tally.add_count("n", 2);
        tally.add_sum("x", value);
        tally.add_min("x", value);
        tally.add_max("x", value);
        tally.add_histogram("x", value.signum() as i64, 1);
        tally.add_top("x", 2, label, value);
    }
    let released = json!({
        "n": 8, "x_sum": 2.0, "x_min": -1e16, "x_max": 1e16,
        "x_histogram": [[-1, 1], [1, 3]], "x_top": [["b", 1e16], ["a", 1.0]],
    });
    assert_eq!(tally.to_json(), released);
    assert_eq!((tally.count("y"), tally.sum("y")), (0, 0.0));
    assert_eq!((tally.min("y"), tally.max("y")), (None, None));
    assert!(tally.histogram("y").is_empty() && tally.top("y").is_empty());
}

#[test]
fn clones_of_journaled_values_are_separate() {
    let mut state = (JournaledVec::from_iter(1..4), Journaled::new(vec![1]));
    let saved = state.clone();
    state.0.set(0, 7);
    assert_eq!(state.0.update(1, |item| std::mem::replace(item, 8)), 2);
    assert_eq!(
        (state.0.pop(), state.0.len(), state.0.get(0)),
        (Some(3), 2, 7)
    );
    state.1.edit().push(2);
    assert_eq!(
        format!("{state:?} {saved:?}"),
        "([7, 8], [1, 2]) ([1, 2, 3], [1])"
    );
    assert_eq!(saved.0.read(|items| items.iter().sum::<i32>()), 6);
}
