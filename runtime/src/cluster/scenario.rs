//! A layout, a model and options, all from one seed.

use super::dice::Dice;
use super::rules::{Mishap, Rules};
use super::study::Study;
use super::survey::Survey;
use crate::{Cancellation, GroupSize, GvtScope, Mapping, Options, Synch};

#[derive(Clone, Debug)]
pub(super) struct Scenario {
    pub(super) seed: u64,
    pub(super) rules: Rules,
    pub(super) options: Options,
    /// Each rank's node.
    pub(super) nodes: Vec<usize>,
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
    /// If this run is a branch of the one before: its seed.
    pub(super) branch_seed: Option<u64>,
    pub(super) is_traced: bool,
    /// A rank asks for a pause once in about so many ticks.
    pub(super) pause_odds: Option<u64>,
    /// Usually at most this long passes between two readings of a clock.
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
        rules.study = Study::generate(&mut Dice::new(seed << 1), step * rules.fuel / 2);
        let mut scenario = Self::for_rules(seed, rules, dice);
        if dice.one_in(4) {
            scenario.writes_output |= dice.one_in(2);
            scenario.add_earlier_runs(dice);
        }
        scenario
    }

    /// Makes some of the scenarios that are one run into a branch, and has some traced.
    pub(super) fn with_branch_or_trace(mut self) -> Self {
        let dice = &mut Dice::new(self.seed.rotate_left(32));
        if self.earlier.is_empty() && dice.one_in(8) {
            self.writes_output |= dice.one_in(2);
            self.make_branch(dice);
        }
        self.is_traced = self.earlier.is_empty() && dice.one_in(10);
        self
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
        options.moves_by_starting_again = Dice::new(!scatter).one_in(3);
        options.batch = dice.pick(&[None, Some(1), Some(3), Some(50)]);
        options.gvt_interval = dice.pick(&[None, Some(1), Some(20)]);
        if dice.one_in(8) {
            options = options.max_opt_lookahead(dice.within(0..=rules.spread * 3));
        }
        if dice.one_in(3) {
            options = options.end(dice.within(0..=(rules.spread + rules.lookahead) * 20));
        }
        if dice.one_in(5) {
            options = options.gvt(GvtScope::Flat);
        }
        Self {
            seed,
            nodes: (0..ranks).map(|_| dice.index(nodes)).collect(),
            queue_limit: dice.pick(&[1, 5, 4096, 4096]),
            tight_memory: dice.one_in(2),
            writes_output: dice.one_in(4),
            interrupt_at: dice.one_in(8).then(|| dice.within(0..=300 * ranks)),
            tick_nanos: dice.pick(&[1, 1000, 20_000, 3_000_000]),
            pause_odds: dice.pick(&[None, None, None, Some(30 * ranks), Some(300 * ranks)]),
            hurry_after: None,
            hurries_in_sample: false,
            kill_at: None,
            earlier: Vec::new(),
            branch_seed: None,
            is_traced: false,
            hostile: true,
            rules,
            options,
        }
    }
}
