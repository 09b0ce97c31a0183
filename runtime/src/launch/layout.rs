//! Works out which ranks of a node share a pool, and which share each limit on memory.
//!
//! A rank learns this only about its own node, so the cost does not grow with the job.
//!
//! A rank's *seat* is its place among those of its node.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::cpus::Place;
use super::limits::{Kind, Limit};
use super::site::Site;
use super::world::World;
use crate::console::print_warning;
use crate::{Error, GroupSize};

/// A limit on a rank's memory, and the number of ranks that share it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Room {
    pub(super) kind: Kind,
    pub(super) bytes: u64,
    pub(super) sharers: u64,
}

impl Room {
    pub(super) fn share(&self) -> u64 {
        self.bytes / self.sharers
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Layout {
    /// The rank at each seat.
    pub(crate) ranks: Vec<usize>,
    /// The seats of each group that shares a pool.
    pub(crate) groups: Vec<Vec<usize>>,
    /// The core at each seat, if its rank is bound to one.
    pub(crate) places: Vec<Option<Place>>,
    /// The limits on memory at each seat.
    pub(super) rooms: Vec<Vec<Room>>,
}

impl Layout {
    /// Whether all of a job's `ranks` draw on the same memory, so that any of them may have all of it.
    pub(super) fn is_one_memory(&self, ranks: usize) -> bool {
        let mut rooms = self.rooms.iter().flatten();
        self.ranks.len() == ranks && rooms.all(|room| room.sharers == ranks as u64)
    }
}

/// The index of the list that has `rank`.
pub(crate) fn list_of(lists: &[Vec<usize>], rank: usize) -> usize {
    let found = lists.iter().position(|list| list.contains(&rank));
    found.expect("every rank is in a list")
}

/// The index of `rank` in a list that has it.
pub(crate) fn place_in(list: &[usize], rank: usize) -> usize {
    let found = list.iter().position(|&mate| mate == rank);
    found.expect("the list has the rank")
}

/// The ranks sorted into lists with equal keys, in the order of the keys.
pub(crate) fn partition<K: Ord>(
    ranks: impl Iterator<Item = usize>,
    key: impl Fn(usize) -> K,
) -> Vec<Vec<usize>> {
    let mut lists = BTreeMap::<K, Vec<usize>>::new();
    for rank in ranks {
        lists.entry(key(rank)).or_default().push(rank);
    }
    lists.into_values().collect()
}

impl Layout {
    pub(crate) fn find(world: &dyn World, size: GroupSize) -> Result<Self, Error> {
        let site = world.agree(world.site(size))?;
        let unbound = world.first_where(site.locality.parts(size).len() > 1);
        if let Some(rank) = unbound.filter(|_| world.rank() == 0) {
            print_warning(format_args!(
                "rank {rank} is not bound within one part of the kind that --group-size names, \
                 so it shares a group with the other such ranks of its node\n  \
                 bind ranks to cores, as with `mpirun --bind-to core`"
            ));
        }
        Ok((world.on_node()).confer(&site, |sites| Self::new(&sites, size)))
    }

    /// The `sites` are those of one node.
    pub(crate) fn new(sites: &[Site], size: GroupSize) -> Self {
        let mut groups: Vec<Vec<usize>> = match size {
            GroupSize::Ranks(count) => {
                // Neighbouring cores go together, however the launcher dealt the ranks out.
                let mut seats = Vec::from_iter(0..sites.len());
                seats.sort_by_key(|&seat| sites[seat].locality.cores.first());
                seats.chunks(count).map(<[usize]>::to_vec).collect()
            }
            _ => partition(0..sites.len(), |seat| {
                match sites[seat].locality.parts(size) {
                    [only] => Some(only),
                    _ => None,
                }
            }),
        };
        // Neighbours in a group share the lanes of its queues.
        (groups.iter_mut()).for_each(|group| group.sort_by_key(|&seat| sites[seat].place));
        Self {
            ranks: sites.iter().map(|site| site.rank).collect(),
            groups,
            places: sites.iter().map(|site| site.place).collect(),
            rooms: rooms(sites),
        }
    }

    pub(crate) fn ranks_at(&self, seats: &[usize]) -> Vec<usize> {
        seats.iter().map(|&seat| self.ranks[seat]).collect()
    }
}

fn rooms(sites: &[Site]) -> Vec<Vec<Room>> {
    let key = |limit: &Limit| (limit.kind, limit.holder);
    let mut sharers = HashMap::<_, HashSet<usize>>::new();
    for (rank, site) in sites.iter().enumerate() {
        for limit in &site.limits {
            sharers.entry(key(limit)).or_default().insert(rank);
        }
    }
    let of_site = |site: &Site| {
        let room = |limit: &Limit| Room {
            kind: limit.kind,
            bytes: limit.bytes,
            sharers: sharers[&key(limit)].len() as u64,
        };
        site.limits.iter().map(room).collect()
    };
    sites.iter().map(of_site).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_group_is_smaller_on_a_node_whose_ranks_were_dealt_round_robin() {
        let site = |rank| Site {
            rank,
            ..Site::default()
        };
        let layout = Layout::new(&[0, 2, 4, 5, 6].map(site), GroupSize::Ranks(2));
        let groups = Vec::from_iter(layout.groups.iter().map(|group| layout.ranks_at(group)));
        assert_eq!(groups, [vec![0, 2], vec![4, 5], vec![6]]);
    }

    /// hwloc reads a made-up machine from the environment, so the test starts itself again.
    #[cfg(feature = "mpi")]
    #[test]
    fn groups_follow_the_hardware_of_a_many_core_node_in_block_and_cyclic_order() {
        if std::env::var_os("HWLOC_SYNTHETIC").is_none() {
            let again = std::process::Command::new(std::env::current_exe().unwrap())
                .arg("groups_follow_the_hardware_of_a_many_core_node")
                .env("HWLOC_SYNTHETIC", "pack:2 numa:4 l3:2 l2:2 core:2 pu:2")
                .output()
                .unwrap();
            let said = String::from_utf8_lossy(&again.stdout);
            return assert!(said.contains("ok. 1 passed"), "{said}");
        }
        let site = |cpus: &[usize]| Site {
            locality: crate::launch::hardware::Locality::of(cpus).unwrap(),
            ..Site::default()
        };
        let block: fn(usize) -> usize = |rank| rank;
        let cyclic: fn(usize) -> usize = |rank| rank % 8 * 8 + rank / 8;
        for core_of in [block, cyclic] {
            let on_core = |rank| site(&[2 * core_of(rank), 2 * core_of(rank) + 1]);
            let sites: Vec<Site> = (0..64).map(on_core).collect();
            for (size, cores) in [
                (GroupSize::L2, 2),
                (GroupSize::L3, 4),
                (GroupSize::Numa, 8),
                (GroupSize::Ranks(8), 8),
                (GroupSize::Package, 32),
                (GroupSize::Node, 64),
            ] {
                let mut groups = Layout::new(&sites, size).groups;
                groups.iter_mut().for_each(|group| group.sort());
                assert_eq!(
                    groups,
                    partition(0..64, |rank| core_of(rank) / cores),
                    "{size:?}"
                );
            }
        }
        let unbound = site(&Vec::from_iter(0..128));
        let sites = [unbound.clone(), site(&[0]), unbound, site(&[127])];
        assert_eq!(
            Layout::new(&sites, GroupSize::Numa).groups,
            [vec![0, 2], vec![1], vec![3]]
        );
    }
}
