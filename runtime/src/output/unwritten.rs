//! Holds the rows of a rank's own events, by event key, until they commit.
//!
//! Most events come in order or nearly so, and their rows only pass through a queue. The rest go to
//! a slower sorted map. Buffers are reused.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};

use crate::event::key::Key;

/// About what an event's rows take besides their bytes.
const ENTRY_BYTES: usize = 96;
/// An event at most this far from the back of the queue is inserted or removed in place. For one
/// further back, the front of the queue moves to the map.
const MOST_SHIFTED: usize = if cfg!(test) { 3 } else { 2048 };
const MOST_SPARES: usize = 4096;
const MOST_SPARE_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Unwritten {
    sorted: BTreeMap<Key, Vec<u8>>,
    /// In order, and all after those in `sorted`.
    latest: VecDeque<(Key, Vec<u8>)>,
    bytes: usize,
    spares: Vec<Vec<u8>>,
}

impl Unwritten {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// An empty buffer, to fill and [`append`](Self::append).
    #[inline]
    pub(super) fn buffer(&mut self) -> Vec<u8> {
        self.spares.pop().unwrap_or_default()
    }

    /// Adds to the rows of an event.
    pub(super) fn append(&mut self, key: Key, rows: Vec<u8>) {
        self.bytes += ENTRY_BYTES + rows.len();
        let last = self.latest.back().map(|(key, _)| key);
        let last = last.or_else(|| self.sorted.last_key_value().map(|(key, _)| key));
        if last.is_none_or(|last| *last < key) {
            return self.latest.push_back((key, rows));
        }
        let earlier = match self.find(&key) {
            Some(Ok(place)) => &mut self.latest[place].1,
            Some(Err(place)) => return self.latest.insert(place, (key, rows)),
            None => match self.sorted.entry(key) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => {
                    entry.insert(rows);
                    return;
                }
            },
        };
        earlier.extend_from_slice(&rows);
        self.bytes += rows.len();
        self.release(rows);
    }

    /// Where `key` is or belongs in `latest`. `None` if it belongs in `sorted`.
    fn find(&mut self, key: &Key) -> Option<Result<usize, usize>> {
        if self
            .sorted
            .last_key_value()
            .is_some_and(|(last, _)| key <= last)
        {
            return None;
        }
        let found = self.latest.binary_search_by(|(other, _)| other.cmp(key));
        let (Ok(place) | Err(place)) = found;
        if self.latest.len() - place <= MOST_SHIFTED {
            return Some(found);
        }
        self.sorted.extend(self.latest.drain(..=place));
        None
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&Key, &Vec<u8>)> {
        let latest = self.latest.iter().map(|(key, rows)| (key, rows));
        self.sorted.iter().chain(latest)
    }

    /// Drops the rows of an event.
    pub(super) fn remove(&mut self, key: &Key) {
        let removed = match self.find(key) {
            Some(found) => {
                (found.ok().and_then(|place| self.latest.remove(place))).map(|(_, rows)| rows)
            }
            None => self.sorted.remove(key),
        };
        if let Some(rows) = removed {
            self.release(rows);
        }
    }

    /// Removes the events below `bound`, and visits their rows in order.
    pub(super) fn drain_below(&mut self, bound: Key, mut visit: impl FnMut(Key, &[u8])) {
        while let Some((key, rows)) = match self.sorted.first_entry() {
            Some(first) => (*first.key() < bound).then(|| first.remove_entry()),
            None => self.latest.pop_front_if(|(key, _)| *key < bound),
        } {
            visit(key, &rows);
            self.release(rows);
        }
        if self.latest.is_empty() {
            self.latest.shrink_to(4 * MOST_SPARES);
        }
    }

    #[inline]
    fn release(&mut self, mut rows: Vec<u8>) {
        self.bytes -= ENTRY_BYTES + rows.len();
        if self.spares.len() < MOST_SPARES && rows.capacity() <= MOST_SPARE_BYTES {
            rows.clear();
            self.spares.push(rows);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_behaves_as_a_map(steps in prop::collection::vec((0..8u8, 0..12u64), 0..100)) {
            let (mut rows, mut map) = (Unwritten::default(), BTreeMap::<Key, Vec<u8>>::new());
            for (byte, (action, lp)) in (0..).zip(steps.into_iter().chain([(0, 12)])) {
                let key = Key::init(lp);
                match action {
                    0 => {
                        let mut drained = Vec::new();
                        rows.drain_below(key, |key, rows| drained.push((key, rows.to_vec())));
                        assert_eq!(drained, Vec::from_iter(map.extract_if(..key, |_, _| true)));
                    }
                    1 => {
                        rows.remove(&key);
                        map.remove(&key);
                    }
                    _ => {
                        let mut row = rows.buffer();
                        row.push(byte);
                        rows.append(key, row);
                        map.entry(key).or_default().push(byte);
                    }
                }
                assert_eq!(rows.bytes(), map.values().map(|rows| ENTRY_BYTES + rows.len()).sum::<usize>());
            }
        }
    }
}
