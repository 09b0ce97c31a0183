//! A layout, a model and options, all from one seed; and the ranks that they describe.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use nodewarp_shmpool::__private::Pipes;
use nodewarp_shmpool::{Layout as PoolLayout, Pool};

use super::dice::{Dice, made_up_stopwatch};
use super::network::{Endpoint, Network};
use super::rules::{Mishap, Rules, Token};
use super::survey::Survey;
use super::tangle::Tangle;
use crate::engine::movable::Placed;
use crate::engine::throttle::Need;
use crate::engine::{Plan, Rank, Wiring};
use crate::event::store::PoolPort;
use crate::gvt::{self, Seat};
use crate::launch::budget::heap_bytes_for;
use crate::launch::layout::{Layout, Site, list_of, partition, place_in};
use crate::launch::placing;
use crate::launch::plan;
use crate::output::file::OutputFile;
use crate::placement::mapping::Placement;
use crate::route::gateways::Gateways;
use crate::route::promises::Promises;
use crate::route::transport::Transport;
use crate::route::wire;
use crate::{Cancellation, Error, GroupSize, Mapping, Options, Synch};

#[derive(Debug)]
pub(super) struct Scenario {
    pub(super) seed: u64,
    pub(super) tie_seed: u64,
    pub(super) rules: Rules,
    pub(super) options: Options,
    /// Each rank's node.
    pub(super) nodes: Vec<usize>,
    pub(super) flat_gvt: bool,
    pub(super) queue_limit: usize,
    /// Whether each rank gets only the memory that the guarantee promises to be enough.
    pub(super) tight_memory: bool,
    pub(super) writes_output: bool,
    /// The scheduler's tick at which one rank is interrupted.
    pub(super) interrupt_at: Option<u64>,
    /// How many ticks later it runs out of patience.
    pub(super) hurry_after: Option<u64>,
    /// Whether a rank is stopped in a hurry just as it is about to take a sample.
    pub(super) hurries_in_sample: bool,
    /// The tick at which all ranks vanish.
    pub(super) kill_at: Option<u64>,
    /// The runs whose checkpoints this one goes on from.
    pub(super) earlier: Vec<Self>,
    /// A rank asks for a pause once in about so many ticks.
    pub(super) pause_odds: Option<u64>,
    /// Up to this long passes between two readings of the stopwatch. So each copy and each coasted
    /// event gets a cost at random, and from those follow the periods of saving and who waits.
    pub(super) tick_nanos: u64,
    /// Whether ranks stall and the network misbehaves.
    pub(super) hostile: bool,
}

impl Scenario {
    pub(super) fn generate(seed: u64) -> Self {
        let dice = &mut Dice::new(seed);
        let mut rules = Rules::generate(dice);
        let step = rules.spread + rules.lookahead + rules.links.unwrap_or(0);
        rules.survey = Survey::generate(&mut Dice::new(!seed), rules.lps, step, rules.fuel);
        // Samples curb speculation, which a second attempt needs, and those are rare.
        if matches!(rules.mishap, Some((Mishap::Panic, _))) && !seed.is_multiple_of(4) {
            rules.survey = Survey::default();
        }
        let mut scenario = Self::for_rules(seed, rules, dice);
        if dice.one_in(4) {
            scenario.writes_output |= dice.one_in(2);
            scenario.add_earlier_runs(dice);
        }
        scenario
    }

    pub(super) fn for_rules(seed: u64, rules: Rules, dice: &mut Dice) -> Self {
        let most_ranks = if dice.one_in(40) {
            64
        } else {
            dice.pick(&[3, 5, 5, 12])
        };
        let (ranks, nodes) = (dice.within(1..=most_ranks), dice.pick(&[1, 1, 2, 3, 8]));
        let conservative = [
            Synch::Conservative,
            Synch::NullMessage,
            Synch::NullMessage,
            Synch::DeadlockRecovery,
        ];
        let synch = match (rules.lookahead > 0 || rules.links.is_some()) && dice.one_in(3) {
            true => dice.pick(&conservative),
            false => dice.pick(&[
                Synch::Optimistic,
                Synch::Optimistic,
                Synch::OptimisticRealtime,
            ]),
        };
        let scatter = dice.word();
        let mapping = match dice.index(4) {
            0 => Mapping::block(),
            1 => Mapping::round_robin(),
            2 if rules.links.is_some() => Mapping::partition(),
            _ => Mapping::custom(move |lp, ranks| Dice::new(lp ^ scatter).index(ranks)),
        };
        let mut options = Options::new()
            .synch(synch)
            .cancellation(dice.pick(&[Cancellation::Aggressive, Cancellation::Lazy]))
            .mapping(mapping)
            .group_size(GroupSize::Ranks(dice.pick(&[1, 2, 3, 64, 64])));
        options.packs_by_node = Some(Dice::new(scatter).one_in(3));
        options.batch = dice.pick(&[None, Some(1), Some(3), Some(50)]);
        options.gvt_interval = dice.pick(&[None, Some(1), Some(20)]);
        if dice.one_in(8) {
            options = options.max_opt_lookahead(dice.within(0..=rules.spread * 3));
        }
        if dice.one_in(3) {
            options = options.end(dice.within(0..=(rules.spread + rules.lookahead) * 20));
        }
        Self {
            seed,
            nodes: (0..ranks).map(|_| dice.index(nodes)).collect(),
            flat_gvt: dice.one_in(5),
            queue_limit: dice.pick(&[1, 5, 4096, 4096]),
            tight_memory: dice.one_in(2),
            writes_output: dice.one_in(4),
            interrupt_at: dice.one_in(8).then(|| dice.within(0..=300 * ranks)),
            tick_nanos: dice.pick(&[1, 1000, 20_000, 3_000_000]),
            pause_odds: dice.pick(&[None, None, None, Some(30 * ranks), Some(300 * ranks)]),
            tie_seed: seed,
            hurry_after: None,
            hurries_in_sample: false,
            kill_at: None,
            earlier: Vec::new(),
            hostile: true,
            rules,
            options,
        }
    }

    /// Plans the run as a launch would. A conservative mode that the links refuse becomes optimistic.
    pub(super) fn plan(&self, model: &Tangle) -> (Plan<u64>, Vec<Placed>) {
        let mut plan = plan::resolve(model, &self.options, self.nodes.len()).unwrap();
        plan.rules.tie_seed = self.tie_seed;
        plan.stopwatch = made_up_stopwatch(self.seed, self.tick_nanos);
        if plan.mapping.is_partition() {
            plan.mapping = Mapping::of_owners(
                placing::partition(model, &plan, placing::InstantLinks::CutIfUneven).unwrap(),
            );
        }
        let placed = place(model, &plan).unwrap_or_else(|_| {
            (plan.synch, plan.fixed.rounds) = (Synch::Optimistic, Need::Steady);
            place(model, &plan).unwrap()
        });
        (plan, placed)
    }

    /// Connects the ranks as a launch would, with the test's transport.
    pub(super) fn build<'m>(
        &self,
        model: &'m Tangle,
        (plan, placed): (&Plan<u64>, Vec<Placed>),
        memory_limit: usize,
        mut output: Vec<OutputFile>,
        mut repeated_commits: Vec<Vec<u64>>,
    ) -> (Vec<Rank<'m, Tangle>>, Rc<RefCell<Network>>) {
        let ranks = self.nodes.len();
        let nodes = partition(0..ranks, |rank| self.nodes[rank]);
        let site = |&rank| Site {
            rank,
            ..Site::default()
        };
        let groups = Vec::from_iter(nodes.iter().flat_map(|node| {
            let sites = Vec::from_iter(node.iter().map(site));
            let layout = Layout::new(&sites, self.options.group_size);
            Vec::from_iter(layout.groups.iter().map(|seats| layout.ranks_at(seats)))
        }));
        let boards = match self.flat_gvt {
            true => partition(0..ranks, |rank| rank),
            false => nodes.clone(),
        };
        let words = Vec::from_iter(boards.iter().map(|mates| gvt::private_board(mates.len())));
        let pools = Vec::from_iter(groups.iter().map(|group| {
            let shape = PoolLayout::new(group.len(), Rank::<Tangle>::slot_capacity(memory_limit))
                .heap_bytes(heap_bytes_for(memory_limit / 2 * 3));
            let make = || Arc::new(Pool::for_threads(shape.queue_limit(self.queue_limit)).unwrap());
            (group.len() > 1).then(make)
        }));
        let promise_words = Vec::from_iter(
            groups
                .iter()
                .map(|group| gvt::private_words(Promises::words_for(group.len()))),
        );
        let network = Network::new(!self.seed, ranks, boards.len(), self.hostile);
        let has_gateways = plan::wants_gateways(&self.options, plan, nodes.len());
        network.borrow_mut().joins_gateways = has_gateways;
        let pipes = Vec::from_iter(nodes.iter().filter(|_| has_gateways).map(|node| {
            let shape = Pipes::layout(node.len()).queue_limit(self.queue_limit.max(5));
            [(); 2].map(|()| Arc::new(Pool::for_threads(shape).unwrap()))
        }));
        let transport = |rank| -> Box<dyn Transport> {
            let (endpoint, node) = (
                Box::new(Endpoint::new(&network, rank)),
                list_of(&nodes, rank),
            );
            let Some(pools) = pipes.get(node) else {
                return endpoint;
            };
            let seat = place_in(&nodes[node], rank);
            let pipes = pools.clone().map(|pool| Pipes::new(pool, seat).unwrap());
            Box::new(Gateways::new(
                endpoint,
                pipes,
                (rank, &nodes),
                wire::capacity::<Token>(),
            ))
        };
        repeated_commits.resize(ranks, Vec::new());
        let build = |(rank, (placed, repeated_commits)): (usize, (Placed, _))| {
            let (group, board) = (list_of(&groups, rank), list_of(&boards, rank));
            let member = place_in(&groups[group], rank);
            let wiring = Wiring {
                rank,
                promises: plan.promises_in(groups[group].len()).then(|| {
                    Promises::new(
                        &placed.channels,
                        rank,
                        &groups[group],
                        promise_words[group].clone(),
                    )
                }),
                placement: placed.placement,
                links: placed.links,
                lookahead: placed.channels.lookahead,
                group: groups[group].clone(),
                pool: pools[group]
                    .clone()
                    .map(|pool| PoolPort::new(pool, member).unwrap()),
                transport: transport(rank),
                seat: Seat {
                    words: words[board].clone(),
                    seat: place_in(&boards[board], rank),
                    seats: boards[board].len(),
                    boards: boards.len(),
                },
                memory_limit,
                output: std::mem::take(&mut output),
                repeated_commits,
            };
            Rank::new(model, plan, wiring)
        };
        (
            placed
                .into_iter()
                .zip(repeated_commits)
                .enumerate()
                .map(build)
                .collect(),
            network,
        )
    }
}

/// Every rank's part, as a launch would find it.
pub(super) fn place(model: &Tangle, plan: &Plan<u64>) -> Result<Vec<Placed>, Error> {
    let mut placed = Vec::from_iter((0..plan.ranks).map(|rank| Placed {
        placement: Placement::new(&plan.mapping, model.rules.lps, rank, plan.ranks).unwrap(),
        links: None,
        channels: placing::undeclared_channels(plan, rank),
    }));
    if plan.has_links {
        let survey = |(rank, placed): (usize, &mut Placed)| {
            let (links, outbound) = placing::survey(model, plan, &placed.placement, rank, None)?;
            placed.links = Some(links);
            Ok(outbound)
        };
        let surveys = Vec::from_iter(placed.iter_mut().enumerate().map(survey));
        let (lookahead, all) = placing::join(plan, surveys)?;
        for (rank, placed) in placed.iter_mut().enumerate() {
            placed.channels = placing::channels_of(rank, lookahead, &all);
        }
    }
    Ok(placed)
}
