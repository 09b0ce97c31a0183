//! At each pause, every rank packs some of its LPs, drops them, and takes them in again.

use super::dice::Dice;
use super::scenario::Scenario;
use super::tangle::Tangle;
use crate::Error;
use crate::engine::Rank;
use crate::engine::packed::Sink;
use crate::event::key::mix;
use crate::launch::placing::Placed;
use crate::placement::mapping::Placement;

pub(super) struct Repacking {
    dice: Dice,
    placements: Vec<Placement>,
    pub(super) blocks: usize,
}

/// Two lots of LPs, and a third that stays.
struct Lots {
    salt: u64,
    blocks: Vec<Vec<u8>>,
}

fn lot_of(lp: u64, salt: u64) -> Option<usize> {
    Some((mix(lp ^ salt) % 3) as usize).filter(|&lot| lot < 2)
}

impl Sink for Lots {
    fn lot_of(&mut self, lp: u64) -> Option<usize> {
        lot_of(lp, self.salt)
    }

    fn put(&mut self, _: usize, block: &[u8]) -> Result<(), Error> {
        self.blocks.push(block.to_vec());
        Ok(())
    }
}

impl Repacking {
    pub(super) fn new(scenario: &Scenario, placed: &[Placed]) -> Self {
        Self {
            dice: Dice::new(scenario.seed.rotate_left(16)),
            placements: placed.iter().map(|at| at.placement.clone()).collect(),
            blocks: 0,
        }
    }

    pub(super) fn at_pause(&mut self, ranks: &mut [Rank<Tangle>]) {
        for (rank, placement) in ranks.iter_mut().zip(&self.placements) {
            let (salt, blocks) = (self.dice.word(), Vec::new());
            let mut lots = Lots { salt, blocks };
            rank.pack(&mut lots).unwrap();
            self.blocks += lots.blocks.len();
            lots.blocks.reverse();
            let leaves = |lp| lot_of(lp, salt).is_some();
            (rank.rehouse(&leaves, placement, &mut lots.blocks.iter())).unwrap();
        }
    }
}
