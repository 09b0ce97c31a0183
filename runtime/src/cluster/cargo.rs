//! The payloads of the test cluster's model. Each is made from one word, its *label*.

use super::dice::Dice;
use crate::event::key::mix;

/// It takes three packets.
pub(super) const LARGEST: usize = 70_000;

/// How long a model's payloads are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cargo {
    None,
    /// From 0 to 63 bytes.
    Small,
    /// One in 16 has up to a few pieces, and one in 256 all but the largest size.
    Mixed,
}

impl Cargo {
    pub(super) fn generate(dice: &mut Dice) -> Self {
        dice.pick(&[Self::None, Self::None, Self::Small, Self::Mixed])
    }

    /// Labels that differ only in the lowest bit give one length.
    pub(super) fn len(self, label: u64) -> usize {
        let word = mix(label >> 1) as usize;
        match self {
            Self::None => 0,
            Self::Mixed if word.is_multiple_of(256) => LARGEST - (word >> 8) % 2,
            Self::Mixed if word.is_multiple_of(16) => (word >> 8) % 9000,
            _ if word.is_multiple_of(3) => 0,
            _ => (word >> 8) % 64,
        }
    }

    /// The label's lowest bit shows only in the last byte.
    pub(super) fn bytes(self, label: u64) -> Vec<u8> {
        let len = self.len(label);
        // A prime period, so that a piece out of place shows.
        let period = (0..len.min(61) as u64).map(|place| mix((label >> 1) ^ place) as u8);
        let mut bytes = Vec::from_iter(period).repeat(len.div_ceil(61));
        bytes.truncate(len);
        if let Some(last) = bytes.last_mut() {
            *last ^= label as u8 & 1;
        }
        bytes
    }
}

/// 0 for an empty payload.
pub(super) fn checksum(payload: &[u8]) -> u64 {
    use std::hash::BuildHasher;
    match payload {
        [] => 0,
        _ => rustc_hash::FxBuildHasher.hash_one(payload),
    }
}
