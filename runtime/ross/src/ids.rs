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
    /// `None` if each id is the global one.
    sparse: Option<Arc<[Run]>>,
}

impl Ids {
    /// `own` are this rank's global ids, in order. Only for an irregular layout does a rank learn
    /// those of the others.
    pub(crate) fn exchange(own: &[u64], world: &World) -> Result<Self, Error> {
        let count = world.reduce(own.len() as u64, SystemOperation::sum());
        let all_have = |expected: &mut dyn Iterator<Item = u64>| {
            let has = own.iter().copied().eq(expected);
            world.reduce(u8::from(has), SystemOperation::min()) == 1
        };
        let start = |rank: u64| rank * (count / ranks()) + rank.min(count % ranks());
        let (mapping, sparse) = if all_have(&mut (start(rank())..start(rank() + 1))) {
            (Mapping::block(), None)
        } else if all_have(&mut (rank()..count).step_by(ranks() as usize)) {
            (Mapping::round_robin(), None)
        } else {
            let runs = gather_runs(own, world)?;
            let has_gaps = runs.iter().any(|run| run.first_gid != run.first_id);
            let sparse = has_gaps.then(|| runs.clone());
            let owner = move |id, _| runs[runs.partition_point(|run| run.first_id <= id) - 1].rank;
            (Mapping::custom(owner), sparse)
        };
        Ok(Self {
            count,
            mapping,
            sparse,
        })
    }

    /// `None` if no LP has this global id.
    #[inline(always)]
    pub(crate) fn of(&self, gid: u64) -> Option<u64> {
        let Some(runs) = &self.sparse else {
            return (gid < self.count).then_some(gid);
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
