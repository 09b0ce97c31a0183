//! Finds which processors a rank may run on and, with hwloc, which caches and memory they share.

use std::path::Path;

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use serde::{Deserialize, Serialize};

use crate::{Error, GroupSize};

const THIS_THREAD: Pid = Pid::from_raw(0);

/// The operating system's numbers of the processors that this thread may use.
pub(crate) fn usable_cpus() -> Vec<usize> {
    let Ok(set) = sched_getaffinity(THIS_THREAD) else {
        return Vec::new();
    };
    let usable = |&cpu: &usize| set.is_set(cpu).unwrap_or(false);
    (0..CpuSet::count()).filter(usable).collect()
}

/// Binds this thread to `cpus`, unless there are none. If that fails, the thread is like any unbound rank.
pub(crate) fn bind_thread(cpus: &[usize]) {
    let mut set = CpuSet::new();
    if !cpus.is_empty() && cpus.iter().all(|&cpu| set.set(cpu).is_ok()) {
        let _ = sched_setaffinity(THIS_THREAD, &set);
    }
}

/// The parts of a node that a set of processors touches, each kind by hwloc's numbers.
/// A list is empty if the node has no such part, or nothing is known.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Locality {
    pub(crate) cores: Vec<u32>,
    pub(crate) l2: Vec<u32>,
    pub(crate) l3: Vec<u32>,
    pub(crate) numa: Vec<u32>,
    pub(crate) packages: Vec<u32>,
}

impl Locality {
    /// The parts of the kind that `size` names, such as the L3 caches.
    pub(crate) fn parts(&self, size: GroupSize) -> &[u32] {
        match size {
            GroupSize::L2 => &self.l2,
            GroupSize::L3 => &self.l3,
            GroupSize::Numa => &self.numa,
            GroupSize::Package => &self.packages,
            GroupSize::Node | GroupSize::Ranks(_) => &[],
        }
    }

    /// Without hwloc, each processor counts as a core.
    pub(crate) fn of_any(cpus: &[usize]) -> Self {
        Self::of(cpus).unwrap_or_else(|_| {
            let is_online = |cpu: &&usize| {
                Path::new(&format!("/sys/devices/system/cpu/cpu{cpu}/topology")).exists()
            };
            Self {
                cores: cpus
                    .iter()
                    .filter(is_online)
                    .map(|&cpu| cpu as u32)
                    .collect(),
                ..Self::default()
            }
        })
    }

    #[cfg(not(feature = "mpi"))]
    pub(crate) fn of(_cpus: &[usize]) -> Result<Self, Error> {
        Err(Error::usage(
            "--group-size can name a hardware boundary only in a build with hwloc\n  \
             give a number or `node`, or build with nodewarp's feature `mpi`",
        ))
    }

    #[cfg(feature = "mpi")]
    pub(crate) fn of(cpus: &[usize]) -> Result<Self, Error> {
        use hwloc2::{ObjectType, Topology, TopologyFlag};

        let unknown = || Error::failed("hwloc cannot read this node's topology, for --group-size");
        // hwloc numbers only the parts that it shows, and ranks in different cpusets must agree.
        let whole_node = vec![TopologyFlag::IncludeDisallowed];
        let topology = Topology::with_flags(whole_node).ok_or_else(unknown)?;
        let mut found = Self::default();
        // Processing units are always the deepest level.
        for unit in topology.objects_at_depth(topology.depth() - 1) {
            if !cpus.contains(&(unit.os_index() as usize)) {
                continue;
            }
            // NUMA nodes are not ancestors, and hwloc2 panics when asked to list them.
            found
                .numa
                .extend(unit.nodeset().map(|nodes| nodes.first().max(0) as u32));
            for part in std::iter::successors(unit.parent(), |part| part.parent()) {
                let list = match part.object_type() {
                    ObjectType::Core => &mut found.cores,
                    ObjectType::L2Cache => &mut found.l2,
                    ObjectType::L3Cache => &mut found.l3,
                    ObjectType::Package => &mut found.packages,
                    _ => continue,
                };
                list.push(part.logical_index());
            }
        }
        let Self {
            cores,
            l2,
            l3,
            numa,
            packages,
        } = &mut found;
        for list in [cores, l2, l3, numa, packages] {
            list.sort_unstable();
            list.dedup();
        }
        Ok(found)
    }
}
