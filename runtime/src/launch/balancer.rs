//! Load balancing: the reviews at which ranks compare their loads, and the moves of LPs that follow.
//!
//! A review needs no pause, and costs one gather. Rank 0 gives the loads to the
//! [policy](crate::tuning::balance), and if that wants a move, asks all ranks to pause for it.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::placing;
use super::watch::Watch;
use super::world::World;
use crate::clock::Clock;
use crate::console::print_warning;
use crate::engine::any_model::AnyModel;
use crate::engine::packing::migration::{MigrationBuffer, Shipment};
use crate::engine::{Placed, Plan, Rank};
use crate::gvt::report::{Flag, Flags, Report};
use crate::links::channels::Channels;
use crate::placement::line::{Cuts, Line, Piece};
use crate::report::monitor::Stage;
use crate::report::moves::{Move, Moves, Purpose};
use crate::tuning::balance::{BalancePolicy, Decision, LEAST_RELIEF, Remedy, Span};
use crate::tuning::load::Load;
use crate::{Error, Mapping};

/// What a rank reports at a review. Times are in seconds, and cover the span since the last review.
#[derive(Serialize, Deserialize)]
struct Account {
    load: Load,
    on_core: f64,
    /// What the last review took on this rank.
    review: f64,
}

/// What a rank reports before a move.
#[derive(Serialize, Deserialize)]
struct Departures {
    /// For each rank that it sends to: that rank, the number of items and their bytes. `None` if
    /// there was not the memory to pack them.
    sizes: Option<Vec<(usize, u64, u64)>>,
    fault: Option<Error>,
}

enum MoveOutcome {
    /// The move was made, with this many LPs.
    Made(u64),
    Useless,
    /// The LPs do not fit in the memory of this many ranks.
    NoRoom(usize),
}

pub(super) struct Balancer<'a> {
    model: &'a dyn AnyModel,
    world: &'a dyn World,
    clock: Clock,
    plan: Plan,
    line: Line,
    cuts: Cuts,
    earlier_cuts: Cuts,
    /// Whether this rank has LPs that the run's mapping gives to another.
    has_guests: bool,
    /// Balancing ends for good once LPs could not be packed, or had to move back for lack of
    /// memory.
    has_given_up: bool,
    /// When the span since the last review began, by the wall clock and by this rank's time on a core.
    since: Option<(Instant, Duration)>,
    review_cost: Duration,
    /// The rank's useful seconds since it began to probe.
    probed: f64,
    // Only rank 0 uses the rest.
    policy: BalancePolicy,
    has_asked_for_review: bool,
    decision: Option<Decision>,
    moves: Moves,
}

impl<'a> Balancer<'a> {
    pub(super) fn new(
        model: &'a dyn AnyModel,
        plan: &Plan,
        placed: &Placed,
        world: &'a dyn World,
    ) -> Self {
        Self {
            model,
            world,
            clock: world.clock(),
            plan: plan.clone(),
            line: Line::new(plan.mapping.clone(), placed.placement.clone()),
            cuts: Cuts::at_home(plan.ranks),
            earlier_cuts: Cuts::at_home(plan.ranks),
            has_guests: false,
            has_given_up: false,
            since: None,
            review_cost: Duration::ZERO,
            probed: 0.0,
            policy: BalancePolicy::new(),
            has_asked_for_review: false,
            decision: None,
            moves: Moves::default(),
        }
    }

    /// Asks for a review or a move if one is due, now that `round` has ended.
    pub(super) fn ask_for_meetings(&mut self, rank: &mut Rank, round: &Report, now: Instant) {
        let (start, _) = *self
            .since
            .get_or_insert_with(|| (now, self.clock.time_on_core()));
        if self.has_guests && !self.has_given_up && rank.is_memory_nearly_full() {
            rank.ask_for_pause(Flag::UndoMigration);
        } else if self.decision.is_some() {
            rank.ask_for_pause(Flag::Migration);
        } else if !self.has_asked_for_review
            && !self.has_given_up
            && !rank.throttle.is_experimenting()
            && self.world.rank() == 0
            && (self.policy).wants_review(
                now - start,
                round.events_kept(),
                self.cuts.ranks_in_use(),
            )
        {
            self.has_asked_for_review = true;
            rank.ask_for_review();
        }
    }

    /// Starts a span. Returns the last one's load, its length, and the rank's time on a core in it.
    fn next_span(&mut self, rank: &mut Rank) -> (Load, Duration, Duration) {
        let now = (self.clock.now(), self.clock.time_on_core());
        let (start, on_core) = self.since.replace(now).unwrap_or(now);
        (
            rank.take_load(),
            now.0 - start,
            now.1.saturating_sub(on_core),
        )
    }

    pub(super) fn review(&mut self, rank: &mut Rank) {
        let (mut load, length, on_core) = self.next_span(rank);
        load.useful = load.useful.min(on_core.as_secs_f64());
        self.probed += load.useful;
        let account = Account {
            load,
            on_core: on_core.as_secs_f64(),
            review: self.review_cost.as_secs_f64(),
        };
        let probes = { self.world }.confer(&account, |accounts| self.consider(length, &accounts));
        rank.set_probing(probes);
        rank.throttle.set_move_on_trial(self.policy.is_on_trial());
        self.probed *= f64::from(probes);
        self.has_asked_for_review = false;
        self.review_cost = self.next_span(rank).1;
    }

    /// Gives the loads to the policy, on rank 0. Returns whether the ranks should probe the cost of
    /// their LPs.
    fn consider(&mut self, length: Duration, accounts: &[Account]) -> bool {
        let (seconds, in_use) = (length.as_secs_f64().max(1e-9), self.cuts.ranks_in_use());
        let span = Span {
            seconds,
            loads: accounts.iter().map(|account| account.load).collect(),
            on_cores: accounts[..in_use]
                .iter()
                .map(|account| account.on_core)
                .sum(),
            // The least time is the true cost, as the rank that arrived last waited for no other.
            review_cost: (accounts.iter().map(|account| account.review)).fold(seconds, f64::min),
        };
        let was_on_trial = self.policy.is_on_trial();
        if self.decision.is_none() && !self.has_given_up {
            self.decision = self.policy.review(&span, in_use);
        }
        if was_on_trial && !self.policy.is_on_trial() {
            self.moves.note_outcome(self.policy.shares());
        }
        self.policy.wants_probes() || matches!(self.decision, Some(Decision::Try(..)))
    }

    /// Moves LPs, if the pause with these `flags` is for that. An error must fail the run.
    pub(super) fn serve(
        &mut self,
        flags: Flags,
        rank: &mut Rank,
        watch: &Watch,
    ) -> Result<(), Error> {
        // The pause is no part of any span.
        self.next_span(rank);
        let (world, goes_home) = (self.world, flags.has(Flag::UndoMigration));
        if !goes_home && !flags.has(Flag::Migration) {
            return Ok(());
        }
        watch.enter(world.rank(), Stage::Moving);
        let decision = self.decision.take().filter(|_| !goes_home);
        let pieces = (self.line).pieces(rank.probes(), std::mem::take(&mut self.probed));
        rank.set_probing(false);
        let (cuts, is_return) = world.confer(&pieces, |pieces| match decision {
            Some(Decision::Try(remedy, ranks)) => (self.cuts_for(remedy, ranks, &pieces), false),
            Some(Decision::Undo) => (Some(self.earlier_cuts.clone()), true),
            #[cfg(test)]
            None if !goes_home => (world.arbitrary_cuts(&self.line), true),
            None => (Some(Cuts::at_home(world.size())), true),
        });
        self.has_given_up |= goes_home;
        let outcome = match cuts.filter(|cuts| *cuts != self.cuts) {
            Some(cuts) => self.move_to(cuts, is_return, rank)?,
            None => MoveOutcome::Useless,
        };
        let seconds = self.next_span(rank).1.as_secs_f64();
        if world.rank() == 0 {
            self.note(outcome, decision, seconds);
            rank.throttle
                .set_move_on_trial(self.policy.is_on_trial() && !self.has_given_up);
        }
        Ok(())
    }

    fn note(&mut self, outcome: MoveOutcome, decision: Option<Decision>, seconds: f64) {
        let lps = match outcome {
            MoveOutcome::Made(lps) => lps,
            MoveOutcome::Useless => return self.policy.note_refusal(seconds, None),
            MoveOutcome::NoRoom(ranks) => return self.policy.note_refusal(seconds, Some(ranks)),
        };
        self.policy.note_move(seconds);
        let purpose = match decision {
            Some(Decision::Try(Remedy::Even, _)) => Purpose::Even,
            Some(Decision::Try(Remedy::Gather, _)) => Purpose::Gather,
            Some(Decision::Try(Remedy::Spread, _)) => Purpose::Spread,
            Some(Decision::Undo) => Purpose::Undo,
            None => Purpose::Memory,
        };
        let (at, ranks) = (self.policy.elapsed(), self.cuts.ranks_in_use());
        (self.moves).add(
            Move {
                at,
                seconds,
                purpose,
                lps,
                ranks,
            },
            self.policy.shares(),
        );
    }

    /// Cuts that even out the load over this many `ranks`. `None` if they would not relieve the
    /// busiest rank, unless the aim is to use fewer ranks.
    fn cuts_for(&self, remedy: Remedy, ranks: usize, pieces: &[Vec<Piece>]) -> Option<Cuts> {
        let (cuts, greatest) = self.cuts.evened(&pieces.concat(), ranks);
        let now = pieces.iter().map(|own| self.cuts.evened(own, 1).1);
        let relieves = greatest < (1.0 - LEAST_RELIEF) * now.fold(0.0, f64::max);
        (relieves || remedy == Remedy::Gather).then_some(cuts)
    }

    /// Moves the LPs to where `cuts` puts them. Nothing changes until all ranks know that they have
    /// the memory, though a return to an earlier placement is taken to fit.
    fn move_to(
        &mut self,
        cuts: Cuts,
        is_return: bool,
        rank: &mut Rank,
    ) -> Result<MoveOutcome, Error> {
        let world = self.world;
        self.plan.mapping = self.line.mapping(&cuts);
        // A conservative mode refuses a cut through links with no delay.
        let Ok(mut placed) = placing::place(self.model, &mut self.plan, world) else {
            return Ok(MoveOutcome::Useless);
        };
        if cuts.ranks_in_use() == 1 {
            placed.channels = Channels::default();
        }
        let room = if is_return {
            u64::MAX
        } else {
            rank.take_load().limit / 2
        };
        let (shipments, departures) = pack_leavers(rank, &placed, world.size(), room / 2);
        let (arrivals, is_unpackable) = world.confer(&departures, arrivals);
        self.has_given_up |= is_unpackable;
        let fits = arrivals.is_some_and(|arrivals| match arrivals[world.rank()] {
            (0, _) => true,
            (items, bytes) => rank.bytes_to_host(&placed.placement, items, bytes) <= room,
        });
        if world.first_where(!fits).is_some() {
            return Ok(MoveOutcome::NoRoom(cuts.ranks_in_use()));
        }
        let blocks = world.swap_blocks(
            shipments
                .into_iter()
                .map(|shipment| shipment.blocks)
                .collect(),
        );
        let left = world.agree(rank.migrate(placed, &blocks))?;
        self.has_guests = cuts.gives_guests_to(world.rank(), world.size());
        self.earlier_cuts = std::mem::replace(&mut self.cuts, cuts);
        Ok(MoveOutcome::Made(world.sum(left)))
    }

    /// Where the LPs are now, and on rank 0 how they got there.
    pub(super) fn finish(self) -> (Mapping, Moves) {
        (self.line.mapping(&self.cuts), self.moves)
    }
}

/// Packs the LPs that `placed` puts on other ranks, in at most `room` bytes.
fn pack_leavers(
    rank: &mut Rank,
    placed: &Placed,
    ranks: usize,
    room: u64,
) -> (Vec<Shipment>, Departures) {
    let mut buffer = MigrationBuffer::new(&placed.placement, ranks, room);
    let fault = match rank.pack(&mut buffer) {
        Ok(findings) => findings.loss.map(Error::failed),
        Err(error) => Some(error),
    };
    let size = |(to, shipment): (usize, &Shipment)| {
        let bytes = shipment.blocks.iter().map(|block| block.len() as u64).sum();
        (shipment.items > 0).then_some((to, shipment.items, bytes))
    };
    let departures = Departures {
        sizes: (buffer.room).map(|_| {
            buffer
                .shipments
                .iter()
                .enumerate()
                .filter_map(size)
                .collect()
        }),
        fault: fault.filter(|_| buffer.room.is_some()),
    };
    (buffer.shipments, departures)
}

/// Returns the items and bytes that each rank will receive, if all had room to pack them, and
/// whether the model's LPs turned out not to be packable.
fn arrivals(all: Vec<Departures>) -> (Option<Vec<(u64, u64)>>, bool) {
    if let Some(fault) = all.iter().find_map(|departures| departures.fault.as_ref()) {
        print_warning(format_args!("the load is not balanced, as {fault}"));
        return (None, true);
    }
    let mut arrivals = vec![(0, 0); all.len()];
    for departures in all {
        let Some(sizes) = departures.sizes else {
            return (None, false);
        };
        for (to, items, bytes) in sizes {
            arrivals[to] = (arrivals[to].0 + items, arrivals[to].1 + bytes);
        }
    }
    (Some(arrivals), false)
}
