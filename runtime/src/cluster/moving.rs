//! At most pauses, the line of LPs is cut anew at random, and they move.

use super::dice::Dice;
use super::scenario::place;
use super::tangle::Tangle;
use crate::Mapping;
use crate::engine::movable::{Luggage, Placed};
use crate::engine::{Plan, Rank};
use crate::links::channels::Channels;
use crate::placement::line::{Cuts, Line};

pub(super) struct Moving {
    dice: Dice,
    line: Line,
    /// With the mapping of the last move.
    plan: Plan<u64>,
    pub(super) seen: Seen,
}

/// Pauses, LPs that have moved, and moves that put all on one rank.
#[derive(Clone, Copy, Default)]
pub(super) struct Seen {
    pub(super) pauses: u64,
    pub(super) lps: u64,
    pub(super) gatherings: u64,
}

impl Moving {
    pub(super) fn new(seed: u64, plan: &Plan<u64>, placed: &[Placed], seen: Seen) -> Self {
        Self {
            dice: Dice::new(seed.rotate_left(16)),
            line: Line::new(plan.mapping.clone(), placed[0].placement.clone()),
            plan: plan.clone(),
            seen,
        }
    }

    pub(super) fn mapping(&self) -> Mapping {
        self.plan.mapping.clone()
    }

    pub(super) fn at_pause(&mut self, model: &Tangle, ranks: &mut [Rank<Tangle>]) {
        let (dice, count) = (&mut self.dice, ranks.len());
        self.seen.pauses += 1;
        if !self.plan.balances || ranks[0].pause().is_some_and(|pause| pause.is_last) {
            return;
        }
        (ranks.iter_mut()).for_each(|rank| rank.movable().set_probing(dice.one_in(2)));
        let fewer = dice.index(count) + 1;
        let in_use = dice.pick(&[1, fewer, count, count]);
        let point = |_| self.line.point(model.rules.any_lp(dice.word()));
        let cuts = Cuts::at((1..in_use).map(point).collect());
        let cuts = if dice.one_in(6) {
            Cuts::at_home(count)
        } else {
            cuts
        };
        let plan = Plan {
            mapping: self.line.mapping(&cuts),
            ..self.plan.clone()
        };
        let Ok(mut placed) = place(model, &plan) else {
            return;
        };
        if cuts.ranks_in_use() == 1 {
            (placed.iter_mut()).for_each(|placed| placed.channels = Channels::default());
            self.seen.gatherings += 1;
        }
        let mut blocks = vec![Vec::new(); count];
        for (rank, placed) in ranks.iter_mut().zip(&placed) {
            let mut luggage = Luggage::new(&placed.placement, count, u64::MAX);
            rank.pack(&mut luggage).unwrap();
            (blocks.iter_mut().zip(luggage.lots)).for_each(|(all, lot)| all.extend(lot.1));
        }
        for ((rank, placed), mut blocks) in ranks.iter_mut().zip(placed).zip(blocks) {
            blocks.reverse();
            self.seen.lps += rank.movable().settle(placed, &blocks).unwrap();
        }
        self.plan = plan;
    }
}
