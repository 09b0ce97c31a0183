//! The total order of events, and the digest that shows it was kept.
//!
//! A key depends only on the event's parent, its sender and the seed, so every layout gives the same
//! order. It takes 32 bytes of each event.

use serde::{Deserialize, Serialize};

use crate::data::time::TimeKind;

/// A raw time and a zero-delay depth: the unit of the horizon.
///
/// An event's stamp is above its parent's, so events with one stamp cannot cause one another. Only a
/// [host](crate::hosted)'s events may share their parent's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp(u128);

impl Stamp {
    /// The stamp of `init`.
    pub(crate) const ZERO: Self = Self(0);
    /// The least stamp that an event can have.
    pub(crate) const FIRST: Self = Self(1);
    pub(crate) const NEVER: Self = Self(u128::MAX);

    #[inline]
    pub(crate) const fn new(time: u64, depth: u64) -> Self {
        Self((time as u128) << 64 | depth as u128)
    }

    #[inline]
    pub(crate) fn time(self) -> u64 {
        (self.0 >> 64) as u64
    }

    #[inline]
    pub(crate) fn depth(self) -> u64 {
        self.0 as u64
    }

    /// The least stamp above this one.
    #[inline]
    pub(crate) fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// The least stamp of an event that one with this stamp, or a later one, sends with a delay of
    /// `delay` or more. The delay is raw.
    pub(crate) fn after(self, delay: u64, kind: TimeKind) -> Self {
        if self.time() >= kind.never() {
            return Self::NEVER;
        }
        match kind.add(self.time(), delay) {
            Some(time) if time == self.time() => self.next(),
            Some(time) => Self::new(time, 0),
            None => Self::NEVER,
        }
    }
}

/// An event's place in the total order. It does not depend on the layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[repr(C)]
pub(crate) struct Key {
    pub(crate) time: u64,
    /// The zero-delay depth in the upper 48 bits, and the priority in the lower 16.
    pub(crate) order: u64,
    /// A seeded mix of the sender and its send count; for one sender, never the same twice.
    pub(crate) tie: u64,
    pub(crate) sender: u64,
}

pub(super) const PRIORITY_BITS: u32 = 16;

impl Key {
    pub(crate) const NEVER: Self = Self {
        time: u64::MAX,
        order: u64::MAX,
        tie: u64::MAX,
        sender: u64::MAX,
    };

    /// Stands for the `init` of `lp`: before every event, and in LP order.
    #[inline]
    pub(crate) fn init(lp: u64) -> Self {
        Self {
            sender: lp,
            ..Self::least_at(Stamp::ZERO)
        }
    }

    /// The least key that has this stamp.
    pub(crate) fn least_at(stamp: Stamp) -> Self {
        if stamp == Stamp::NEVER {
            return Self::NEVER;
        }
        Self {
            time: stamp.time(),
            order: stamp.depth().saturating_mul(1 << PRIORITY_BITS),
            tie: 0,
            sender: 0,
        }
    }

    /// The least key above that of this event.
    pub(crate) fn next(self) -> Self {
        let sender = self.sender.saturating_add(1);
        Self { sender, ..self }
    }

    /// The key of the event that `sender`, while handling this one, makes as its `count`th.
    #[inline(always)]
    pub(crate) fn child(
        &self,
        time: u64,
        priority: i16,
        sender: u64,
        count: u64,
        seed: u64,
    ) -> Self {
        let depth = if time == self.time {
            self.depth() + 1
        } else {
            0
        };
        let place = sender.wrapping_mul(ODD[0]).wrapping_add(count);
        Self {
            time,
            order: depth << PRIORITY_BITS | u64::from(priority as u16 ^ 0x8000),
            tie: stir(place.wrapping_add(seed)),
            sender,
        }
    }

    #[inline]
    pub(crate) fn depth(&self) -> u64 {
        self.order >> PRIORITY_BITS
    }

    #[inline]
    pub(crate) fn stamp(&self) -> Stamp {
        Stamp::new(self.time, self.depth())
    }

    /// What this event adds to the digest, as the `ordinal`th of `lp`. `tie` stands for the sender.
    #[inline(always)]
    pub(crate) fn digest(&self, lp: u64, ordinal: u64) -> u64 {
        let place = lp.wrapping_mul(ODD[0]).wrapping_add(ordinal) ^ self.tie;
        let when = self.order.wrapping_mul(ODD[2]).wrapping_add(self.time);
        let product = u128::from(place.wrapping_mul(ODD[1]) ^ when) * u128::from(ODD[0]);
        product as u64 ^ (product >> 64) as u64
    }
}

const ODD: [u64; 3] = [
    0x9e37_79b9_7f4a_7c15,
    0xbf58_476d_1ce4_e5b9,
    0x94d0_49bb_1331_11eb,
];

/// Scrambles a word, one to one, well enough in the upper bits that decide an order.
#[inline(always)]
fn stir(mut word: u64) -> u64 {
    word = word.wrapping_mul(ODD[1]);
    (word ^ word >> 32).wrapping_mul(ODD[2])
}

/// Scrambles all bits of a word, one to one (the SplitMix64 finaliser).
#[inline(always)]
pub fn mix(mut word: u64) -> u64 {
    word = (word ^ word >> 30).wrapping_mul(ODD[1]);
    word = (word ^ word >> 27).wrapping_mul(ODD[2]);
    word ^ word >> 31
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depth_comes_before_priority_and_lower_priorities_first() {
        let parent = Key::init(0).child(5, i16::MAX, 0, 0, 0);
        let [low, normal] = [-1, 0].map(|priority| Key::init(1).child(5, priority, 1, 0, 0));
        let child = parent.child(5, i16::MIN, 0, 1, 0);
        assert!([low, normal, parent, child].is_sorted());
        assert_eq!(child.stamp(), parent.stamp().after(0, TimeKind::Ticks));
    }

    #[test]
    fn counters_past_32_bits_stay_distinct() {
        let (big, root) = (1 << 32, Key::init(0));
        let deep = Key::least_at(Stamp::new(5, big - 1)).child(5, 0, 0, 0, 0);
        assert_eq!(deep.depth(), big);
        assert_ne!(root.child(1, 0, 0, 0, 0), root.child(1, 0, 0, big, 0));
        assert_ne!(
            root.child(1, 0, 0, 0, 0).tie,
            root.child(1, 0, big, 0, 0).tie
        );
        assert_ne!(deep.digest(0, 0), deep.digest(0, big));
        assert_ne!(deep.digest(0, 0), deep.digest(big, 0));
    }
}
