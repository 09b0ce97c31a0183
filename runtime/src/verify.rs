//! An author's one-line test that a model gives the same result however it is run.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::{env, fs, io, path};

use crate::checkpoint::folder::Folder;
use crate::checkpoint::manifest::Manifest;
use crate::data::time::TimeValue;
use crate::engine::any_model::{AnyModel, Typed};
use crate::output::tables::{Destination, EACH_TABLE};
use crate::run::run_as_threads as run;
use crate::{Error, GroupSize, Mapping, Model, Options, Summary, Synch};

/// How many other tie seeds are tried. A single tie that matters then goes unnoticed once in 256
/// times.
const OTHER_TIE_SEEDS: u64 = 8;
const TRIES_TO_PART: usize = 3;

/// Runs `model` sequentially, under [`Synch::RollbackCheck`], and in parallel on several layouts,
/// conservatively too if it has a lookahead, and through a checkpoint halfway if it offers
/// [packing](Model::PACKING). Returns the sequential summary if all runs agree in
/// count, digest, results, statistics, samples and tables; else an error that says which run differs, in what, and from which event on.
///
/// `options` gives the end time, the seed and so on. Its mode, ranks, group size, wall limit and
/// files are not used. Rows are compared as JSON, so it does not check that they fit CSV.
pub fn verify<M: Model>(model: &M, options: &Options) -> Result<Summary, Error> {
    compare_runs(&Typed::new(model), options)
}

pub(crate) fn compare_runs(model: &dyn AnyModel, options: &Options) -> Result<Summary, Error> {
    let scratch_error = |cause| Error::failed(format!("cannot keep records to compare: {cause}"));
    let scratch = Scratch::new().map_err(scratch_error)?;
    let path = scratch.path().join(EACH_TABLE).with_extension("jsonl");
    let files = Destination::of(&path).paths(&model.table_names(options)?);
    let options = whole_run(options).output(&path);
    let run_as = |options: Options| {
        let summary = run(model, &options)?;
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
    if model.model_type().time.raw(model.settings().lookahead) > Some(0) {
        others.push(mode(Synch::Conservative, 3));
    }
    if model.model_type().is_packable {
        others.push(mode(Synch::Sequential, 1).restart(scratch.path().join("checkpoint")));
    }
    for options in others {
        let is_restart = options.restart.is_some();
        if let Some(folder) = &options.restart {
            checkpoint_halfway(
                model,
                &mode(Synch::Sequential, 1),
                folder,
                expected.final_time,
            )?;
        }
        let (found, records) = run_as(options.clone())?;
        let comparisons = [
            (
                "count of events",
                found.events_committed == expected.events_committed,
            ),
            ("digest", found.digest == expected.digest),
            ("results", found.results == expected.results),
            ("statistics", found.statistics == expected.statistics),
            ("samples", found.samples == expected.samples),
            ("records", records == expected_records),
        ];
        if let Some((what, _)) = comparisons.iter().find(|(_, same)| !same) {
            let parting = find_parting(
                model,
                [&mode(Synch::Sequential, 1), &options],
                scratch.path(),
            );
            return Err(Error::failed(
                match is_restart {
                    true => format!(
                        "a run that goes on from a checkpoint differs from the straight run in its {what}\n  \
                     serde must give back all of a state and of a message"
                    ),
                    false => format!(
                        "a run with --synch={} on {} rank{} differs from the sequential run in its {what}\n  \
                     a handler must depend only on its arguments, and change only its state",
                        found.synch,
                        found.ranks,
                        if found.ranks == 1 { "" } else { "s" },
                    ),
                } + &parting.unwrap_or_default(),
            ));
        }
    }
    Ok(expected)
}

/// Repeats two runs with every event traced, and describes the first at which they differ. A model that is not
/// repeatable may happen to agree this time, so there are a few tries.
fn find_parting(model: &dyn AnyModel, options: [&Options; 2], scratch: &Path) -> Option<String> {
    let try_once = || {
        let trace = |options: &Options, name| {
            let path = scratch.join(name);
            // The checking mode cannot be traced, and runs the events as a sequential run does.
            let synch = options.synch.filter(|&synch| synch != Synch::RollbackCheck);
            let summary = run(
                model,
                &Options {
                    trace_file: Some(path.clone()),
                    synch,
                    output: None,
                    ..options.clone()
                },
            );
            let lines = BufReader::new(File::open(path).ok()?)
                .lines()
                .map_while(Result::ok);
            Some((
                summary.map_or(0, |summary| summary.events_restored as usize),
                lines,
            ))
        };
        let ((_, first), (restored, second)) =
            (trace(options[0], "first")?, trace(options[1], "second")?);
        let end = || ["no more events".to_owned()];
        let mut pairs = first.skip(restored).chain(end()).zip(second.chain(end()));
        let (first, second) = pairs.find(|(first, second)| first != second)?;
        Some(format!(
            "\n  the first event at which they part is, sequentially and in the other run:\n    {first}\n    {second}"
        ))
    };
    (0..TRIES_TO_PART).find_map(|_| try_once())
}

/// The same options with no wall limit and no files.
fn whole_run(options: &Options) -> Options {
    Options {
        wall_limit: None,
        output: None,
        report: None,
        stats: None,
        checkpoint: None,
        checkpoint_every: None,
        restart: None,
        predict: None,
        is_branch: false,
        trace: None,
        trace_from: None,
        trace_to: None,
        ..options.clone()
    }
}

/// Writes a checkpoint halfway through the run. It is written at the end instead if the model reads
/// the end time, or fails when it ends early.
fn checkpoint_halfway(
    model: &dyn AnyModel,
    options: &Options,
    folder: &Path,
    final_time: f64,
) -> Result<(), Error> {
    let (options, half) = (options.clone().checkpoint(folder), final_time / 2.0);
    let kind = model.model_type().time;
    let time = |time| kind.raw(TimeValue::Real(time));
    let end = Some(kind.value(time(half).or(time(half.floor())).unwrap_or_default()));
    let is_blind = |saved: Manifest| !saved.progress.has_told_end;
    if run(
        model,
        &Options {
            end,
            ..options.clone()
        },
    )
    .is_ok()
        && Manifest::read(&Folder(folder.to_owned())).is_ok_and(is_blind)
    {
        return Ok(());
    }
    let _ = fs::remove_dir_all(folder);
    run(model, &options).map(drop)
}

/// Runs `model` sequentially with several [tie seeds](Options::tie_seed). Returns the summary of the
/// run with `options`' own if all agree in their results; else an error that says which seed gives
/// what. Records are not compared, as tied events change places in them.
///
/// A model whose results depend on ties is not wrong, but one order of them is only one sample.
pub fn verify_ties<M: Model>(model: &M, options: &Options) -> Result<Summary, Error> {
    compare_ties(&Typed::new(model), options)
}

pub(crate) fn compare_ties(model: &dyn AnyModel, options: &Options) -> Result<Summary, Error> {
    let options = whole_run(options).synch(Synch::Sequential).ranks(1);
    let expected = run(model, &options)?;
    for seed in 1..=OTHER_TIE_SEEDS {
        let found = run(model, &options.clone().tie_seed(seed))?;
        if answers(&found) != answers(&expected) {
            return Err(Error::failed(format!(
                "the results depend on the order of tied events: with --tie-seed={seed}, {} events \
                 give {} in place of {} events giving {}\n  \
                 where the order matters, set it with priorities or `Model::order`",
                found.events_committed,
                answers(&found).1,
                expected.events_committed,
                answers(&expected).1,
            )));
        }
    }
    Ok(expected)
}

/// The count of events, and the results with any statistics.
fn answers(summary: &Summary) -> (u64, String) {
    let statistics = Some(&summary.statistics).filter(|all| !all.is_null());
    let statistics = statistics
        .map(|all| format!(" and {all}"))
        .unwrap_or_default();
    (
        summary.events_committed,
        format!("{}{statistics}", summary.results),
    )
}

/// A temporary folder, which is removed when this is dropped.
struct Scratch(PathBuf);

impl Scratch {
    fn new() -> io::Result<Self> {
        let template = path::absolute(env::temp_dir().join("nodewarp-XXXXXX"))?;
        Ok(Self(nix::unistd::mkdtemp(&template)?))
    }

    fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}
