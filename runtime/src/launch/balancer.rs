//! Load balancing: the reviews at which ranks compare their loads, and the moves of LPs that follow.
//!
//! A review needs no pause, and costs one reduction. Rank 0 gives the loads to the
//! [policy](crate::tuning::balance), and if that wants a move, asks all ranks to pause for it. LPs that
//! cannot be packed move by a new attempt, which repeats the run so far with the new mapping.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::migration::{Migration, migrate};
use super::placing;
use super::watch::Watch;
use super::world::World;
use crate::Error;
use crate::clock::Clock;
use crate::engine::any_model::AnyModel;
use crate::engine::{MoveBy, Placed, Plan, Rank};
use crate::gvt::report::{Flag, Flags, Report};
use crate::placement::line::{Cuts, Line, Piece};
use crate::placement::remedies::total;
use crate::report::monitor::Stage;
use crate::report::moves::{Move, Moves, Purpose};
use crate::tuning::balance::{BalancePolicy, Decision, LEAST_RELIEF, Outlook, Remedy, Span};
use crate::tuning::load::{Load, Loads};

/// What some ranks report at a review. Times are in seconds, and cover the span since the last review.
#[derive(Serialize, Deserialize)]
struct Account {
    loads: Loads,
    /// Of the ranks in use.
    on_cores: f64,
    /// The least that the last review took on a rank. That is its true cost, as the rank that came last
    /// waited for no other.
    review: f64,
}

impl Account {
    fn merge(self, other: Self) -> Self {
        Self {
            loads: self.loads.merge(other.loads),
            on_cores: self.on_cores + other.on_cores,
            review: self.review.min(other.review),
        }
    }
}

/// When a span began: by the wall clock, by this rank's time on a core, and by GVT's raw time.
#[derive(Clone, Copy)]
struct SpanStart {
    wall: Instant,
    on_core: Duration,
    gvt: u64,
}

pub(super) struct Balancer<'a> {
    model: &'a dyn AnyModel,
    world: &'a dyn World,
    clock: Clock,
    /// Its mapping is that of `cuts`.
    plan: Plan,
    line: Line,
    cuts: Cuts,
    earlier_cuts: Cuts,
    /// The cuts for the next attempt and what led to them, once this one has been asked to stop.
    next_attempt: Option<(Cuts, Option<Decision>)>,
    attempt_start: Instant,
    /// How long it took to place the LPs, which a move has to do again.
    placing: Duration,
    /// Balancing ends for good once LPs could not be packed, or had to move back for lack of
    /// memory.
    has_given_up: bool,
    span: Option<SpanStart>,
    review_cost: Duration,
    /// The rank's useful seconds since it began to probe.
    probed: f64,
    /// Its share of useful time in the last span, and on rank 0 every rank's before the last move.
    share: f64,
    shares: Vec<f64>,
    // Only rank 0 uses the rest.
    policy: BalancePolicy,
    has_asked_for_review: bool,
    decision: Option<Decision>,
    moves: Moves,
}

impl<'a> Balancer<'a> {
    /// The LPs have been `placed` since the `start` of the first attempt.
    pub(super) fn new(
        model: &'a dyn AnyModel,
        plan: &Plan,
        placed: &Placed,
        world: &'a dyn World,
        start: Instant,
    ) -> Self {
        Self {
            model,
            world,
            clock: world.clock(),
            plan: plan.clone(),
            line: Line::new(plan.mapping.clone(), placed.placement.clone()),
            cuts: Cuts::at_home(plan.ranks),
            earlier_cuts: Cuts::at_home(plan.ranks),
            next_attempt: None,
            attempt_start: start,
            placing: placed.took,
            has_given_up: false,
            span: None,
            review_cost: Duration::ZERO,
            probed: 0.0,
            share: 0.0,
            shares: Vec::new(),
            policy: BalancePolicy::new(plan.moves == Some(MoveBy::StartingAgain)),
            has_asked_for_review: false,
            decision: None,
            moves: Moves::default(),
        }
    }

    /// Asks for a review or a move if one is due, now that `round` has ended.
    pub(super) fn ask_for_meetings(&mut self, rank: &mut Rank, round: &Report, now: Instant) {
        if self.next_attempt.is_some() {
            return;
        }
        if !self.has_given_up
            && rank.is_memory_nearly_full()
            && self.cuts.gives_guests_to(self.world.rank())
        {
            rank.ask_for_pause(Flag::UndoMigration);
        } else if self.decision.is_some() {
            rank.ask_for_pause(Flag::Migration);
        } else if let Some(span) = self.span {
            if !self.has_asked_for_review
                && !self.has_given_up
                && self.world.rank() == 0
                && (self.policy).wants_review(
                    now - span.wall,
                    round.events_kept(),
                    self.cuts.ranks_in_use(),
                )
            {
                self.has_asked_for_review = true;
                rank.ask_for_review();
            }
        } else if rank.gvt().time() >= self.plan.committed_below {
            // A new attempt is judged from where the last one ended.
            self.next_span(rank);
        }
    }

    /// Starts a span. Returns the last one's load, its length, and the rank's time on a core in it.
    fn next_span(&mut self, rank: &mut Rank) -> (Load, Duration, Duration) {
        let now = SpanStart {
            wall: self.clock.now(),
            on_core: self.clock.time_on_core(),
            gvt: rank.gvt().time(),
        };
        let start = self.span.replace(now).unwrap_or(now);
        (
            rank.take_load(),
            now.wall - start.wall,
            now.on_core.saturating_sub(start.on_core),
        )
    }

    pub(super) fn review(&mut self, rank: &mut Rank, watch: &Watch) {
        let outlook = self.outlook(rank, watch);
        let (mut load, length, on_core) = self.next_span(rank);
        load.useful = load.useful.min(on_core.as_secs_f64());
        self.probed += load.useful;
        self.share = load.work() / length.as_secs_f64().max(1e-9);
        let world = self.world;
        let account = Account {
            loads: Loads::of(world.rank(), load),
            on_cores: on_core.as_secs_f64() * f64::from(world.rank() < self.cuts.ranks_in_use()),
            review: self.review_cost.as_secs_f64(),
        };
        let (probes, ends_trial) = world.confer_merged(account, Account::merge, |all| {
            self.consider(length, outlook, &all)
        });
        if ends_trial {
            world.confer(&{ self.share }, |shares| self.moves.note_outcome(&shares));
        }
        rank.set_probing(probes);
        rank.throttle.set_move_on_trial(self.policy.is_on_trial());
        self.probed *= f64::from(probes);
        self.has_asked_for_review = false;
        self.review_cost = self.next_span(rank).1;
    }

    fn outlook(&self, rank: &Rank, watch: &Watch) -> Outlook {
        let (rules, gvt, now) = (&self.plan.rules, rank.gvt().time(), self.clock.now());
        let repeated = match self.plan.moves {
            Some(MoveBy::StartingAgain) => now - self.attempt_start,
            _ => self.placing,
        };
        Outlook {
            advance: rules
                .time
                .distance(self.span.map_or(gvt, |span| span.gvt), gvt),
            time_left: (rules.end_time()).map(|end| rules.time.distance(gvt, end)),
            seconds_left: watch.time_left(now).map(|left| left.as_secs_f64()),
            repeated: repeated.as_secs_f64(),
        }
    }

    /// Gives the loads to the policy, on rank 0. Returns whether the ranks should probe the cost of
    /// their LPs, and whether a move has been judged.
    fn consider(&mut self, length: Duration, outlook: Outlook, all: &Account) -> (bool, bool) {
        let span = Span {
            seconds: length.as_secs_f64().max(1e-9),
            loads: all.loads,
            on_cores: all.on_cores,
            review_cost: all.review,
            outlook,
        };
        let was_on_trial = self.policy.is_on_trial();
        if self.decision.is_none() && !self.has_given_up {
            self.decision = self.policy.review(&span, self.cuts.ranks_in_use());
        }
        let probes = self.policy.wants_probes() || matches!(self.decision, Some(Decision::Try(..)));
        (probes, was_on_trial && !self.policy.is_on_trial())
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
        if !goes_home && !flags.has(Flag::Migration) || self.next_attempt.is_some() {
            return Ok(());
        }
        let decision = self.decision.take().filter(|_| !goes_home);
        let pieces =
            (self.line).pieces(&self.cuts, rank.probes(), std::mem::take(&mut self.probed));
        rank.set_probing(false);
        let (cuts, is_return) = world.confer(&(pieces, self.share), |all| {
            let pieces: Vec<_>;
            (pieces, self.shares) = all.into_iter().unzip();
            match decision {
                Some(Decision::Try(remedy, ranks)) => {
                    (self.cuts_for(remedy, ranks, &pieces), false)
                }
                Some(Decision::Undo) => (Some(self.earlier_cuts.clone()), true),
                #[cfg(test)]
                None if !goes_home => (world.arbitrary_cuts(&self.line), true),
                None => (Some(Cuts::at_home(world.size())), true),
            }
        });
        self.has_given_up |= goes_home;
        let (mut moved, mut too_few) = (None, None);
        let cuts = cuts.filter(|cuts| *cuts != self.cuts);
        // A conservative mode refuses a cut through links with no delay.
        let placed = (cuts.as_ref())
            .and_then(|cuts| placing::place(self.model, &mut self.plan_for(cuts), world).ok());
        if let Some((cuts, placed)) = cuts.zip(placed) {
            if self.plan.moves == Some(MoveBy::StartingAgain) {
                self.next_attempt = Some((cuts, decision));
                rank.ask_for_stop(Flag::StartAgain);
                return Ok(());
            }
            watch.enter(world.rank(), Stage::Moving);
            // A return to an earlier placement is taken to fit.
            let room = if is_return {
                u64::MAX
            } else {
                rank.take_load().limit / 2
            };
            match migrate(rank, placed, room, world)? {
                Migration::Made(lps) => moved = Some((cuts, lps)),
                Migration::NoRoom => too_few = Some(cuts.ranks_in_use()),
                Migration::Impossible => self.has_given_up = true,
            }
        }
        let seconds = self.next_span(rank).1.as_secs_f64();
        match moved {
            Some((cuts, lps)) => self.adopt(cuts, decision, lps, seconds),
            None => self.policy.note_refusal(seconds, too_few),
        }
        (rank.throttle).set_move_on_trial(self.policy.is_on_trial() && !self.has_given_up);
        Ok(())
    }

    /// The attempt has stopped as it was asked to, at the raw `time`. Returns the plan of the next.
    pub(super) fn start_again(&mut self, time: u64) -> Plan {
        let (cuts, decision) = self.next_attempt.take().expect("it was asked to stop");
        let now = self.clock.now();
        let lost = now - std::mem::replace(&mut self.attempt_start, now);
        (
            self.plan.committed_below,
            self.span,
            self.has_asked_for_review,
        ) = (time, None, false);
        self.adopt(cuts, decision, 0, lost.as_secs_f64());
        self.plan()
    }

    /// The LPs are now where `cuts` puts them. So many `lps` were packed for that, in so many `seconds`.
    fn adopt(&mut self, cuts: Cuts, decision: Option<Decision>, lps: u64, seconds: f64) {
        self.plan = self.plan_for(&cuts);
        self.earlier_cuts = std::mem::replace(&mut self.cuts, cuts);
        self.policy.note_move(seconds);
        let purpose = match decision {
            Some(Decision::Try(Remedy::Even | Remedy::Deal, _)) => Purpose::Even,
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
            &self.shares,
        );
    }

    /// The cuts for a `remedy` on this many `ranks`. `None` if no even load would relieve the busiest rank.
    fn cuts_for(&self, remedy: Remedy, ranks: usize, pieces: &[Vec<Piece>]) -> Option<Cuts> {
        let all = self.world.size();
        match remedy {
            Remedy::Spread if self.plan.moves == Some(MoveBy::StartingAgain) => {
                Some(Cuts::at_home(all))
            }
            Remedy::Gather | Remedy::Spread => Some(self.cuts.divided(pieces, ranks)),
            Remedy::Even | Remedy::Deal => {
                let (evened, greatest) = self.cuts.evened(pieces);
                let now = pieces.iter().map(|own| total(own)).fold(0, u64::max);
                let relieves = (greatest as f64) < (1.0 - LEAST_RELIEF) * now as f64;
                relieves.then(|| match remedy {
                    Remedy::Deal => self.cuts.dealt(pieces, &self.line),
                    _ => evened,
                })
            }
        }
    }

    fn plan_for(&self, cuts: &Cuts) -> Plan {
        Plan {
            mapping: self.line.mapping(cuts),
            ranks_in_use: cuts.ranks_in_use(),
            ..self.plan.clone()
        }
    }

    /// The run's plan, with the LPs where they are now.
    pub(super) fn plan(&self) -> Plan {
        self.plan.clone()
    }

    /// On rank 0: how they got there.
    pub(super) fn moves(&self) -> Moves {
        self.moves.clone()
    }
}
