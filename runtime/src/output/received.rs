//! The rows that other ranks have shipped to rank 0. Each ships its own in order, so they are kept
//! as sorted runs, and merged as they are written.

use std::cmp::Ordering;
use std::collections::binary_heap::PeekMut;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::mem;

use super::unwritten::ENTRY_BYTES;
use crate::event::key::Key;

/// The size at which a run is closed. Runs are kept small because each is freed only as a whole.
const MOST_RUN_BYTES: usize = 32 << 10;

/// Pieces of rows, in order of key.
#[derive(Default)]
struct Run {
    /// Runs are numbered in order of arrival, which orders two pieces with the same key.
    number: u64,
    /// The key and length of each piece that has not been taken.
    pieces: VecDeque<(Key, usize)>,
    bytes: Vec<u8>,
    taken: usize,
}

impl Run {
    fn first_key(&self) -> Option<&Key> {
        self.pieces.front().map(|(key, _)| key)
    }
}

/// The order is reversed, so that the heap's top is the run with the earliest piece.
impl Ord for Run {
    fn cmp(&self, other: &Self) -> Ordering {
        (other.first_key(), other.number).cmp(&(self.first_key(), self.number))
    }
}

impl PartialOrd for Run {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Run {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

impl Eq for Run {}

#[derive(Default)]
pub(super) struct Received {
    closed: BinaryHeap<Run>,
    open: Run,
    bytes: usize,
    /// The pieces of one event's rows, put together.
    joined: Vec<u8>,
}

impl Received {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Adds to the rows of an event.
    pub(super) fn add(&mut self, key: Key, piece: &[u8]) {
        let goes_back = self.open.pieces.back().is_some_and(|last| key < last.0);
        if goes_back || self.open.bytes.len() >= MOST_RUN_BYTES {
            self.close();
        }
        self.open.pieces.push_back((key, piece.len()));
        self.open.bytes.extend_from_slice(piece);
        self.bytes += ENTRY_BYTES + piece.len();
    }

    fn close(&mut self) {
        if !self.open.pieces.is_empty() {
            let next = Run {
                number: self.open.number + 1,
                ..Run::default()
            };
            self.closed.push(mem::replace(&mut self.open, next));
        }
    }

    /// Removes the first event if it lies below `bound`, and returns its key and rows.
    #[inline]
    pub(super) fn take_below(&mut self, bound: &Key) -> Option<(Key, &[u8])> {
        self.close();
        let key = *self.closed.peek()?.first_key().filter(|&key| key < bound)?;
        self.joined.clear();
        self.joined.shrink_to(MOST_RUN_BYTES);
        while let Some(mut run) = self
            .closed
            .peek_mut()
            .filter(|run| run.first_key() == Some(&key))
        {
            let len = run.pieces.pop_front()?.1;
            self.joined
                .extend_from_slice(&run.bytes[run.taken..][..len]);
            run.taken += len;
            self.bytes -= ENTRY_BYTES + len;
            if run.pieces.is_empty() {
                PeekMut::pop(run);
            }
        }
        Some((key, &self.joined))
    }

    /// A copy of each event's rows.
    pub(super) fn by_event(&self) -> BTreeMap<Key, Vec<u8>> {
        let mut runs = Vec::from_iter(self.closed.iter().chain([&self.open]));
        runs.sort_by_key(|run| run.number);
        let mut events = BTreeMap::<_, Vec<u8>>::new();
        for run in runs {
            let mut bytes = run.bytes[run.taken..].iter();
            for &(key, len) in &run.pieces {
                events
                    .entry(key)
                    .or_default()
                    .extend(bytes.by_ref().take(len));
            }
        }
        events
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_behaves_as_a_map(steps in prop::collection::vec((0..8usize, 0..12u64), 0..100)) {
            let (mut rows, mut map) = (Received::default(), BTreeMap::<Key, Vec<u8>>::new());
            for (byte, (action, lp)) in (0..).zip(steps.into_iter().chain([(0, 12)])) {
                let key = Key::init(lp);
                if action == 0 {
                    assert_eq!(rows.by_event(), map);
                    let take = || rows.take_below(&key).map(|(key, rows)| (key, rows.to_vec()));
                    assert!(std::iter::from_fn(take).eq(map.extract_if(..key, |_, _| true)));
                } else {
                    let piece = vec![byte; action.pow(5)];
                    rows.add(key, &piece);
                    map.entry(key).or_default().extend(piece);
                }
            }
            assert_eq!(rows.bytes(), 0);
        }
    }
}
