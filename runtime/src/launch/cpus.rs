//! Which core, caches and socket each processor has, as Linux tells it, and where threads are bound.
//!
//! This needs no hwloc, and takes far less time than hwloc does to read a large node.

use std::fs;

use nix::sched::sched_getcpu;
use serde::{Deserialize, Serialize};

use super::hardware::usable_cpus;
use crate::GroupSize;

/// No core has more hardware threads.
const MOST_THREADS: usize = 8;

/// Where a core is. Each part has some number that its processors share, and neighbours sort together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Place {
    pub(crate) package: usize,
    pub(crate) numa: usize,
    pub(crate) l3: usize,
    pub(crate) l2: usize,
    pub(crate) core: usize,
}

impl Place {
    fn of(cpu: usize) -> Self {
        let folder = format!("/sys/devices/system/cpu/cpu{cpu}");
        let first_in = |list: &str| {
            let text = fs::read_to_string(format!("{folder}/{list}")).ok()?;
            text.split(|c: char| !c.is_ascii_digit())
                .next()?
                .parse()
                .ok()
        };
        let mut entries = fs::read_dir(&folder).into_iter().flatten().flatten();
        let numa = entries.find_map(|entry| {
            entry
                .file_name()
                .to_str()?
                .strip_prefix("node")?
                .parse()
                .ok()
        });
        let core = first_in("topology/thread_siblings_list").unwrap_or(cpu);
        Self {
            package: first_in("topology/core_siblings_list").unwrap_or(0),
            numa: numa.unwrap_or(0),
            l3: first_in("cache/index3/shared_cpu_list").unwrap_or(0),
            l2: first_in("cache/index2/shared_cpu_list").unwrap_or(core),
            core,
        }
    }

    /// The core that this thread is bound to, if it is.
    pub(crate) fn here() -> Option<Self> {
        let cpus = Some(usable_cpus()).filter(|cpus| cpus.len() <= MOST_THREADS)?;
        let first = Self::of(*cpus.first()?);
        cpus[1..]
            .iter()
            .all(|&cpu| Self::of(cpu) == first)
            .then_some(first)
    }

    fn part(self, size: GroupSize) -> Option<usize> {
        match size {
            GroupSize::L2 => Some(self.l2),
            GroupSize::L3 => Some(self.l3),
            GroupSize::Numa => Some(self.numa),
            GroupSize::Package => Some(self.package),
            GroupSize::Node | GroupSize::Ranks(_) => None,
        }
    }
}

/// The processors that this thread may use, in order of place.
pub(crate) struct Cpus(Vec<(Place, usize)>);

impl Cpus {
    pub(crate) fn usable() -> Self {
        Self::new(
            usable_cpus()
                .into_iter()
                .map(|cpu| (Place::of(cpu), cpu))
                .collect(),
        )
    }

    fn new(mut all: Vec<(Place, usize)>) -> Self {
        all.sort_unstable();
        Self(all)
    }

    pub(crate) fn cores(&self) -> Vec<Place> {
        Vec::from_iter(self.0.chunk_by(|a, b| a.0 == b.0).map(|core| core[0].0))
    }

    /// The processors to bind each of so many `ranks` to. None for a rank that stays unbound.
    pub(crate) fn bindings(&self, ranks: usize, size: GroupSize) -> Vec<Vec<usize>> {
        self.bindings_from(sched_getcpu().unwrap_or(0), ranks, size)
    }

    /// With a rank for each core, each gets its core. Fewer leave cores to other jobs, of which nothing is
    /// known here. They are bound only as far as their groups need, starting where the system has put the
    /// `current` thread.
    fn bindings_from(&self, current: usize, ranks: usize, size: GroupSize) -> Vec<Vec<usize>> {
        let cores = self.cores();
        let cpus_where = |is_in: &dyn Fn(Place) -> bool| {
            Vec::from_iter(self.0.iter().filter(|cpu| is_in(cpu.0)).map(|cpu| cpu.1))
        };
        let current = self
            .0
            .iter()
            .find(|cpu| cpu.1 == current)
            .and_then(|cpu| cpu.0.part(size));
        let first = cores
            .iter()
            .position(|core| core.part(size) == current)
            .filter(|_| ranks < cores.len());
        let binding = |&core: &Place| match core.part(size) {
            None if ranks != cores.len() => Vec::new(),
            Some(part) if ranks < cores.len() => {
                cpus_where(&|place| place.part(size) == Some(part))
            }
            _ => cpus_where(&|place| place == core),
        };
        let mut all = Vec::from_iter(
            cores
                .iter()
                .cycle()
                .skip(first.unwrap_or(0))
                .take(ranks)
                .map(binding),
        );
        all.resize(ranks, Vec::new());
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two L3 caches of two cores. Processors 4 to 7 are their second threads.
    fn node() -> Cpus {
        let place = |cpu: usize| Place {
            l3: cpu % 4 / 2 * 2,
            l2: cpu % 4,
            core: cpu % 4,
            ..Place::default()
        };
        Cpus::new((0..8).map(|cpu| (place(cpu), cpu)).collect())
    }

    #[test]
    fn only_a_run_with_a_rank_for_each_core_is_bound_to_cores() {
        assert_eq!(node().cores().len(), 4);
        assert_eq!(
            node().bindings_from(6, 4, GroupSize::Node),
            [[0, 4], [1, 5], [2, 6], [3, 7]]
        );
        for ranks in [1, 3, 5, 8] {
            assert_eq!(
                node().bindings_from(6, ranks, GroupSize::Node),
                vec![[0; 0]; ranks]
            );
        }
    }

    #[test]
    fn a_small_run_is_bound_only_to_the_caches_of_its_groups_and_starts_where_it_is() {
        let (first, second) = ([0, 4, 1, 5], [2, 6, 3, 7]);
        assert_eq!(node().bindings_from(1, 1, GroupSize::L3), [first]);
        assert_eq!(
            node().bindings_from(7, 3, GroupSize::L3),
            [second, second, first]
        );
    }
}
