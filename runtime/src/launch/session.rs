//! One rank's way through a run: check, connect, drive, and agree on the summary.
//!
//! If a speculative panic leaves a state that cannot be restored, a second *attempt* follows, in
//! which every state is copied.

use std::any::{TypeId, type_name};

use super::balance::Balancer;
use super::budget::{Beside, Budget, check_lps_fit, lp_bytes};
use super::checkpoints::Checkpoints;
use super::layout::{Layout, place_in};
use super::sharing::{share_board, share_gateways, share_pool, share_promises};
use super::watch::Watch;
use super::world::World;
use super::{driver, placing, plan, stack};
use crate::data::time::Raw;
use crate::engine::failure::Failure;
use crate::engine::outcome::Outcome;
use crate::engine::{Plan, Rank, Wiring};
use crate::event::store::{Body, PoolPort};
use crate::model::rows::table_names;
use crate::output::file::OutputFile;
use crate::output::tables::Destination;
use crate::placement::line::Line;
use crate::report::diagnostics::Diagnostics;
use crate::report::monitor::Stage;
use crate::report::paths::Outputs;
use crate::report::samples::Samples;
use crate::report::summary::{RankReport, Shape, model_name, summarise};
use crate::route::gateways::Gateways;
use crate::route::wire;
use crate::{Error, Model, Options, Packing, Summary, Synch};

/// Only rank 0's summary has the samples, and only as texts.
pub(crate) fn run<M: Model>(
    model: &M,
    options: &Options,
    world: &impl World,
    watch: &Watch,
) -> Result<Summary, Error> {
    stack::with_room_for::<M, _>(world.size(), || run_attempts(model, options, world, watch))
}

#[inline(never)]
fn run_attempts<M: Model>(
    model: &M,
    options: &Options,
    world: &impl World,
    watch: &Watch,
) -> Result<Summary, Error> {
    let keeps_watch = watch.is_kept_by(world.rank());
    let enter = |stage| keeps_watch.then(|| watch.monitor().enter(stage));
    enter(Stage::Connecting);
    let is_root = world.rank() == 0;
    let mut plan = world.agree(plan::resolve(model, options, world.size()))?;
    let comparable = Options {
        interrupt: None,
        progress: false,
        ..options.clone()
    };
    // Messages travel as bytes, so it is unsound for ranks to differ in their type.
    let types = (type_name::<M>(), TypeId::of::<M::Message>());
    let settings = format!(
        "{comparable:?} {types:?} {:?}",
        (
            plan.rules,
            &plan.mapping,
            plan.has_links,
            plan.sample_period,
            &plan.tables
        )
    );
    world.require_same("options or models", &settings)?;
    let layout = Layout::find(world, options.group_size)?;
    world.agree(check_lps_fit::<M>(&plan, &layout, world.on_node().rank()))?;
    let name = options.name.clone().unwrap_or_else(model_name::<M>);
    let mut checkpoints = Checkpoints::prepare(name, options, &mut plan, world)?;
    let files = world.agree(is_root.then(|| open_files(model, options)).transpose())?;
    let (mut diagnostics, output) = files.unzip();
    world.agree(checkpoints.keep_replaced_rows(output.as_deref().unwrap_or_default()))?;

    let mut repeated_commits = Vec::new();
    loop {
        let (wiring, shape) = connect::<M>(
            world,
            model,
            options,
            &mut plan,
            &layout,
            || checkpoints.output(output.as_deref().unwrap_or_default()),
            repeated_commits,
        )?;
        let place = |mapping| {
            placing::place(
                model,
                &mut Plan {
                    mapping,
                    ..plan.clone()
                },
                world,
            )
        };
        let mut balancer = (Packing::<M>::IS_OFFERED && plan.balances).then(|| {
            let line = Line::new(plan.mapping.clone(), wiring.placement.clone());
            Balancer::new(line, &place, (world.rank(), world.size()))
        });
        let mut rank = Rank::new(model, &plan, wiring);
        if keeps_watch {
            watch.begin(&plan, shape, rank.output());
        }
        let mut samples = Samples::new(model);
        if checkpoints.is_restart() {
            samples.series = checkpoints.restore(rank.packable(), world, watch)?;
        }
        let (setup, times) = driver::drive(
            &mut rank,
            world,
            watch,
            &mut samples,
            &mut checkpoints,
            balancer.as_mut(),
        );
        let (mapping, moves) = balancer.map(Balancer::finish).unzip();
        let moves = moves.unwrap_or_default();
        enter(Stage::Finishing);
        let report = RankReport {
            outcome: rank.outcome(),
            times,
        };

        let mut sample_texts = samples.into_texts();
        // `None` asks for a second attempt.
        let verdict: Option<Result<Summary, Error>> = world.confer(&report, |reports| {
            let summary = match Outcome::first_failure(reports.iter().map(|report| &report.outcome)) {
                Some(Failure::Retry) if reports.iter().any(|r| r.outcome.stop_requested) => Err(Error::failed(
                    "the run was stopped while a speculative panic had left an LP's state half changed, so it has no results; its output so far is whole",
                )),
                Some(Failure::Retry) => return None,
                Some(Failure::Error { error, .. }) => Err(error.clone()),
                None => summarise(model, options, &plan, (shape, &moves), setup, checkpoints.earlier(), &reports),
            };
            Some(summary.and_then(|mut summary| {
                summary.sample_texts = std::mem::take(&mut sample_texts);
                checkpoints.count_in(&mut summary);
                let series = watch.monitor().series();
                let charts = |tally: &_| model.charts(tally, M::Time::from_raw(reports[0].outcome.time));
                let write = |files: Diagnostics| files.write(&summary, &series, &reports, &moves, &charts);
                diagnostics.take().map(write).transpose()?;
                let mut summary = checkpoints.judge(summary)?;
                sample_texts = std::mem::take(&mut summary.sample_texts);
                Ok(summary)
            }))
        });
        if let Some(verdict) = verdict {
            return verdict.map(|summary| Summary {
                sample_texts,
                ..summary
            });
        }
        checkpoints.prepare_retry(options, &plan, world)?;
        // Each rank knows the commits of the LPs that it has now.
        (plan.mapping, plan.balances) = (mapping.unwrap_or(plan.mapping), false);
        (plan.always_copy, repeated_commits) = (true, rank.commits());
    }
}

fn open_files<M: Model>(
    model: &M,
    options: &Options,
) -> Result<(Diagnostics, Vec<OutputFile>), Error> {
    let (output, tables) = (
        options.output.as_deref().map(Destination::of),
        table_names(model)?,
    );
    // The other files may be in that folder too.
    output.map(Destination::make_folder).transpose()?;
    Outputs::of(options, &tables).require_distinct()?;
    let diagnostics = Diagnostics::open(options)?;
    let files = output.map(|output| output.open(&tables)).transpose()?;
    let files = files.unwrap_or_default();
    (files.iter().chain(diagnostics.files())).try_for_each(OutputFile::lock)?;
    Ok((diagnostics, files))
}

fn connect<M: Model>(
    world: &impl World,
    model: &M,
    options: &Options,
    plan: &mut Plan<M::Time>,
    layout: &Layout,
    output: impl FnOnce() -> Result<Vec<OutputFile>, Error>,
    repeated_commits: Vec<u64>,
) -> Result<(Wiring<M::Message>, Shape), Error> {
    let (rank, seat) = (world.rank(), world.on_node().rank());
    let placed = placing::place(model, plan, world)?;
    let output = world.agree(output())?;

    let nodes = world.sum((seat == 0).into()) as usize;
    let has_gateways = plan::wants_gateways(options, plan, nodes);
    let beside = Beside {
        lps: lp_bytes::<M>(plan),
        gateways: u64::from(has_gateways) * Gateways::SHARED_BYTES,
    };
    let budget = Budget::new(options, layout, seat, beside).with_payloads(M::MAX_PAYLOAD > 0);
    if rank == 0 {
        budget.warn_of_shortfall(seat);
    }
    let memory_limit = budget.limit(seat);
    let slots = budget.pool_slots::<Body<M::Message>>(Rank::<M>::slot_capacity);
    let (group, pool) =
        share_pool::<Body<M::Message>>(world, layout, slots, budget.pool_heap_bytes());
    let member = place_in(&group, seat);
    let pool = pool.map(|pool| PoolPort::new(pool, member).map_err(Error::failed));
    let pool = world.agree(pool.transpose())?;

    let board = share_board(world, options.gvt);
    let shape = Shape {
        nodes,
        groups: world.sum((member == 0).into()) as usize,
        leaders: board.boards,
    };
    let (leads, packet_bytes) = (board.seat == 0, wire::capacity::<M::Message>());
    let transport = has_gateways
        .then(|| share_gateways(world, layout, leads, packet_bytes))
        .flatten()
        .unwrap_or_else(|| world.transport(leads, packet_bytes));
    let promises = (plan.promises_in(group.len()))
        .then(|| share_promises(world, (layout, &group), &placed.channels))
        .filter(|promises| promises.is_ok() || plan.synch == Synch::NullMessage);
    let wiring = Wiring {
        rank,
        placement: placed.placement,
        links: placed.links,
        lookahead: placed.channels.lookahead,
        promises: promises.transpose()?,
        group: layout.ranks_at(&group),
        pool,
        transport,
        seat: board,
        memory_limit,
        output,
        repeated_commits,
    };
    Ok((wiring, shape))
}
