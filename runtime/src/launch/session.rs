//! Takes one rank through a run: check the options, connect, drive, and agree on the summary.
//!
//! If a speculative panic leaves a state that cannot be restored, a second *attempt* follows, in
//! which every state is copied. The balancer may also call for a new attempt, with another mapping.

use std::mem;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::balancer::Balancer;
use super::budget::check_lps_fit;
use super::checkpoints::Checkpoints;
use super::connect::connect;
use super::driver::Driver;
use super::layout::Layout;
use super::trace::TracePrinter;
use super::watch::Watch;
use super::world::World;
use super::writers::Writers;
use super::{placing, plan, stack};
use crate::console::print_warning;
use crate::engine::any_model::AnyModel;
use crate::engine::failure::Failure;
use crate::engine::outcome::{Counts, Outcome};
use crate::engine::{MoveBy, Plan, Rank, panics};
use crate::output::file::OutputFile;
use crate::output::tables::Destination;
use crate::report::diagnostics::Diagnostics;
use crate::report::monitor::Stage;
use crate::report::moves::Moves;
use crate::report::paths::Outputs;
use crate::report::samples::Samples;
use crate::report::summarise::summarise;
use crate::report::summary::{JobShape, RankReport, model_name, whole_tally};
use crate::{Error, Options, Summary, Tally};

/// Only rank 0's summary has the samples, and only as texts.
pub(crate) fn run(
    model: &dyn AnyModel,
    options: &Options,
    world: &dyn World,
    watch: &Watch,
) -> Result<Summary, Error> {
    stack::with_room_for(&model.model_type(), world.size(), || {
        let mut session = Session::open(model, options, world, watch)?;
        loop {
            if let Some(summary) = session.attempt()? {
                return Ok(summary);
            }
        }
    })
}

struct Session<'a> {
    model: &'a dyn AnyModel,
    options: &'a Options,
    world: &'a dyn World,
    watch: &'a Watch,
    plan: Plan,
    layout: Layout,
    checkpoints: Checkpoints,
    /// Only rank 0 has `diagnostics` and `output`.
    diagnostics: Option<Diagnostics>,
    output: Vec<OutputFile>,
    /// After a first attempt: how many events each of this rank's LPs has committed.
    repeated_commits: Vec<u64>,
    balancer: Option<Balancer<'a>>,
    trace: Option<TracePrinter>,
    /// The first attempt's time for set-up, and this rank's work in the attempts that were given up.
    setup: Option<Duration>,
    abandoned: Counts,
}

/// What follows an attempt.
#[derive(Serialize, Deserialize)]
enum Next {
    Done(Box<Summary>),
    /// See [`Failure::Retry`].
    Retry,
    StartAgain,
}

/// What rank 0 knows of an attempt besides the ranks' reports.
struct Course<'a> {
    shape: JobShape,
    setup: Duration,
    moves: Moves,
    samples: Samples<'a>,
}

impl<'a> Session<'a> {
    /// Refuses a run that cannot succeed, before any file has changed.
    fn open(
        model: &'a dyn AnyModel,
        options: &'a Options,
        world: &'a dyn World,
        watch: &'a Watch,
    ) -> Result<Self, Error> {
        watch.enter(world.rank(), Stage::Connecting);
        let mut plan = world.agree(plan::resolve(model, options, world.size()))?;
        world.require_same("options or models", &settings_to_compare(options, &plan))?;
        let layout = Layout::find(world, options.group_size)?;
        world.agree(check_lps_fit(&plan, &layout, world.on_node().rank()))?;
        // The heap memory of states that cannot be packed is unknown, so they must not change to another's.
        (plan.moves).take_if(|by| {
            *by == MoveBy::StartingAgain && !layout.is_one_memory(plan.ranks) && !cfg!(test)
        });
        let name = options
            .name
            .clone()
            .unwrap_or_else(|| model_name(plan.model.name));
        let mut checkpoints = Checkpoints::prepare(name, options, &mut plan, world)?;
        let files = (world.rank() == 0).then(|| open_files(model, options));
        let (diagnostics, output) = world.agree(files.transpose())?.unzip();
        let output = output.unwrap_or_default();
        world.agree(checkpoints.keep_replaced_rows(&output))?;
        if world.rank() == 0 {
            warn_of_futile_study(model, options, &plan);
        }
        let trace = plan
            .traced
            .as_ref()
            .map(|_| TracePrinter::new(options, world.rank() == 0));
        Ok(Self {
            trace: world.agree(trace.transpose())?,
            model,
            options,
            world,
            watch,
            plan,
            layout,
            checkpoints,
            diagnostics,
            output,
            repeated_commits: Vec::new(),
            balancer: None,
            setup: None,
            abandoned: Counts::default(),
        })
    }

    /// Returns `None` if another attempt is needed, and is then ready for it.
    fn attempt(&mut self) -> Result<Option<Summary>, Error> {
        let (model, world, watch) = (self.model, self.world, self.watch);
        let start = world.clock().now();
        let placed = placing::place(model, &mut self.plan, world)?;
        if self.balancer.is_none() && self.plan.moves.is_some() {
            self.balancer = Some(Balancer::new(model, &self.plan, &placed, world, start));
        }
        let mut output = world.agree(self.checkpoints.output(&self.output))?;
        let writers = (self.plan.tables.is_some() && self.plan.ranks > 1)
            .then(|| Writers::find(world, &self.layout, &mut output));
        let (mut wiring, shape) = connect(world, self.options, &self.plan, &self.layout, placed)?;
        (wiring.output, wiring.repeated_commits) = (output, mem::take(&mut self.repeated_commits));
        let mut rank = Rank::new(model, &self.plan, wiring);
        if watch.is_reporter(world.rank()) {
            watch.begin(&self.plan, shape, rank.files());
        }
        let mut samples = Samples::new(model, &self.plan);
        if self.checkpoints.is_restart() {
            samples.series = self.checkpoints.restore(&mut rank, world, watch)?;
        }

        let driver = Driver {
            world,
            watch,
            samples: &mut samples,
            writers,
            trace: self.trace.as_mut(),
            checkpoints: &mut self.checkpoints,
            balancer: self.balancer.as_mut().filter(|_| self.plan.moves.is_some()),
        };
        let (before_events, mut times) = driver.drive(&mut rank);

        watch.enter(world.rank(), Stage::Finishing);
        let setup = *self.setup.get_or_insert(before_events);
        times.total += before_events.saturating_sub(setup).as_secs_f64();
        let course = Course {
            shape,
            setup,
            moves: (self.balancer.as_ref()).map_or_else(Moves::default, Balancer::moves),
            samples,
        };
        let mut outcome = rank.outcome();
        outcome.counts.add_abandoned(&self.abandoned);
        let report = RankReport { outcome, times };
        // The samples may be large, so they do not go to the other ranks.
        let mut sample_texts = Vec::new();
        let conclude = |reports: Vec<_>| {
            let mut next = self.conclude(&reports, course);
            if let Ok(Next::Done(summary)) = &mut next {
                sample_texts = mem::take(&mut summary.sample_texts);
            }
            next
        };
        match world.confer(&report, conclude)? {
            Next::Done(summary) => {
                return Ok(Some(Summary {
                    sample_texts,
                    ..*summary
                }));
            }
            Next::StartAgain => {
                let balancer = self.balancer.as_mut().expect("it has asked for this");
                self.plan = balancer.start_again(report.outcome.time);
            }
            Next::Retry => {
                (self.checkpoints).prepare_retry(self.options, &self.plan, world)?;
                // Leave the LPs where they are now, as each rank knows the commit counts only of those
                // that it has.
                if let Some(balancer) = &self.balancer {
                    self.plan = balancer.plan();
                }
                (self.plan.moves, self.plan.always_copy) = (None, true);
                self.repeated_commits = rank.commits();
            }
        }
        self.abandoned = report.outcome.counts;
        Ok(None)
    }

    /// On rank 0: makes the summary and writes the report.
    fn conclude(&mut self, reports: &[RankReport], course: Course) -> Result<Next, Error> {
        match Outcome::first_failure(reports.iter().map(|report| &report.outcome)) {
            Some(Failure::Retry) if reports.iter().any(|report| report.outcome.stop_requested) => {
                return Err(Error::failed(
                    "the run was stopped while a speculative panic had left an LP's state half changed, \
                     so it has no results; its output so far is whole",
                ));
            }
            Some(Failure::Retry) => return Ok(Next::Retry),
            Some(Failure::Error { error, .. }) => return Err(error.clone()),
            None if reports[0].outcome.starts_again => return Ok(Next::StartAgain),
            None => {}
        }
        let (job, earlier) = ((course.shape, &course.moves), self.checkpoints.earlier());
        let (mut tally, end) = (whole_tally(reports), reports[0].outcome.time);
        tally
            .iter_mut()
            .for_each(|tally| course.samples.complete(tally, end));
        let mut summary = summarise(
            self.model,
            self.options,
            &self.plan,
            job,
            course.setup,
            earlier,
            (reports, tally.as_ref()),
        )?;
        summary.sample_texts = course.samples.into_texts(tally.as_ref(), end);
        self.checkpoints.count_in(&mut summary);
        self.world.amend(&mut summary);
        if let Some(diagnostics) = self.diagnostics.take() {
            let series = self.watch.monitor().series();
            let charts =
                || (tally.as_ref()).map_or_else(Vec::new, |tally| self.model.charts(tally, end));
            diagnostics.write(&summary, &series, reports, &course.moves, &charts)?;
        }
        Ok(Next::Done(
            self.checkpoints.require_last_written(summary)?.into(),
        ))
    }
}

fn warn_of_futile_study(model: &dyn AnyModel, options: &Options, plan: &Plan) {
    if plan.sample_period.is_none() && options.sample_every.is_none() && has_control(model) {
        print_warning(
            "the model's `control` is never called, as the run has no samples\n  give --sample-every, or the model a `sampling`",
        );
    }
    // A run that only warms up for a checkpoint is meant to observe nothing.
    if options.warm_up.is_some() && plan.warm_up >= plan.rules.end && !plan.has_checkpoints {
        print_warning(
            "the run ends within its warm-up, so its statistics will be empty\n  give a later --end, or an earlier --warm-up",
        );
    }
}

/// Whether the model has a `control` of its own, which may well panic at an empty tally.
fn has_control(model: &dyn AnyModel) -> bool {
    panics::catch(|| model.control(&Tally::default(), 0, &mut |_, _| {})) != Ok(None)
}

/// Describes all that must be the same on every rank. That includes the message type: messages
/// travel as bytes, so a difference there would be unsound.
fn settings_to_compare(options: &Options, plan: &Plan) -> String {
    let options = Options {
        interrupt: None,
        progress: false,
        ..options.clone()
    };
    let model = (
        plan.model.name,
        plan.model.message.id,
        plan.has_links,
        plan.sample_period,
        &plan.statistics,
    );
    format!(
        "{options:?} {model:?} {:?}",
        (plan.rules, &plan.mapping, &plan.tables)
    )
}

fn open_files(
    model: &dyn AnyModel,
    options: &Options,
) -> Result<(Diagnostics, Vec<OutputFile>), Error> {
    let (output, tables) = (
        options.output.as_deref().map(Destination::of),
        model.table_names(options)?,
    );
    // Make the output folder first, as the other files may be in it too.
    let writes = options.predict.is_none();
    output
        .filter(|_| writes)
        .map(Destination::make_folder)
        .transpose()?;
    Outputs::of(options, &tables).require_distinct()?;
    let diagnostics = Diagnostics::open(options)?;
    let files = output
        .map(|output| {
            if writes {
                output.open(&tables)
            } else {
                output.discard(&tables)
            }
        })
        .transpose()?;
    let files = files.unwrap_or_default();
    (files.iter().chain(diagnostics.files())).try_for_each(OutputFile::lock)?;
    Ok((diagnostics, files))
}
