//! Load balancing: the reviews at which ranks compare their loads, and the moves that follow.

mod policy;

use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

use self::policy::{Aim, Policy, Remedy, Span};
use super::watch::Watch;
use super::world::World;
use crate::console::print_warning;
use crate::engine::gauge::Load;
use crate::engine::movable::{Luggage, Movable, Placed};
use crate::gvt::report::{Flag, Flags, Report};
use crate::links::channels::Channels;
use crate::placement::line::{Cuts, Line, Piece};
use crate::report::monitor::Stage;
use crate::report::moves::{Move, Moves, Purpose};
use crate::{Error, Mapping};

/// Reviews are at least this far apart, and this many events for each rank in use.
const LEAST_GAP: Duration = Duration::from_millis(1);
const LEAST_EVENTS: u64 = 100;
/// The gap is a part of the run so far, up to this. It is a quarter as long if a move may be near.
const LONGEST_GAP: Duration = Duration::from_millis(200);
/// An even load must take this share off the busiest rank's.
const LEAST_RELIEF: f64 = 0.05;

/// Finds this rank's part under a mapping. Every rank must call it.
pub(super) type Placer<'a> = &'a dyn Fn(Mapping) -> Result<Placed, Error>;

/// What a rank brings to a review, in seconds since the last one.
#[derive(Serialize, Deserialize)]
struct Account {
    load: Load,
    on_core: f64,
    /// What the last review took here.
    review: f64,
}

/// What a rank brings to a move.
#[derive(Serialize, Deserialize)]
struct Packed {
    /// Each rank that it sends to, with the items and their bytes. `None` if they did not fit.
    lots: Option<Vec<(usize, u64, u64)>>,
    fault: Option<Error>,
}

/// Why a move was not made.
enum Refusal {
    Useless,
    /// On so many ranks.
    NoRoom(usize),
}

pub(super) struct Balancer<'a> {
    line: Line,
    place: Placer<'a>,
    cuts: Cuts,
    earlier_cuts: Cuts,
    has_guests: bool,
    /// Once LPs could not be packed, or had to go home, they stay.
    has_given_up: bool,
    /// When the span began, by the wall clock and by this thread's.
    since: Option<(Instant, Duration)>,
    review_cost: Duration,
    /// The rank's useful time since it began to probe.
    probed: f64,
    /// The rest is rank 0's.
    is_root: bool,
    policy: Policy,
    gap: Duration,
    events_at_review: u64,
    aim: Option<Aim>,
    moves: Moves,
}

fn time_on_core() -> Duration {
    clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map_or(Duration::ZERO, Duration::from)
}

impl<'a> Balancer<'a> {
    pub(super) fn new(line: Line, place: Placer<'a>, (rank, ranks): (usize, usize)) -> Self {
        Self {
            line,
            place,
            cuts: Cuts::at_home(ranks),
            earlier_cuts: Cuts::at_home(ranks),
            has_guests: false,
            has_given_up: false,
            since: None,
            review_cost: Duration::ZERO,
            probed: 0.0,
            is_root: rank == 0,
            policy: Policy::new(),
            gap: LEAST_GAP,
            events_at_review: 0,
            aim: None,
            moves: Moves::default(),
        }
    }

    /// Whether to ask for a review, now that `round` has ended and events run.
    pub(super) fn wants_review(&mut self, round: &Report, now: Instant) -> bool {
        let (start, _) = *self.since.get_or_insert_with(|| (now, time_on_core()));
        let events = round.processed - round.rolled_back;
        let enough = self.events_at_review + LEAST_EVENTS * self.cuts.ranks_in_use() as u64;
        let is_free = self.is_root && self.aim.is_none() && !self.has_given_up;
        let wants = is_free && now >= start + self.gap && events >= enough;
        if wants {
            // Until the review begins a new span, the request stands.
            (self.events_at_review, self.gap) = (events, LONGEST_GAP);
        }
        wants
    }

    /// What to ask for a pause for, if anything.
    pub(super) fn wants_pause(&self, is_crowded: impl FnOnce() -> bool) -> Option<Flag> {
        match self.has_guests && !self.has_given_up && is_crowded() {
            true => Some(Flag::Homeward),
            false => self.aim.map(|_| Flag::Move),
        }
    }

    /// Starts a span, and returns the last one's load, length and time on the core.
    fn lap(&mut self, rank: &mut dyn Movable) -> (Load, Duration, Duration) {
        let now = (Instant::now(), time_on_core());
        let (start, on_core) = self.since.replace(now).unwrap_or(now);
        (
            rank.take_load(),
            now.0 - start,
            now.1.saturating_sub(on_core),
        )
    }

    /// Returns how long it took.
    pub(super) fn review(&mut self, rank: &mut dyn Movable, world: &impl World) -> Duration {
        let (mut load, length, on_core) = self.lap(rank);
        load.useful = load.useful.min(on_core.as_secs_f64());
        self.probed += load.useful;
        let account = Account {
            load,
            on_core: on_core.as_secs_f64(),
            review: self.review_cost.as_secs_f64(),
        };
        let probes = world.confer(&account, |accounts| self.consider(length, &accounts));
        rank.set_probing(probes);
        self.probed *= f64::from(probes);
        self.review_cost = self.lap(rank).1;
        self.review_cost
    }

    /// Returns whether ranks are to probe.
    fn consider(&mut self, length: Duration, accounts: &[Account]) -> bool {
        let (seconds, in_use) = (length.as_secs_f64().max(1e-9), self.cuts.ranks_in_use());
        let on_cores: f64 = accounts[..in_use]
            .iter()
            .map(|account| account.on_core)
            .sum();
        let span = Span {
            seconds,
            loads: accounts.iter().map(|account| account.load).collect(),
            shares_cores: on_cores < 0.8 * seconds * in_use as f64,
        };
        let was_on_trial = self.policy.is_on_trial();
        if self.aim.is_none() && !self.has_given_up {
            self.aim = self.policy.review(&span, in_use);
        }
        if was_on_trial && !self.policy.is_on_trial() {
            self.moves.note_outcome(self.policy.shares());
        }
        // The rank that came last has waited for no other.
        let cost = (accounts.iter().map(|account| account.review)).fold(seconds, f64::min);
        let calm = (self.policy.elapsed() / 4.0).min(LONGEST_GAP.as_secs_f64().max(400.0 * cost));
        let is_near = self.policy.is_wary() || self.policy.is_on_trial();
        let gap = if is_near {
            (calm / 4.0).max(10.0 * cost)
        } else {
            calm.max(50.0 * cost)
        };
        self.gap = Duration::from_secs_f64(gap).max(LEAST_GAP);
        self.policy.is_wary() || matches!(self.aim, Some(Aim::Try(..)))
    }

    /// Moves LPs, if the pause with these `flags` is for that. An error must fail the run.
    pub(super) fn serve(
        &mut self,
        flags: Flags,
        rank: &mut dyn Movable,
        (world, watch): (&impl World, &Watch),
    ) -> Result<(), Error> {
        // The pause is no part of any span.
        self.lap(rank);
        let goes_home = flags.has(Flag::Homeward);
        if !goes_home && !flags.has(Flag::Move) {
            return Ok(());
        }
        if watch.is_kept_by(world.rank()) {
            watch.monitor().enter(Stage::Moving);
        }
        let (aim, at_home) = (self.aim.take(), Cuts::at_home(world.size()));
        let pieces = self
            .line
            .pieces(rank.probes(), std::mem::take(&mut self.probed));
        rank.set_probing(false);
        let (cuts, is_return) = world.confer(&pieces, |pieces| match aim {
            Some(Aim::Try(remedy, ranks)) if !goes_home => {
                (self.cuts_for(remedy, ranks, &pieces), false)
            }
            Some(Aim::Undo) if !goes_home => (Some(self.earlier_cuts.clone()), true),
            _ => (Some(at_home), true),
        });
        self.has_given_up |= goes_home;
        let outcome = match cuts.filter(|cuts| *cuts != self.cuts) {
            Some(cuts) => self.move_to(cuts, is_return, rank, world)?,
            None => Err(Refusal::Useless),
        };
        let seconds = self.lap(rank).1.as_secs_f64();
        match outcome {
            _ if !self.is_root => {}
            Ok(lps) => {
                self.policy.note_move(seconds);
                let purpose = match aim {
                    _ if goes_home => Purpose::Memory,
                    Some(Aim::Try(Remedy::Even, _)) => Purpose::Even,
                    Some(Aim::Try(Remedy::Gather, _)) => Purpose::Gather,
                    Some(Aim::Try(Remedy::Spread, _)) => Purpose::Spread,
                    _ => Purpose::Undo,
                };
                let (at, ranks) = (self.policy.elapsed(), self.cuts.ranks_in_use());
                self.moves.add(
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
            Err(Refusal::Useless) => self.policy.note_refusal(seconds, None),
            Err(Refusal::NoRoom(ranks)) => self.policy.note_refusal(seconds, Some(ranks)),
        }
        Ok(())
    }

    fn cuts_for(&self, remedy: Remedy, ranks: usize, pieces: &[Vec<Piece>]) -> Option<Cuts> {
        let (cuts, greatest) = self.cuts.evened(&pieces.concat(), ranks);
        let now = pieces.iter().map(|own| self.cuts.evened(own, 1).1);
        let relieves = greatest < (1.0 - LEAST_RELIEF) * now.fold(0.0, f64::max);
        (relieves || remedy == Remedy::Gather).then_some(cuts)
    }

    /// Returns how many LPs moved. Memory is not checked for a return to an earlier placement.
    fn move_to(
        &mut self,
        cuts: Cuts,
        is_return: bool,
        rank: &mut dyn Movable,
        world: &impl World,
    ) -> Result<Result<u64, Refusal>, Error> {
        // A conservative mode refuses a cut through links with no delay.
        let Ok(mut placed) = (self.place)(self.line.mapping(&cuts)) else {
            return Ok(Err(Refusal::Useless));
        };
        if cuts.ranks_in_use() == 1 {
            placed.channels = Channels::default();
        }
        let room = if is_return {
            u64::MAX
        } else {
            rank.take_load().limit / 2
        };
        let mut luggage = Luggage::new(&placed.placement, world.size(), room / 2);
        let fault = match rank.pack_into(&mut luggage) {
            Ok(findings) => findings.loss.map(Error::failed),
            Err(error) => Some(error),
        };
        let Luggage {
            lots, room: left, ..
        } = luggage;
        let bytes = |blocks: &[Vec<u8>]| blocks.iter().map(|block| block.len() as u64).sum();
        let sizes =
            (lots.iter().enumerate()).map(|(to, (items, blocks))| (to, *items, bytes(blocks)));
        let packed = Packed {
            lots: left.map(|_| sizes.filter(|size| size.1 > 0).collect()),
            fault: fault.filter(|_| left.is_some()),
        };
        let (arrivals, is_unpackable) = world.confer(&packed, arrivals);
        self.has_given_up |= is_unpackable;
        let fits = arrivals.is_some_and(|arrivals| match arrivals[world.rank()] {
            (0, _) => true,
            (items, bytes) => rank.bytes_to_host(&placed.placement, items, bytes) <= room,
        });
        if !world.confer(&fits, |all| all.iter().all(|&fits| fits)) {
            return Ok(Err(Refusal::NoRoom(cuts.ranks_in_use())));
        }
        let blocks = world.swap_blocks(lots.into_iter().map(|lot| lot.1).collect());
        let left = rank.settle(placed, &blocks);
        self.has_guests = cuts.gives_guests_to(world.rank(), world.size());
        self.earlier_cuts = std::mem::replace(&mut self.cuts, cuts);
        world
            .confer(&left, |all| all.into_iter().sum::<Result<u64, Error>>())
            .map(Ok)
    }

    /// Where the LPs are now, and on rank 0 how they got there.
    pub(super) fn finish(self) -> (Mapping, Moves) {
        (self.line.mapping(&self.cuts), self.moves)
    }
}

/// The items and bytes that come to each rank, if all could pack; and whether the model could not.
fn arrivals(all: Vec<Packed>) -> (Option<Vec<(u64, u64)>>, bool) {
    if let Some(fault) = all.iter().find_map(|packed| packed.fault.as_ref()) {
        print_warning(format_args!("the load is not balanced, as {fault}"));
        return (None, true);
    }
    let mut arrivals = vec![(0, 0); all.len()];
    for packed in all {
        let Some(lots) = packed.lots else {
            return (None, false);
        };
        for (to, items, bytes) in lots {
            arrivals[to] = (arrivals[to].0 + items, arrivals[to].1 + bytes);
        }
    }
    (Some(arrivals), false)
}
