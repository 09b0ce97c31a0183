//! A layout, a model and options, all from one seed; and the ranks that they describe.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use nodewarp_shmpool::{Layout as PoolLayout, Pool};

use super::dice::Dice;
use super::network::{Endpoint, Network};
use super::tangle::{Rules, Tangle};
use crate::engine::{Plan, Rank, Wiring};
use crate::event::store::PoolPort;
use crate::gvt::{self, Seat};
use crate::launch::layout::{Layout, Site, list_of, partition, place_in};
use crate::model::mapping::Placement;
use crate::output::file::OutputFile;
use crate::{GroupSize, Mapping, Options, Synch};

#[derive(Debug)]
pub(super) struct Scenario {
    pub(super) seed: u64,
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
    /// Whether ranks stall and the network misbehaves.
    pub(super) hostile: bool,
}

impl Scenario {
    pub(super) fn generate(seed: u64) -> Self {
        let dice = &mut Dice::new(seed);
        let most_ranks = if dice.one_in(40) {
            64
        } else {
            dice.pick(&[3, 5, 5, 12])
        };
        let (ranks, nodes) = (dice.within(1..=most_ranks), dice.pick(&[1, 1, 2, 3, 8]));
        let rules = Rules::generate(dice);
        let conservative = rules.lookahead > 0 && dice.one_in(3);
        let optimistic = dice.pick(&[
            Synch::Optimistic,
            Synch::Optimistic,
            Synch::OptimisticRealtime,
        ]);
        let scatter = dice.word();
        let mapping = match dice.index(3) {
            0 => Mapping::block(),
            1 => Mapping::round_robin(),
            _ => Mapping::custom(move |lp, ranks| Dice::new(lp ^ scatter).index(ranks)),
        };
        let mut options = Options::new()
            .synch(if conservative {
                Synch::Conservative
            } else {
                optimistic
            })
            .mapping(mapping)
            .group_size(GroupSize::Ranks(dice.pick(&[1, 2, 3, 64, 64])));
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
            hostile: true,
            rules,
            options,
        }
    }

    /// Connects the ranks as a launch would, with the test's transport.
    pub(super) fn build<'m>(
        &self,
        model: &'m Tangle,
        plan: &Plan<u64>,
        memory_limit: usize,
        output: Option<&Path>,
        mut repeated_commits: Vec<Vec<u64>>,
    ) -> (Vec<Rank<'m, Tangle>>, Rc<RefCell<Network>>) {
        let ranks = self.nodes.len();
        let site = |&node| Site {
            node,
            ..Site::default()
        };
        let layout = Layout::new(
            &Vec::from_iter(self.nodes.iter().map(site)),
            self.options.group_size,
        );
        let boards = if self.flat_gvt {
            partition(0..ranks, |rank| rank)
        } else {
            layout.nodes
        };
        let words = Vec::from_iter(boards.iter().map(|mates| gvt::private_board(mates.len())));
        let pools = Vec::from_iter(layout.groups.iter().map(|group| {
            let shape = PoolLayout::new(group.len(), Rank::<Tangle>::slot_capacity(memory_limit));
            let make = || Arc::new(Pool::for_threads(shape.queue_limit(self.queue_limit)).unwrap());
            (group.len() > 1).then(make)
        }));
        let network = Network::new(!self.seed, ranks, boards.len(), self.hostile);
        repeated_commits.resize(ranks, Vec::new());
        let build = |(rank, repeated_commits)| {
            let (group, board) = (list_of(&layout.groups, rank), list_of(&boards, rank));
            let member = place_in(&layout.groups[group], rank);
            let open = |path| {
                OutputFile::open("--output", path)
                    .unwrap()
                    .cleared()
                    .unwrap()
            };
            let wiring = Wiring {
                rank,
                placement: Placement::new(&plan.mapping, self.rules.lps, rank, ranks).unwrap(),
                group: layout.groups[group].clone(),
                pool: pools[group]
                    .clone()
                    .map(|pool| PoolPort::new(pool, member).unwrap()),
                transport: Box::new(Endpoint::new(&network, rank)),
                seat: Seat {
                    words: words[board].clone(),
                    seat: place_in(&boards[board], rank),
                    seats: boards[board].len(),
                    boards: boards.len(),
                },
                memory_limit,
                output: output.filter(|_| rank == 0).map(open),
                repeated_commits,
            };
            Rank::new(model, plan, wiring)
        };
        (
            repeated_commits
                .into_iter()
                .enumerate()
                .map(build)
                .collect(),
            network,
        )
    }
}
