//! The optional rules for the order of events at one time.
//!
//! They are applied to a key when it is made, so comparing keys costs the same under any rules. Sends
//! then take the slower, checked path.

use super::key::{Key, PRIORITY_BITS, mix};

/// With [`Order::priority_first`], a stamp's depth has the priority above this many bits.
const CHAIN_BITS: u32 = 32;
/// With [`Order::fifo`], a tie has the sender's count of sends in this many low bits.
pub(crate) const COUNT_BITS: u32 = 44;

/// How events of one time are ordered. See [`Model::order`](crate::Model::order).
///
/// By default, an event sent with zero delay runs after all of its parent's generation; then lower
/// priorities run first; and what is still tied runs in a seeded order. Whatever the rules, a child
/// never runs before its parent, and the order does not depend on the layout.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Order {
    fifo: bool,
    priority_first: bool,
}

impl Order {
    /// The default rules.
    pub fn new() -> Self {
        Self::default()
    }

    /// Events that one LP sends for one time, with one priority, run in the order in which it sent
    /// them. Senders still come in a seeded order.
    pub fn fifo(mut self) -> Self {
        self.fifo = true;
        self
    }

    /// Priority outranks the generation: an urgent event's urgent zero-delay child runs
    /// before a less urgent event that was already waiting. A child that is more urgent than its
    /// parent counts as only that urgent.
    pub fn priority_first(mut self) -> Self {
        self.priority_first = true;
        self
    }

    /// Applies the rules to `key`, which [`Key::child`] gave for these arguments.
    #[inline]
    pub(crate) fn adjust(self, mut key: Key, count: u64, seed: u64) -> Key {
        if self.fifo {
            let sender = mix(mix(key.sender ^ seed).wrapping_add(key.time));
            key.tie = sender << COUNT_BITS | count & ((1 << COUNT_BITS) - 1);
        }
        if self.priority_first {
            // The depth stays above the parent's, so all that holds for stamps still does.
            let priority = u64::from(key.order as u16);
            key.order = key.depth().max(priority << CHAIN_BITS) << PRIORITY_BITS | priority;
        }
        key
    }
}

/// How long the zero-delay chain is that leads to an event of this depth, under any rules.
pub(crate) fn chain_length(depth: u64) -> u64 {
    depth & ((1 << CHAIN_BITS) - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn child(order: Order, parent: Key, time: u64, priority: i16, count: u64) -> Key {
        order.adjust(parent.child(time, priority, 3, count, 9), count, 9)
    }

    #[test]
    fn priority_outranks_depth_only_when_asked_and_never_puts_a_child_first() {
        for order in [Order::new(), Order::new().priority_first()] {
            let [a, b] = [-5, 0].map(|priority| child(order, Key::init(0), 7, priority, 0));
            let (c, d) = (child(order, a, 7, -5, 1), child(order, b, 7, i16::MIN, 2));
            let expected = if order.priority_first {
                [a, c, b, d]
            } else {
                [a, b, d, c]
            };
            assert!(expected.is_sorted(), "{order:?}");
            assert!(d.stamp() > b.stamp() && chain_length(d.depth()) == 1);
        }
    }

    #[test]
    fn only_fifo_ties_keep_the_order_of_sending() {
        for order in [Order::new(), Order::new().fifo()] {
            let keys = ((1 << 32) - 50..(1 << 32) + 50)
                .map(|count| child(order, Key::init(0), 7, 0, count));
            assert_eq!(keys.is_sorted(), order.fifo);
        }
    }
}
