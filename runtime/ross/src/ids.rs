//! From ROSS's global ids, which may have gaps, to the engine's, which are their places in order.
//! So neither those nor the order of ties depends on the layout.

use std::sync::Arc;

use nodewarp::mpi::collective::SystemOperation;
use nodewarp::mpi::datatype::PartitionMut;
use nodewarp::mpi::traits::CommunicatorCollectives;
use nodewarp::{Error, Mapping};

use crate::process::{World, rank, ranks};

/// Consecutive ids on one rank.
struct Run {
    first_gid: u64,
    first_id: u64,
    len: u64,
    rank: usize,
}

pub(crate) struct Ids {
    pub(crate) count: u64,
    pub(crate) mapping: Mapping,
    layout: Layout,
    /// Ids below this are the global ones.
    dense: u64,
}

enum Layout {
    Block,
    RoundRobin,
    Runs(Arc<[Run]>),
}

/// The first id of `rank`, if the `count` LPs lie in blocks.
fn start_of_block(rank: u64, count: u64) -> u64 {
    rank * (count / ranks()) + rank.min(count % ranks())
}

fn rank_in(runs: &[Run], id: u64) -> usize {
    runs[runs.partition_point(|run| run.first_id <= id) - 1].rank
}

impl Ids {
    /// `own` are this rank's global ids, in order. Only for an irregular layout does a rank learn
    /// those of the others.
    pub(crate) fn exchange(own: &[u64], world: &World) -> Result<Self, Error> {
        let count = world.reduce(own.len() as u64, SystemOperation::sum());
        let all_have = |expected: &mut dyn Iterator<Item = u64>| {
            let has = own.iter().copied().eq(expected);
            world.min(has.into()) == 1
        };
        let mut block = start_of_block(rank(), count)..start_of_block(rank() + 1, count);
        let (mapping, layout, dense) = if all_have(&mut block) {
            (Mapping::block(), Layout::Block, count)
        } else if all_have(&mut (rank()..count).step_by(ranks() as usize)) {
            (Mapping::round_robin(), Layout::RoundRobin, count)
        } else {
            let runs = gather_runs(own, world)?;
            let gap = runs.iter().find(|run| run.first_gid != run.first_id);
            let (layout, dense) = (
                Layout::Runs(runs.clone()),
                gap.map_or(count, |run| run.first_id),
            );
            (
                Mapping::custom(move |id, _| rank_in(&runs, id)),
                layout,
                dense,
            )
        };
        Ok(Self {
            count,
            mapping,
            layout,
            dense,
        })
    }

    /// The rank of the LP with this `id`, which is the engine's.
    pub(crate) fn rank_of(&self, id: u64) -> usize {
        let (size, long) = (self.count / ranks(), self.count % ranks());
        match &self.layout {
            Layout::Block if id < long * (size + 1) => (id / (size + 1)) as usize,
            Layout::Block => ((id - long) / size) as usize,
            Layout::RoundRobin => (id % ranks()) as usize,
            Layout::Runs(runs) => rank_in(runs, id),
        }
    }

    /// Whether an LP has this global id, and that is its id in the engine too.
    #[inline(always)]
    pub(crate) fn is_dense(&self, gid: u64) -> bool {
        gid < self.dense
    }

    /// `None` if no LP has this global id.
    pub(crate) fn of(&self, gid: u64) -> Option<u64> {
        let (false, Layout::Runs(runs)) = (self.is_dense(gid), &self.layout) else {
            return self.is_dense(gid).then_some(gid);
        };
        let run = runs[..runs.partition_point(|run| run.first_gid <= gid)].last()?;
        (gid - run.first_gid < run.len).then(|| run.first_id + (gid - run.first_gid))
    }
}

/// All ranks get the same outcome.
fn gather_runs(own: &[u64], world: &World) -> Result<Arc<[Run]>, Error> {
    let own = own.chunk_by(|a, b| a.checked_add(1) == Some(*b));
    let own = Vec::from_iter(own.flat_map(|run| [run[0], run.len() as u64, rank()]));
    let mut lens = vec![0u64; ranks() as usize];
    world.0.all_gather_into(&(own.len() as u64), &mut lens[..]);
    let total = i32::try_from(lens.iter().sum::<u64>())
        .map_err(|_| Error::usage("the mapping has too many runs of consecutive LP ids for MPI"))?;
    let lens = Vec::from_iter(lens.into_iter().map(|len| len as i32));
    let start_of = |next: &mut i32, &len: &i32| Some(std::mem::replace(next, *next + len));
    let starts = Vec::from_iter(lens.iter().scan(0, start_of));
    let mut all = vec![0u64; total as usize];
    let mut parts = PartitionMut::new(&mut all[..], &lens[..], &starts[..]);
    world.0.all_gather_varcount_into(&own[..], &mut parts);

    let all = all.as_chunks_mut::<3>().0;
    all.sort_unstable();
    if let Some([[.., first], [gid, _, second]]) =
        (all.array_windows()).find(|[[start, len, _], [next, ..]]| next - start < *len)
    {
        return Err(Error::usage(format!(
            "two LPs have the id {gid}, on ranks {first} and {second}\n  \
             the LINEAR mapping needs equally many LPs on every rank"
        )));
    }
    let run_of = |next: &mut u64, &[first_gid, len, rank]: &[u64; 3]| {
        Some(Run {
            first_gid,
            first_id: std::mem::replace(next, *next + len),
            len,
            rank: rank as usize,
        })
    };
    Ok(all.iter().scan(0, run_of).collect())
}
