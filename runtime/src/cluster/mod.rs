//! A cluster on one thread: the real engine, pools and boards of many ranks, under a seeded
//! scheduler and a test transport, against a plain sequential oracle.
//!
//! `SEEDS=FIRST..LAST` chooses the seeds of `every_seed_gives_the_sequential_result`.

mod cargo;
mod dice;
mod moving;
mod network;
mod oracle;
mod rare;
mod relay;
mod rules;
mod scale;
mod scenario;
mod scheduler;
mod survey;
mod tangle;

use std::collections::BTreeMap;
use std::ops::Range;

use self::cargo::Cargo;
use self::moving::{Moving, Seen};
use self::oracle::Expected;
use self::relay::{Relay, Restarts};
use self::scenario::Scenario;
use self::tangle::Tangle;
use crate::engine::failure::Failure;
use crate::engine::outcome::{Counts, Outcome};
use crate::engine::{Plan, Rank};
use crate::model::rows::table_names;
use crate::output::tables::{Destination, Tables};
use crate::report::samples::{SampleText, Samples};
use crate::{Mapping, Model, StopReason, Synch, Tally};

const USUAL_SEEDS: Range<u64> = 0..500;
const MOST_EXTRA_SEEDS: u64 = 2000;
/// What a rank gets beyond twice the sequential run's memory. `docs/reliability.md` promises more.
const SPARE_BYTES: usize = 1 << 10;
const LOOSE_BYTES: usize = 16 << 20;

struct Run {
    outcomes: Vec<Outcome>,
    attempts: u64,
    /// Blocks of LPs that were packed and unpacked again.
    moved: Seen,
    restarts: Restarts,
    sampled: usize,
    stopped_at_sample: bool,
    has_final_rows: bool,
    plan: Plan<u64>,
    expected: Expected,
}

impl Run {
    fn total(&self, of: fn(&Counts) -> u64) -> u64 {
        (self.outcomes.iter()).fold(0, |sum, outcome| of(&outcome.counts).wrapping_add(sum))
    }
}

/// Runs the scenario and checks all that must hold. `inspect` sees the ranks when they are done.
fn check(scenario: &Scenario, mut inspect: impl FnMut(Vec<Rank<Tangle>>)) -> Run {
    let model = Tangle {
        rules: scenario.rules.clone(),
        commits: BTreeMap::new().into(),
    };
    let (plan, _) = scenario.plan(&model);
    let folder = scenario.writes_output.then(relay::scratch);
    let output = (folder.as_ref()).map(|folder| folder.path().join("{table}.jsonl"));
    let names = table_names(&model).unwrap();
    let files = Vec::from_iter(
        output
            .iter()
            .flat_map(|path| Destination::of(path).paths(&names)),
    );
    let mut expected = oracle::simulate(&scenario.rules, plan.rules.end, scenario.seed);

    // Events of a model that may stop keep their history until GVT passes. A run that ends early
    // says nothing of the memory that the events after it need.
    let ends_early = expected.stopped || expected.error.is_some();
    // A run with checkpoints keeps the events beyond its end.
    let is_tight = scenario.tight_memory && scenario.earlier.is_empty();
    let memory_limit = match is_tight && !model.may_stop() && !ends_early {
        true => 2 * expected.most_bytes + SPARE_BYTES,
        false => LOOSE_BYTES,
    };
    let (mut relay, mut moved, mut last_mapping) = (Relay::new(), Seen::default(), None);
    let mut attempt = |scenario: &Scenario, commits: Option<Vec<_>>| {
        let (mut plan, mut placed) = scenario.plan(&model);
        if let (Some(mapping), Some(_)) = (last_mapping.take(), &commits) {
            (plan.mapping, plan.balances) = (mapping, false);
            placed = scenario::place(&model, &plan).unwrap();
        }
        plan.tables = (output.as_ref()).map(|path| Tables::new(path, names.clone()).unwrap());
        plan.always_copy |= commits.is_some();
        if commits.is_none() {
            model.commits.lock().clone_from(&relay.commits);
        }
        let files = relay.begin(scenario, &plan, (output.as_deref(), &files));
        let mut moving = Moving::new(scenario.seed, &plan, &placed, moved);
        let commits = commits.unwrap_or_default();
        let (mut ranks, network) =
            scenario.build(&model, (&plan, placed), memory_limit, files, commits);
        let mut samples = Samples::new(&model);
        relay.restore(&mut ranks, &mut samples);
        scheduler::run(
            scenario,
            &mut ranks,
            &network,
            &mut samples,
            &mut |ranks, samples| {
                relay.at_pause(&model, ranks, samples);
                moving.at_pause(&model, ranks);
            },
        );
        (moved, last_mapping) = (moving.seen, Some(moving.mapping()));
        (ranks, samples)
    };
    for earlier in &scenario.earlier {
        let (mut ranks, _) = attempt(earlier, None);
        if ranks.iter().all(Rank::is_done) {
            ranks.iter_mut().map(Rank::outcome).for_each(drop);
        }
    }
    let (mut attempts, mut commits) = (0, None);
    let (outcomes, samples) = loop {
        attempts += 1;
        let (mut ranks, samples) = attempt(scenario, commits);
        // `outcome` asserts that every slot is back with its owner.
        let outcomes: Vec<Outcome> = ranks.iter_mut().map(Rank::outcome).collect();
        commits = Some(ranks.iter().map(Rank::commits).collect());
        inspect(ranks);
        if !matches!(Outcome::first_failure(&outcomes), Some(Failure::Retry)) {
            break (
                outcomes,
                Vec::from_iter(samples.into_texts().iter().map(SampleText::to_value)),
            );
        }
        assert!(attempts == 1, "a second retry");
    };
    let mut run = Run {
        sampled: samples.len(),
        has_final_rows: files
            .last()
            .is_some_and(|file| file.metadata().unwrap().len() > 0),
        stopped_at_sample: expected.surveyed.stopped,
        outcomes,
        attempts,
        moved,
        restarts: relay.restarts,
        plan,
        expected: Expected::default(),
    };

    let (reason, time) = (run.outcomes[0].reason, run.outcomes[0].time);
    assert!(
        run.outcomes
            .iter()
            .all(|outcome| (outcome.reason, outcome.time) == (reason, time))
    );
    let interrupted = reason == Some(StopReason::Interrupted);
    if interrupted {
        expected = oracle::simulate(&scenario.rules, time.min(run.plan.rules.end), scenario.seed);
    }
    let error = Outcome::first_failure(&run.outcomes).map(|failure| match failure {
        Failure::Error { error, .. } => error.to_string(),
        Failure::Retry => unreachable!("the loop goes on until there is none"),
    });
    if expected.error.is_none() && scenario.writes_output {
        (scenario.rules.survey).expect_final_rows(time, &expected.states, &mut expected.surveyed);
        expected.error = expected.surveyed.error.take();
    }
    assert_eq!(error, expected.error);
    let tables = [&expected.records]
        .into_iter()
        .chain(&expected.surveyed.tables);
    for (file, rows) in files.iter().zip(tables) {
        assert!(
            std::fs::read_to_string(file).unwrap() == *rows,
            "the rows of {file:?} differ"
        );
    }
    if expected.surveyed.stopped {
        assert_eq!(samples[samples.len() - 1]["time"], time as f64);
    }
    // Of very many samples only some are kept.
    let all = &expected.surveyed.samples;
    let stride = all.len().div_ceil(1024).next_power_of_two();
    assert!(
        samples.iter().eq(all.chunks(stride).flat_map(<[_]>::last)),
        "the samples differ"
    );
    if error.is_none() {
        let mut tally = Tally::default();
        run.outcomes
            .iter()
            .for_each(|outcome| tally.merge(outcome.figures.as_ref().unwrap()));
        assert_eq!(
            run.total(|counts| counts.processed - counts.rolled_back) + relay.earlier().events,
            expected.events
        );
        assert_eq!(
            run.total(|counts| counts.digest)
                .wrapping_add(relay.earlier().digest),
            expected.digest,
            "the digest differs"
        );
        assert_eq!(tally.count("hashes"), expected.hashes, "the states differ");
        assert_eq!(reason == Some(StopReason::Model), expected.stopped);
        if matches!(reason, Some(StopReason::EndTime | StopReason::Drained)) {
            assert_eq!(reason == Some(StopReason::EndTime), expected.has_more);
            let end = Some(run.plan.rules.end).filter(|&end| end != u64::MAX);
            assert_eq!(time, end.unwrap_or(expected.last_time));
        }
        // A first attempt may have committed more than an interrupted second one.
        if attempts == 1 || !interrupted {
            assert!(
                *model.commits.lock() == expected.commits,
                "the calls of `commit` differ"
            );
        }
    }
    run.expected = expected;
    run
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("SEEDS") else {
        return USUAL_SEEDS;
    };
    let (first, last) = text.split_once("..").expect("SEEDS is FIRST..LAST");
    first.parse().expect("a first seed")..last.parse().expect("a last seed")
}

#[test]
fn every_seed_gives_the_sequential_result() {
    let mut seen = BTreeMap::<&str, u64>::new();
    let (asked, mut last) = (seeds(), 0);
    // A full run goes on until each thing has happened, however rare.
    let is_full = asked.end - asked.start >= USUAL_SEEDS.end;
    for seed in asked.start..asked.end + MOST_EXTRA_SEEDS {
        if seed >= asked.end && (!is_full || seen.values().all(|&runs| runs > 0)) {
            break;
        }
        last = seed;
        let scenario = Scenario::generate(seed);
        let checked = std::panic::AssertUnwindSafe(|| check(&scenario, |_| ()));
        let Ok(run) = std::panic::catch_unwind(checked) else {
            panic!(
                "seed {seed} failed; run it alone with SEEDS={seed}..{}\n{scenario:?}",
                seed + 1
            );
        };
        let is_partitioned = scenario
            .options
            .mapping
            .as_ref()
            .is_some_and(Mapping::is_partition);
        let reason = run.outcomes[0].reason;
        let has_long_payloads = scenario.rules.cargo == Cargo::Mixed;
        let failed = Outcome::first_failure(&run.outcomes).is_some();
        for (what, happened) in [
            ("rollbacks", run.total(|counts| counts.rolled_back) > 0),
            ("pool sends", run.total(|counts| counts.sends.pool) > 0),
            ("transport sends", run.total(|counts| counts.sends.mpi) > 0),
            (
                "bundles",
                scenario.options.packs_by_node == Some(true)
                    && run.total(|counts| counts.reductions.min(counts.packets)) > 0,
            ),
            ("reductions", run.total(|counts| counts.reductions) > 0),
            ("memory shortages", run.total(|counts| counts.shortages) > 0),
            ("coasting", run.total(|counts| counts.coasted) > 0),
            (
                "waits in place of copies",
                run.total(|counts| counts.waited_for_copies) > 0,
            ),
            (
                "sends repeated lazily",
                run.total(|counts| counts.repeated_sends) > 0,
            ),
            (
                "null messages",
                run.plan.synch == Synch::NullMessage
                    && run.total(|counts| counts.null_messages) > 0,
            ),
            (
                "null messages among rollbacks",
                run.total(|counts| counts.null_messages)
                    .min(run.total(|counts| counts.rolled_back))
                    > 0,
            ),
            (
                "deadlock recovery",
                run.plan.synch == Synch::DeadlockRecovery,
            ),
            ("cancelled timers", run.expected.cancelled_timers > 0),
            ("retired LPs", run.expected.retired > 0),
            ("first in, first out", scenario.rules.is_fifo),
            ("priority first", scenario.rules.is_priority_first),
            (
                "payloads by pointer",
                has_long_payloads && run.total(|counts| counts.sends.pool) > 0,
            ),
            (
                "payloads across packets",
                has_long_payloads && run.total(|counts| counts.packet_bytes) > 200_000,
            ),
            ("samples", run.sampled > 0),
            (
                "stops at samples",
                run.stopped_at_sample && reason == Some(StopReason::Model),
            ),
            (
                "interruptions among samples",
                run.sampled > 0 && reason == Some(StopReason::Interrupted),
            ),
            ("final rows", run.has_final_rows),
            ("links", run.plan.has_links),
            (
                "partitions",
                is_partitioned && format!("{:?}", run.plan.mapping) == "custom",
            ),
            ("second attempts", run.attempts > 1),
            ("moves", run.moved.lps > 0),
            ("moves to one rank", run.moved.gatherings > 0),
            ("restarts", run.restarts.all > 0),
            ("chains of restarts", run.restarts.all > 1),
            (
                "restarts with LPs at different times",
                run.restarts.ragged > 0,
            ),
            ("restarts with unwritten rows", run.restarts.with_rows > 0),
            ("restarts that cut rows off", run.restarts.cutting > 0),
            ("restarts after a stop", run.restarts.stopped > 0),
            ("errors", failed),
            ("stops", reason == Some(StopReason::Model) && !failed),
            ("interruptions", reason == Some(StopReason::Interrupted)),
            ("over 32 ranks", run.outcomes.len() > 32),
        ] {
            *seen.entry(what).or_default() += u64::from(happened);
        }
    }
    println!("seeds {}..={last} passed; runs with {seen:#?}", asked.start);
    if is_full {
        assert!(seen.values().all(|&runs| runs > 0), "{seen:?}");
    }
}
