//! Runs a scenario, and holds all that it gives against the oracle.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::job::{Job, Seen};
use super::oracle::{self, Expected};
use super::relay::{Relay, Restarts};
use super::rules::Mishap;
use super::scenario::Scenario;
use super::scheduler::{self, Ending};
use super::tangle::Tangle;
use crate::engine::any_model::{AnyModel, Typed};
use crate::engine::outcome::{Counts, Outcome};
use crate::kernel::Rules;
use crate::launch::plan;
use crate::{Error, Model, StopReason, Summary, Synch};

/// What a rank gets beyond twice the sequential run's memory. `docs/reliability.md` promises more.
const SPARE_BYTES: usize = 1 << 10;
const LOOSE_BYTES: usize = 16 << 20;

/// The last run of a scenario.
pub(super) struct Run {
    pub(super) summary: Option<Summary>,
    pub(super) heaps: Vec<usize>,
    pub(super) seen: Seen,
    pub(super) restarts: Restarts,
    pub(super) sampled: usize,
    pub(super) has_final_rows: bool,
    pub(super) expected: Expected,
}

impl Run {
    pub(super) fn outcomes(&self) -> &[Outcome] {
        &self.seen.outcomes
    }

    pub(super) fn total(&self, of: fn(&Counts) -> u64) -> u64 {
        (self.outcomes().iter()).fold(0, |sum, outcome| of(&outcome.counts).wrapping_add(sum))
    }
}

/// The runs of one scenario, which share a model, its files and a limit on memory.
struct Series {
    model: Rc<Tangle>,
    relay: Rc<RefCell<Relay>>,
    tie_seed: u64,
    memory_limit: usize,
}

impl Series {
    /// A conservative mode that the links refuse becomes optimistic.
    fn launch(&self, scenario: &Scenario) -> (Option<Ending>, Seen) {
        let options =
            (scenario.options.clone().tie_seed(self.tie_seed)).max_memory(self.memory_limit as u64);
        let options = self.relay.borrow_mut().begin(options, &self.model);
        let launch = |options| {
            let job = Rc::new(Job::new(scenario, options, &self.model, &self.relay));
            (scheduler::run(&job), job.seen.take())
        };
        match launch(options.clone()) {
            (
                Some(Ending {
                    result: Err(error), ..
                }),
                _,
            ) if error.to_string().contains("--synch=optimistic") => {
                launch(options.synch(Synch::Optimistic))
            }
            ended => ended,
        }
    }
}

/// A run that is stopped has no time for the second attempt that a speculative panic may call for. A
/// handler that runs out of memory is left by a panic too.
fn could_not_retry(scenario: &Scenario, error: &Error) -> bool {
    let is_stopped = scenario.interrupt_at.is_some() || scenario.hurries_in_sample;
    let may_panic =
        scenario.tight_memory || matches!(scenario.rules.mishap, Some((Mishap::Panic, _)));
    is_stopped
        && may_panic
        && error
            .to_string()
            .contains("stopped while a speculative panic")
}

pub(super) fn check(scenario: &Scenario) -> Run {
    let model = Rc::new(Tangle {
        rules: scenario.rules.clone(),
        commits: BTreeMap::new().into(),
    });
    let options = scenario
        .options
        .clone()
        .tie_seed(scenario.seed)
        .synch(Synch::Optimistic);
    let rules = plan::resolve(&Typed::new(&*model), &options, scenario.nodes.len())
        .unwrap()
        .rules;
    let expected = oracle::simulate(&scenario.rules, rules.end, rules.tie_seed);

    // Events of a model that may stop keep their history until GVT passes. A run that ends early
    // says nothing of the memory that the events after it need.
    let ends_early = model.may_stop() || expected.stopped || expected.error.is_some();
    // A run with checkpoints keeps the events beyond its end.
    let is_tight = scenario.tight_memory && scenario.earlier.is_empty() && !ends_early;
    let tables = <dyn AnyModel>::table_names(&Typed::new(&*model)).unwrap();
    let series = Series {
        relay: Rc::new(Relay::new(scenario.writes_output, &tables).into()),
        model,
        tie_seed: scenario.seed,
        memory_limit: if is_tight {
            2 * expected.most_bytes + SPARE_BYTES
        } else {
            LOOSE_BYTES
        },
    };
    for earlier in &scenario.earlier {
        if let (
            Some(Ending {
                result: Err(error), ..
            }),
            _,
        ) = series.launch(earlier)
        {
            let is_the_models = error.to_string().starts_with("LP ");
            assert!(
                is_the_models || could_not_retry(earlier, &error),
                "an earlier run failed: {error}"
            );
        }
    }
    let (ending, seen) = series.launch(scenario);
    let Ending { result, heaps } = ending.expect("the last run is not killed");
    let relay = series.relay.borrow();
    let mut run = Run {
        summary: result.as_ref().ok().cloned().map(Summary::with_samples),
        heaps,
        seen,
        restarts: relay.restarts,
        sampled: result
            .as_ref()
            .map_or(0, |summary| summary.sample_texts.len()),
        has_final_rows: (relay.files.last()).is_some_and(|file| file.metadata().unwrap().len() > 0),
        expected,
    };
    assert!(run.seen.retries() <= 1, "a second retry");
    assert!(!run.outcomes().is_empty(), "{result:?}");
    if !result
        .as_ref()
        .is_err_and(|error| could_not_retry(scenario, error))
    {
        compare(scenario, &rules, &mut run, result.err(), &series);
    }
    run
}

fn compare(
    scenario: &Scenario,
    rules: &Rules,
    run: &mut Run,
    error: Option<Error>,
    series: &Series,
) {
    let (reason, time) = (run.outcomes()[0].reason, run.outcomes()[0].time);
    assert!(
        (run.outcomes().iter()).all(|outcome| (outcome.reason, outcome.time) == (reason, time))
    );
    let (interrupted, expected) = (reason == Some(StopReason::Interrupted), &mut run.expected);
    if interrupted {
        *expected = oracle::simulate(&scenario.rules, time.min(rules.end), rules.tie_seed);
    }
    if expected.error.is_none() && scenario.writes_output {
        (scenario.rules.survey).expect_final_rows(time, &expected.states, &mut expected.surveyed);
        expected.error = expected.surveyed.error.take();
    }
    assert_eq!(error.map(|error| error.to_string()), expected.error);
    let (relay, tables) = (
        series.relay.borrow(),
        [&expected.records]
            .into_iter()
            .chain(&expected.surveyed.tables),
    );
    for (file, rows) in relay.files.iter().zip(tables) {
        assert!(
            std::fs::read_to_string(file).unwrap() == *rows,
            "the rows of {file:?} differ"
        );
    }
    let Some(summary) = &run.summary else {
        return;
    };

    if expected.surveyed.stopped {
        assert_eq!(summary.samples.last().unwrap()["time"], time as f64);
    }
    // Of very many samples only some are kept.
    let all = &expected.surveyed.samples;
    let stride = all.len().div_ceil(1024).next_power_of_two();
    assert!(
        summary
            .samples
            .iter()
            .eq(all.chunks(stride).flat_map(<[_]>::last)),
        "the samples differ"
    );
    assert_eq!(summary.events_committed, expected.events);
    assert_eq!(
        summary.digest,
        format!("{:016x}", expected.digest),
        "the digest differs"
    );
    assert_eq!(
        summary.results["hashes"], expected.hashes,
        "the states differ"
    );
    assert_eq!(reason == Some(StopReason::Model), expected.stopped);
    if matches!(reason, Some(StopReason::EndTime | StopReason::Drained)) {
        assert_eq!(reason == Some(StopReason::EndTime), expected.has_more);
        assert_eq!(
            time,
            if rules.end == u64::MAX {
                expected.last_time
            } else {
                rules.end
            }
        );
    }
    // A first attempt may have committed more than an interrupted second one.
    if relay.commits.is_some() && (run.seen.retries() == 0 || !interrupted) {
        assert!(
            *series.model.commits.lock() == expected.commits,
            "the calls of `commit` differ"
        );
    }
}
