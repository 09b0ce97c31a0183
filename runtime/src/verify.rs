//! An author's one-line test that a model gives the same result however it is run.

use std::fs;

use crate::model::rows::table_names;
use crate::records::tables::{Destination, EACH_TABLE};
use crate::{Error, GroupSize, Mapping, Model, Options, Summary, Synch, run};

/// So that a single tie which matters goes unnoticed once in 256 times.
const OTHER_TIE_SEEDS: u64 = 8;

/// Runs `model` sequentially, under [`Synch::RollbackCheck`], and in parallel on several layouts,
/// conservatively too if it has a lookahead. Returns the sequential summary if all runs agree in
/// count, digest, results, samples and tables; else an error that says which run differs, and in what.
///
/// `options` gives the end time, the seed and so on. Its mode, ranks, group size, wall limit and
/// files are not used. Rows are compared as JSON, so it does not check that they fit CSV.
pub fn verify<M: Model>(model: &M, options: &Options) -> Result<Summary, Error> {
    let scratch_error = |cause| Error::failed(format!("cannot keep records to compare: {cause}"));
    let scratch = tempfile::tempdir().map_err(scratch_error)?;
    let path = scratch.path().join(EACH_TABLE).with_extension("jsonl");
    let files = Destination::of(&path).paths(&table_names(model)?);
    let run_as = |options: Options| {
        let whole_run = Options {
            wall_limit: None,
            report: None,
            stats: None,
            ..options
        };
        let summary = run(model, &whole_run.output(&path))?;
        let tables: Result<Vec<_>, _> = files.iter().map(fs::read).collect();
        Ok::<_, Error>((summary, tables.map_err(scratch_error)?))
    };
    let mode = |synch, ranks| {
        options
            .clone()
            .synch(synch)
            .ranks(ranks)
            .group_size(GroupSize::Node)
    };
    let (expected, expected_records) = run_as(mode(Synch::Sequential, 1))?;

    let scattered = (mode(Synch::Optimistic, 3).mapping(Mapping::round_robin()))
        .group_size(GroupSize::Ranks(2));
    let mut others = vec![
        mode(Synch::RollbackCheck, 1),
        mode(Synch::Optimistic, 2),
        scattered,
    ];
    if model.lookahead() > M::Time::default() {
        others.push(mode(Synch::Conservative, 3));
    }
    for options in others {
        let (found, records) = run_as(options)?;
        let comparisons = [
            (
                "count of events",
                found.events_committed == expected.events_committed,
            ),
            ("digest", found.digest == expected.digest),
            ("results", found.results == expected.results),
            ("samples", found.samples == expected.samples),
            ("records", records == expected_records),
        ];
        if let Some((what, _)) = comparisons.iter().find(|(_, same)| !same) {
            return Err(Error::failed(format!(
                "a run with --synch={} on {} ranks differs from the sequential run in its {what}\n  \
                 a handler must depend only on its arguments, and change only its state",
                found.synch, found.ranks,
            )));
        }
    }
    Ok(expected)
}

/// Runs `model` sequentially with several [tie seeds](Options::tie_seed). Returns the summary of the
/// run with `options`' own if all agree in their results; else an error that says which seed gives
/// what. Records are not compared, as tied events change places in them.
///
/// A model whose results depend on ties is not wrong, but one order of them is only one sample.
pub fn verify_ties<M: Model>(model: &M, options: &Options) -> Result<Summary, Error> {
    let options = Options {
        wall_limit: None,
        output: None,
        report: None,
        stats: None,
        ..options.clone().synch(Synch::Sequential).ranks(1)
    };
    let expected = run(model, &options)?;
    for seed in 1..=OTHER_TIE_SEEDS {
        let found = run(model, &options.clone().tie_seed(seed))?;
        if (found.events_committed, &found.results)
            != (expected.events_committed, &expected.results)
        {
            return Err(Error::failed(format!(
                "the results depend on the order of tied events: with --tie-seed={seed}, {} events \
                 give {} in place of {} events giving {}\n  \
                 where the order matters, set it with priorities or `Model::order`",
                found.events_committed, found.results, expected.events_committed, expected.results,
            )));
        }
    }
    Ok(expected)
}
