//! The `topology` subcommand: where each rank runs, and with which others it shares a pool.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::launch::budget::{Beside, Budget};
use crate::launch::hardware::{self, Locality};
use crate::launch::layout::{Layout, list_of, partition};
use crate::launch::world::World;
use crate::launch::{plan, sharing};
use crate::{Error, Options};

pub(super) const ABOUT: &str = "Show each rank's host, cores, NUMA node, group and pool address";

/// The size of a slot for a small event.
const SLOT_BYTES: usize = 64;

#[derive(Serialize, Deserialize)]
struct RankPlace {
    rank: usize,
    host: String,
    node: usize,
    /// The operating system's processor numbers.
    cpus: Vec<usize>,
    /// hwloc's numbers; empty without it.
    cores: Vec<u32>,
    numa: Vec<u32>,
    group: usize,
    pool_address: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Topology {
    schema: u32,
    ranks: Vec<RankPlace>,
    warnings: Vec<String>,
}

impl Topology {
    /// Forms the groups and their pools as a run would. `launched` is whether ranks are processes.
    pub(super) fn survey(
        world: &dyn World,
        options: &Options,
        launched: bool,
    ) -> Result<Self, Error> {
        let (rank, seat) = (world.rank(), world.on_node().rank());
        plan::check_ranges(options, world.size())?;
        let layout = Layout::find(world, options.group_size)?;
        let budget = Budget::new(options, &layout, seat, Beside::default());
        let slots = budget.pool_slots(SLOT_BYTES, |limit| limit / SLOT_BYTES);
        let (group, pool) = sharing::share_pool(world, &layout, |ranks| {
            nodewarp_shmpool::Layout::new(ranks, slots)
        });
        let cpus = hardware::usable_cpus();
        let locality = Locality::of(&cpus).unwrap_or_default();
        let host = nix::unistd::gethostname().unwrap_or_default();
        let place = RankPlace {
            rank,
            host: host.to_string_lossy().into_owned(),
            // For now `node` and `group` are only sort keys. Rank 0 turns them into numbers below.
            node: layout.ranks[0],
            cpus,
            cores: locality.cores,
            numa: locality.numa,
            group: (layout.groups.iter().flatten())
                .take_while(|&&other| other != group[0])
                .count(),
            pool_address: pool
                .as_ref()
                .map(|pool| format!("{:#x}", pool.addresses().start)),
        };
        let core = layout.places[seat].map(|place| place.core);
        Ok(world.confer(&(place, core), |all| {
            let (mut ranks, cores): (Vec<RankPlace>, Vec<_>) = all.into_iter().unzip();
            let nodes = partition(0..ranks.len(), |rank| ranks[rank].node);
            let groups = partition(0..ranks.len(), |rank| (ranks[rank].node, ranks[rank].group));
            for place in &mut ranks {
                (place.node, place.group) =
                    (list_of(&nodes, place.rank), list_of(&groups, place.rank));
            }
            Self {
                schema: 1,
                warnings: warnings(&ranks, &cores, &nodes, &groups, launched),
                ranks,
            }
        }))
    }
}

/// `cores` has the one that each rank is bound to, if any.
fn warnings(
    ranks: &[RankPlace],
    cores: &[Option<usize>],
    nodes: &[Vec<usize>],
    groups: &[Vec<usize>],
    launched: bool,
) -> Vec<String> {
    let mut warnings = Vec::new();
    // A rank on the hardware threads of one core is bound.
    let roams = |place: &&RankPlace| {
        place.cpus.len() > 1 && place.cores.len() != 1 && cores[place.rank].is_none()
    };
    let unbound = ranges(ranks.iter().filter(roams).map(|place| place.rank));
    if unbound != "-" {
        let fix = match launched {
            true => "use `mpirun --bind-to core` or `srun --cpu-bind=cores`",
            false => "threads are bound only if there is one for each core",
        };
        warnings.push(format!("ranks not bound to one core: {unbound}; {fix}"));
    }
    for node in nodes {
        let cpus: BTreeSet<_> = node.iter().flat_map(|&rank| &ranks[rank].cpus).collect();
        if node.len() > cpus.len() && !cpus.is_empty() {
            let (host, count, cpus) = (&ranks[node[0]].host, node.len(), cpus.len());
            warnings.push(format!(
                "{host} is oversubscribed: {count} ranks on {cpus} CPUs; use fewer ranks"
            ));
            continue;
        }
        let bound = node.iter().copied().filter(|&rank| cores[rank].is_some());
        if let Some(sharers) = partition(bound, |rank| cores[rank])
            .into_iter()
            .find(|sharers| sharers.len() > 1)
        {
            let sharers = ranges(sharers.into_iter());
            warnings.push(format!("ranks {sharers} share a core, and each runs at about half speed; bind one rank to each core"));
        }
    }
    for (number, group) in groups.iter().enumerate() {
        let numa: BTreeSet<_> = group.iter().flat_map(|&rank| &ranks[rank].numa).collect();
        if group.len() > 1 && numa.len() > 1 {
            let numa = ranges(numa.into_iter().map(|&node| node as usize));
            warnings.push(format!(
                "group {number} spans NUMA nodes {numa}; compare with --group-size=numa"
            ));
        }
    }
    warnings
}

/// Rising numbers as in `0-3,8`, or `-` for none.
fn ranges(numbers: impl Iterator<Item = usize>) -> String {
    let numbers: Vec<usize> = numbers.collect();
    let runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.reduce(|all, run| all + "," + &run)
        .unwrap_or_else(|| "-".into())
}

impl fmt::Display for Topology {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = |numbers: &[u32]| ranges(numbers.iter().map(|&number| number as usize));
        let mut rows =
            vec![["rank", "host", "CPUs", "cores", "NUMA", "group", "pool"].map(String::from)];
        rows.extend(self.ranks.iter().map(|place| {
            [
                place.rank.to_string(),
                place.host.clone(),
                ranges(place.cpus.iter().copied()),
                parts(&place.cores),
                parts(&place.numa),
                place.group.to_string(),
                place.pool_address.clone().unwrap_or_else(|| "-".into()),
            ]
        }));
        let widths: [usize; 7] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].len()).fold(0, usize::max)
        });
        for row in &rows {
            let cells = row
                .iter()
                .zip(widths)
                .map(|(cell, width)| format!("{cell:width$}  "));
            writeln!(f, "{}", cells.collect::<String>().trim_end())?;
        }
        (self.warnings.iter()).try_for_each(|warning| writeln!(f, "warning: {warning}"))
    }
}
