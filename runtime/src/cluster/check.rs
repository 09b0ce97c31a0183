//! Runs a scenario, and holds all that it gives against the oracle.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use serde_json::json;

use super::job::{Job, Seen};
use super::oracle::{self, Expected};
use super::relay::{Relay, Restarts};
use super::rules::Mishap;
use super::scenario::Scenario;
use super::scheduler::{self, Ending};
use super::study::{self, Log};
use super::tangle::Tangle;
use crate::data::time::TimeValue;
use crate::engine::any_model::{AnyModel, Typed};
use crate::engine::outcome::{Counts, Outcome};
use crate::kernel::Rules;
use crate::launch::plan;
use crate::random::lanes_from;
use crate::{Error, Model, Options, StopReason, Summary, Synch};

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
    pub(super) has_trace: bool,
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
        let mut options = match scenario.branch_seed {
            Some(seed) => options.seed(seed).branch(""),
            None => options,
        };
        let study = scenario.rules.study;
        options.warm_up = study.observes.then_some(TimeValue::Ticks(study.warm_up));
        options.trace_file = scenario.is_traced.then(Default::default);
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

/// Whether the run before a branch fails before its `end`.
fn has_no_checkpoint(scenario: &Scenario, end: u64, tie_seed: u64) -> bool {
    oracle::simulate(&scenario.rules, end, tie_seed, None)
        .error
        .is_some()
}

/// An error without the lines that the oracle cannot know.
fn gist(error: Error) -> String {
    let text = error.to_string();
    let lines = text
        .lines()
        .enumerate()
        .filter(|(number, line)| *number == 0 || line.starts_with("  event: "));
    Vec::from_iter(lines.map(|(_, line)| line)).join("\n")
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
    let fork = scenario
        .branch_seed
        .map(|seed| match scenario.earlier[0].options.end {
            Some(TimeValue::Ticks(time)) => (time, lanes_from(seed)),
            _ => unreachable!("the run before a branch has an end"),
        });
    if fork.is_some_and(|(time, _)| has_no_checkpoint(scenario, time, rules.tie_seed)) {
        return check(&Scenario {
            earlier: Vec::new(),
            branch_seed: None,
            options: Options {
                checkpoint: None,
                ..scenario.options.clone()
            },
            ..scenario.clone()
        });
    }
    let expected = oracle::simulate(&scenario.rules, rules.end, rules.tie_seed, fork);

    // Events of a model that may stop keep their history until GVT passes. A run that ends early
    // says nothing of the memory that the events after it need.
    let ends_early = model.may_stop() || expected.stopped || expected.error.is_some();
    // A run with checkpoints keeps the events beyond its end.
    let is_tight = scenario.tight_memory && scenario.earlier.is_empty() && !ends_early;
    let tables = <dyn AnyModel>::table_names(&Typed::new(&*model), &options).unwrap();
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
        has_trace: relay
            .trace_file()
            .metadata()
            .is_ok_and(|file| file.len() > 0),
        has_final_rows: (relay.files.get(2)).is_some_and(|file| file.metadata().unwrap().len() > 0),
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
        *expected = oracle::simulate(&scenario.rules, time.min(rules.end), rules.tie_seed, None);
    }
    if expected.error.is_none() && scenario.writes_output {
        (scenario.rules.survey).expect_final_rows(time, &expected.states, &mut expected.surveyed);
        expected.error = expected.surveyed.error.take();
    }
    assert_eq!(error.map(gist), expected.error);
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
    if scenario.is_traced {
        let trace = std::fs::read_to_string(relay.trace_file()).unwrap();
        let starts = trace.lines().map(|line| line.split(';').next().unwrap());
        assert!(starts.eq(&expected.trace), "the traces differ");
    }
    let Some(summary) = &run.summary else {
        return;
    };

    if expected.surveyed.stopped {
        assert_eq!(summary.samples.last().unwrap()["time"], time as f64);
    }
    let (study, log) = (scenario.rules.study, &expected.log);
    let whole = study
        .observes
        .then(|| log.figures((0, 0), time, study.warm_up));
    assert_eq!(summary.statistics, whole.unwrap_or_default());
    let has_series = study.observes && scenario.rules.survey.period.is_some();
    let row =
        |time: u64, figures| json!({ "time": time as f64, "tally": {}, "statistics": figures });
    let start = has_series.then(|| row(0, Log::at_start(scenario.rules.lps)));
    let last = (has_series && log.has_news(time, study.warm_up)).then(|| {
        row(
            time,
            log.figures((log.last_sample.0, log.last_sample.1), time, study.warm_up),
        )
    });
    if let Some(file) = relay.files.get(3) {
        let own = &expected.surveyed.samples[expected.samples_before_branch..];
        let rows = start
            .iter()
            .filter(|_| expected.samples_before_branch == 0)
            .chain(own)
            .chain(&last);
        assert_eq!(
            std::fs::read_to_string(file).unwrap(),
            String::from_iter(rows.map(study::row_of))
        );
    }
    // Of very many samples only some are kept.
    let all = &expected.surveyed.samples;
    let stride = all.len().div_ceil(1024).next_power_of_two();
    assert!(
        summary.samples.iter().eq(start
            .iter()
            .chain(all.chunks(stride).flat_map(<[_]>::last))
            .chain(&last)),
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
