//! Builds the summary, on rank 0, from what each rank reports at the end of a run.

use std::time::Duration;

use serde_json::Value;

use super::moves::Moves;
use super::summary::{BeforeRestart, GvtCounts, JobShape, RankReport, Summary, model_name};
use super::{hint, ratio, statistics};
use crate::console::print_warning;
use crate::engine::any_model::AnyModel;
use crate::engine::outcome::Counts;
use crate::engine::{Plan, panics};
use crate::options::Seed;
use crate::{Error, Options, Sends, Synch, Tally};

/// Builds the summary of a run in which no rank failed.
pub(crate) fn summarise(
    model: &dyn AnyModel,
    options: &Options,
    plan: &Plan,
    (shape, moves): (JobShape, &Moves),
    setup: Duration,
    earlier: BeforeRestart,
    (reports, tally): (&[RankReport], Option<&Tally>),
) -> Result<Summary, Error> {
    let counts = || reports.iter().map(|report| &report.outcome.counts);
    let total = |of: fn(&Counts) -> u64| counts().map(of).fold(0, u64::wrapping_add);
    let root = &reports[0];
    let (tally, end) = (tally.filter(|_| !options.is_profile), root.outcome.time);
    if let Some(overflow) = tally.and_then(Tally::overflow) {
        print_warning(overflow);
    }
    let results = panics::catch(|| tally.map_or(Value::Null, |tally| model.results(tally, end)))
        .map_err(|panic| {
            Error::failed(format!("the model {}", panics::within(&panic, "results")))
        })?;
    let (processed, rolled_back) = (total(|c| c.processed), total(|c| c.rolled_back));
    let committed = processed - rolled_back;
    let run_seconds = (reports.iter().map(|report| report.times.total)).fold(0.0, f64::max);
    let figures = tally
        .map(|tally| &tally.0.observed)
        .filter(|figures| !figures.is_empty());
    let mut summary = Summary {
        schema: 1,
        model: options
            .name
            .clone()
            .unwrap_or_else(|| model_name(plan.model.name)),
        synch: plan.synch,
        ranks: plan.ranks,
        nodes: shape.nodes,
        groups: shape.groups,
        lps: plan.rules.lp_count,
        seed: options.seed.and_then(Seed::number),
        stop_reason: root.outcome.reason.expect("no rank failed"),
        final_time: plan.rules.time.to_f64(root.outcome.time),
        clean_cut: root.outcome.clean_cut,
        events_committed: earlier.events + committed,
        events_processed: processed,
        events_rolled_back: rolled_back,
        events_checked: total(|c| c.checked),
        state_copies: total(|c| c.state_copies),
        efficiency: ratio(committed as f64, processed as f64, 1.0),
        digest: format!("{:016x}", total(|c| c.digest).wrapping_add(earlier.digest)),
        setup_seconds: setup.as_secs_f64(),
        run_seconds,
        event_rate: ratio(committed as f64, run_seconds, 0.0),
        sends: Sends {
            local: total(|c| c.sends.local),
            pool: total(|c| c.sends.pool),
            mpi: total(|c| c.sends.mpi),
        },
        null_messages: match plan.synch {
            Synch::NullMessage => total(|c| c.null_messages),
            _ => 0,
        },
        migrations: moves.lps,
        checkpoints: 0,
        checkpoint_seconds: 0.0,
        events_restored: earlier.events,
        gvt: GvtCounts {
            rounds: root.outcome.counts.rounds,
            allreduces: root.outcome.counts.reductions,
            allreduce_ranks: shape.leaders,
        },
        peak_event_bytes: total(|c| c.peak_event_bytes),
        hint: None,
        predicted: None,
        results,
        statistics: figures.map_or(Value::Null, |figures| statistics::to_json(figures).into()),
        samples: Vec::new(),
        sample_texts: Vec::new(),
        not_finite: tally.map(Tally::not_finite).unwrap_or_default(),
    };
    let layout = hint::Layout {
        mapping: &format!("{:?}", plan.mapping),
        has_links: plan.has_links,
        can_move: plan.model.is_packable,
        is_balanced: moves.has_kept_any(),
        ranks_in_use: moves.ranks_in_use().unwrap_or(plan.ranks),
        seconds_on_all: moves.seconds_on(plan.ranks),
    };
    summary.hint = hint::for_run(&summary, reports, layout);
    Ok(summary)
}
