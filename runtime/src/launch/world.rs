//! What a rank's session needs from outside: the other ranks, shared memory, a transport and a clock.
//!
//! There are three worlds: threads, MPI processes, and the test cluster. All blocking calls between
//! ranks go through a world, and the engine itself makes none.

use std::rc::Rc;
use std::sync::Arc;

use nodewarp_shmpool::__private::Piece;
use nodewarp_shmpool::{Layout, Pool};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::site::Site;
use crate::clock::{Clock, System};
use crate::engine::rank::observed::Observer;
use crate::engine::rank::{Part, Rank};
use crate::event::store::Envelope;
use crate::gvt::board::Words;
use crate::route::transport::Transport;
use crate::{Error, GroupSize, Summary};

pub(crate) type Shared<T> = Result<T, nodewarp_shmpool::Error>;
/// A group of one rank has no pool.
pub(crate) type SharedPool<T> = Shared<Option<Arc<Pool<T>>>>;

/// How many values a rank merges at each level of a tree. The test cluster's small jobs should have levels too.
pub(crate) const FAN_IN: usize = if cfg!(test) { 3 } else { 16 };

/// The ranks that give `rank` their bytes at the level of a tree with this `stride`.
pub(crate) fn givers(rank: usize, stride: usize, size: usize) -> impl Iterator<Item = usize> {
    let end = if rank.is_multiple_of(stride * FAN_IN) {
        size.min(rank + stride * FAN_IN)
    } else {
        0
    };
    (rank + stride..end).step_by(stride)
}

/// Every rank must call the methods that communicate, in the same order.
pub(crate) trait Collectives {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;

    /// The least of all ranks' values.
    fn least(&self, value: u64) -> u64;
    fn sum(&self, value: u64) -> u64;
    /// Every rank's word.
    fn all_gather(&self, word: u32) -> Vec<u32>;
    /// Every rank's bytes, on rank 0. Nothing on the others.
    fn gather_bytes(&self, bytes: Vec<u8>) -> Vec<Vec<u8>>;
    /// One level of a tree. Returns the bytes of this rank's [`givers`], none of which may be empty. Any other
    /// rank's must be.
    fn gather_level(&self, stride: usize, bytes: Vec<u8>) -> Vec<Vec<u8>>;
    /// The bytes of rank `root`.
    fn broadcast_bytes(&self, root: usize, bytes: Vec<u8>) -> Vec<u8>;
    /// Sends each rank its blocks, none of which may be empty or over 2 GiB. Returns the blocks
    /// sent to this rank.
    fn swap_blocks(&self, for_ranks: Vec<Vec<Vec<u8>>>) -> Vec<Vec<u8>>;

    /// A pool of events for `group`, which lists this rank.
    fn event_pool(&self, group: &[usize], layout: Layout) -> SharedPool<Envelope>;
    /// Like `event_pool`, for the pipes to and from a node's gateways.
    fn pipe_pool(&self, group: &[usize], layout: Layout) -> SharedPool<Piece>;
    /// `len` shared words for `mates`, which lists this rank.
    fn words(&self, mates: &[usize], len: usize) -> Shared<Words>;
}

pub(crate) trait World: Collectives {
    /// The ranks on this rank's node, in their order, as a world of their own.
    fn on_node(&self) -> &dyn World;

    /// Each rank that `leads` takes part in reductions. No packet is larger than `packet_bytes`.
    fn transport(&self, leads: bool, packet_bytes: usize) -> Box<dyn Transport>;

    fn clock(&self) -> Clock {
        Rc::new(System)
    }

    /// Where this rank runs, as far as groups of this `size` depend on that.
    fn site(&self, size: GroupSize) -> Result<Site, Error> {
        Site::here(self.rank(), size)
    }

    fn observer(&self) -> Option<Rc<dyn Observer>> {
        None
    }

    /// On rank 0, once all ranks are done: adds what only this world knows.
    fn amend(&self, _summary: &mut Summary) {}

    /// Does not return if another rank has died without ending the whole job.
    fn check_peers(&self) {}

    /// Lets a moment pass, while the rank waits for another to change a shared word.
    fn linger(&self) {
        self.check_peers();
        std::thread::yield_now();
    }

    /// Is called after each part of a step. A world whose ranks share a thread may run another here.
    fn after_part(&self, _part: Part, _rank: &mut Rank) {}

    /// A placement of the test's own choice, for a move that the policy has not asked for.
    #[cfg(test)]
    fn arbitrary_cuts(
        &self,
        _line: &crate::placement::line::Line,
    ) -> Option<crate::placement::line::Cuts> {
        None
    }
}

impl dyn World + '_ {
    /// Gives every rank's value to rank 0, which calls `decide`, and returns the result on every
    /// rank. Unlike the methods below, its cost on rank 0 grows with the number of ranks.
    pub(crate) fn confer<V, D>(&self, value: &V, decide: impl FnOnce(Vec<V>) -> D) -> D
    where
        V: Serialize + DeserializeOwned,
        D: Serialize + DeserializeOwned,
    {
        let all = self.gather_bytes(encode(value));
        self.decide(|| decide(all.into_iter().map(|bytes| decode(&bytes)).collect()))
    }

    /// Like `confer`, for values that are merged on their way up a tree. No rank has more than a few.
    pub(crate) fn confer_merged<V, D>(
        &self,
        mut value: V,
        merge: impl Fn(V, V) -> V,
        decide: impl FnOnce(V) -> D,
    ) -> D
    where
        V: Serialize + DeserializeOwned,
        D: Serialize + DeserializeOwned,
    {
        let strides = std::iter::successors(Some(1), |stride| Some(stride * FAN_IN));
        for stride in strides.take_while(|&stride| stride < self.size()) {
            let gives =
                self.rank().is_multiple_of(stride) && !self.rank().is_multiple_of(stride * FAN_IN);
            let all = self.gather_level(stride, if gives { encode(&value) } else { Vec::new() });
            value = all.iter().map(|bytes| decode(bytes)).fold(value, &merge);
        }
        self.decide(|| decide(value))
    }

    /// Gives every rank what rank 0 decides alone.
    pub(crate) fn decide<D: Serialize + DeserializeOwned>(&self, decide: impl FnOnce() -> D) -> D {
        let decision = (self.rank() == 0).then(|| encode(&decide()));
        decode(&self.broadcast_bytes(0, decision.unwrap_or_default()))
    }

    /// The lowest rank on which `holds` is true.
    pub(crate) fn first_where(&self, holds: bool) -> Option<usize> {
        let rank = self.least(if holds { self.rank() as u64 } else { u64::MAX });
        (rank != u64::MAX).then_some(rank as usize)
    }

    /// The lowest rank that has a value, and that value.
    pub(crate) fn first<V: Serialize + DeserializeOwned>(
        &self,
        value: Option<&V>,
    ) -> Option<(usize, V)> {
        let rank = self.first_where(value.is_some())?;
        let bytes = self.broadcast_bytes(rank, value.map(encode).unwrap_or_default());
        Some((rank, decode(&bytes)))
    }

    /// Like `first`, among the values with the least key.
    pub(crate) fn first_by<V>(&self, value: Option<&V>, key: fn(&V) -> u64) -> Option<(usize, V)>
    where
        V: Serialize + DeserializeOwned,
    {
        let least = self.least(value.map_or(u64::MAX, key));
        self.first(value.filter(|&value| key(value) == least))
    }

    /// The lowest rank whose word is not that of rank 0.
    pub(crate) fn first_to_differ(&self, word: u64) -> Option<usize> {
        let roots = self.least(if self.rank() == 0 { word } else { u64::MAX });
        self.first_where(word != roots)
    }

    /// Fails on all ranks, with the lowest rank's error, if `outcome` is an error on any.
    pub(crate) fn agree<T>(&self, outcome: Result<T, Error>) -> Result<T, Error> {
        let first = self.first(outcome.as_ref().err());
        first.map_or(outcome, |(_, error)| Err(error))
    }

    /// Fails on all ranks unless all have the same `text`, which describes `what`.
    pub(crate) fn require_same(&self, what: &str, text: &str) -> Result<(), Error> {
        match self.first_to_differ(fingerprint(text.as_bytes())) {
            None => Ok(()),
            Some(rank) => Err(Error::usage(format!(
                "ranks 0 and {rank} were started with different {what}\n  \
                 start every rank in the same way"
            ))),
        }
    }
}

/// A hash that is the same in every process of one program.
pub(crate) fn fingerprint(bytes: &[u8]) -> u64 {
    use std::hash::BuildHasher;
    rustc_hash::FxBuildHasher.hash_one(bytes)
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("the runtime's own types serialise")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    serde_json::from_slice(bytes).expect("all ranks run the same binary")
}
