//! A *run*: the rows of some events in order of key, as bytes that can go to another rank.
//!
//! Each event has its key, the length of its rows, and the rows. Runs that are put end to end can be merged.

use super::shapes::take_word;
use crate::event::key::Key;

/// The key under which a rank describes a shape of CSV row. It comes after all others.
pub(super) const SHAPE_KEY: Key = Key::NEVER;

#[derive(Default)]
pub(crate) struct Run {
    bytes: Vec<u8>,
    /// Where each event starts.
    starts: Vec<usize>,
}

pub(crate) fn put_key(key: Key, bytes: &mut Vec<u8>) {
    let words = [key.time, key.order, key.tie, key.sender];
    bytes.extend_from_slice(words.map(u64::to_ne_bytes).as_flattened());
}

#[inline]
pub(crate) fn take_key(bytes: &mut &[u8]) -> Key {
    Key {
        time: take_word(bytes),
        order: take_word(bytes),
        tie: take_word(bytes),
        sender: take_word(bytes),
    }
}

impl Run {
    #[inline]
    pub(super) fn bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub(super) fn push(&mut self, key: Key, rows: &[u8]) {
        self.starts.push(self.bytes.len());
        put_key(key, &mut self.bytes);
        self.bytes
            .extend_from_slice(&(rows.len() as u64).to_ne_bytes());
        self.bytes.extend_from_slice(rows);
    }

    fn key_at(&self, start: usize) -> Key {
        take_key(&mut &self.bytes[start..])
    }

    /// Keys that split it into so many `parts` of about equally many events. It must have some.
    pub(crate) fn splitters(&self, parts: usize) -> impl Iterator<Item = Key> {
        (1..parts).map(move |part| self.key_at(self.starts[part * self.starts.len() / parts]))
    }

    /// Empties it into one part more than there are `splitters`.
    pub(super) fn take_split(&mut self, splitters: &[Key]) -> Vec<Vec<u8>> {
        let (mut parts, mut from) = (Vec::new(), 0);
        for splitter in splitters {
            let first_after = self
                .starts
                .partition_point(|&start| self.key_at(start) < *splitter);
            let to = self
                .starts
                .get(first_after)
                .copied()
                .unwrap_or(self.bytes.len());
            parts.push(self.bytes[std::mem::replace(&mut from, to)..to].to_vec());
        }
        parts.push(self.bytes[from..].to_vec());
        self.starts.clear();
        self.bytes.clear();
        self.bytes.shrink_to(2 * super::MOST_SHARE);
        parts
    }
}

/// Each event's key and rows, in order.
pub(super) fn merge(mut runs: &[u8]) -> Vec<(Key, &[u8])> {
    let mut events = Vec::new();
    while !runs.is_empty() {
        let (key, len) = (take_key(&mut runs), take_word(&mut runs));
        events.push((key, runs.split_off(..len as usize).expect("a run is whole")));
    }
    // The stable sort finds the runs, and only merges them.
    events.sort_by_key(|event| event.0);
    events
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn runs_that_are_split_by_one_of_them_merge_into_all_events_in_order(
            owners in prop::collection::vec(0..3usize, 1..60),
            parts in 1..8usize,
        ) {
            let mut runs: [Run; 3] = Default::default();
            let events = Vec::from_iter((0..owners.len()).map(|lp| (Key::init(lp as u64), vec![lp as u8; lp % 4])));
            for (&owner, (key, rows)) in owners.iter().zip(&events) {
                runs[owner].push(*key, rows);
            }
            let splitters = Vec::from_iter(runs[owners[0]].splitters(parts));
            let dealt = runs.map(|mut run| run.take_split(&splitters));
            let mut merged = Vec::new();
            for part in 0..parts {
                let bytes = dealt.each_ref().map(|of_run| &of_run[part][..]).concat();
                merged.extend(merge(&bytes).into_iter().map(|(key, rows)| (key, rows.to_vec())));
            }
            assert_eq!(merged, events);
        }
    }
}
