//! Ids for several kinds of LP.

use std::fmt::Debug;
use std::ops::Range;

use crate::Error;

/// Lays out several kinds of LP, and turns a kind and a number into an id, and back.
///
/// The LPs come in equal groups, such as racks, each with a run of every kind. A group's ids are
/// adjacent, so the default mapping keeps it together and gives each rank its share of every kind.
/// The LPs of a kind are numbered from 0, through all groups.
///
/// ```
/// #[derive(Clone, Copy, Debug, PartialEq)]
/// enum Kind { Controller, Disk }
///
/// let kinds = nodewarp::Kinds::new(10, [(Kind::Controller, 1), (Kind::Disk, 4)])?;
/// assert_eq!((kinds.lp_count(), kinds.count(Kind::Disk)), (50, 40));
/// assert_eq!(kinds.lp(Kind::Disk, 5), 7);
/// assert_eq!(kinds.of(7), (Kind::Disk, 5));
/// # Ok::<(), nodewarp::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Kinds<K> {
    /// Where each kind lies within a group.
    runs: Vec<(K, Range<u64>)>,
    group_size: u64,
    groups: u64,
}

impl<K: Copy + Debug + PartialEq> Kinds<K> {
    /// Lays out `groups` groups, each with the given number of LPs of each kind. A kind that is
    /// listed twice, or more LPs than a `u64` counts, is a usage error.
    pub fn new(groups: u64, each: impl IntoIterator<Item = (K, u64)>) -> Result<Self, Error> {
        let (mut runs, mut group_size) = (Vec::new(), 0_u64);
        for (kind, count) in each {
            if runs.iter().any(|(listed, _)| *listed == kind) {
                return Err(Error::usage(format!("the kind {kind:?} is listed twice")));
            }
            let end = group_size.checked_add(count);
            let Some(end) = end.filter(|end| end.checked_mul(groups).is_some()) else {
                return Err(Error::usage(format!(
                    "{groups} groups with {count} of kind {kind:?} make more LPs than there are ids"
                )));
            };
            runs.push((kind, group_size..end));
            group_size = end;
        }
        Ok(Self {
            runs,
            group_size,
            groups,
        })
    }

    /// How many LPs there are in all: the model's [`lp_count`](crate::Model::lp_count).
    pub fn lp_count(&self) -> u64 {
        self.groups * self.group_size
    }

    /// How many LPs of this kind there are, over all groups.
    pub fn count(&self, kind: K) -> u64 {
        let run = self.run_of(kind);
        self.groups * (run.end - run.start)
    }

    /// The id of an LP.
    ///
    /// # Panics
    ///
    /// If `number` is not below the kind's [`count`](Self::count). In a handler that fails the event.
    #[track_caller]
    pub fn lp(&self, kind: K, number: u64) -> u64 {
        let run = self.run_of(kind);
        let each = run.end - run.start;
        let count = self.groups * each;
        assert!(
            number < count,
            "there is no {kind:?} {number}: there are {count} of that kind"
        );
        number / each * self.group_size + run.start + number % each
    }

    /// The kind and number of an LP.
    ///
    /// # Panics
    ///
    /// If there is no such LP. A transient LP has no kind: match on its state.
    #[track_caller]
    pub fn of(&self, lp: u64) -> (K, u64) {
        let count = self.lp_count();
        assert!(lp < count, "there is no LP {lp}: there are {count}");
        let (group, place) = (lp / self.group_size, lp % self.group_size);
        let (kind, run) = &self.runs[self.runs.partition_point(|(_, run)| run.end <= place)];
        (*kind, group * (run.end - run.start) + place - run.start)
    }

    fn run_of(&self, kind: K) -> Range<u64> {
        let found = self.runs.iter().find(|(listed, _)| *listed == kind);
        found.map_or(0..0, |(_, run)| run.clone())
    }
}
