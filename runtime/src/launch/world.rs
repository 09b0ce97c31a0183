//! The ranks of a run, as the code around the engine sees them. These calls block; the engine makes none.

use std::sync::Arc;

use nodewarp_shmpool::{Layout, Plain, Pool};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::gvt::board::Words;
use crate::route::transport::Transport;

pub(crate) type Shared<T> = Result<T, nodewarp_shmpool::Error>;

/// Every rank must call the methods that communicate, in the same order.
pub(crate) trait World {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    /// The lowest rank on this rank's node.
    fn node(&self) -> usize;

    /// Every rank's bytes, on rank 0. Nothing on the others.
    fn gather_bytes(&self, bytes: Vec<u8>) -> Vec<Vec<u8>>;
    /// Rank 0's bytes.
    fn broadcast_bytes(&self, bytes: Vec<u8>) -> Vec<u8>;
    /// Gives each rank its blocks, none of them empty or over 2 GiB. Returns those for this rank.
    fn swap_blocks(&self, for_ranks: Vec<Vec<Vec<u8>>>) -> Vec<Vec<u8>>;

    /// A pool for `group`, which lists this rank. `None` for a group of one.
    fn pool<T: Plain>(&self, group: &[usize], layout: Layout) -> Shared<Option<Arc<Pool<T>>>>;
    /// `len` words for `mates`, which lists this rank.
    fn words(&self, mates: &[usize], len: usize) -> Shared<Words>;
    /// `leaders` take part in reductions. No packet is larger than `packet_bytes`.
    fn transport(&self, leaders: &[usize], packet_bytes: usize) -> Box<dyn Transport>;

    /// Unwinds if another rank has died without ending the whole job.
    fn check_peers(&self) {}

    /// Gives rank 0 every rank's value, and every rank what rank 0 `decides` from them.
    fn confer<V, D>(&self, value: &V, decide: impl FnOnce(Vec<V>) -> D) -> D
    where
        V: Serialize + DeserializeOwned,
        D: Serialize + DeserializeOwned,
    {
        let all = self.gather_bytes(encode(value));
        let decision = match self.rank() {
            0 => encode(&decide(all.iter().map(|bytes| decode(bytes)).collect())),
            _ => Vec::new(),
        };
        decode(&self.broadcast_bytes(decision))
    }

    /// Fails on all ranks, with the lowest rank's error, if `outcome` is an error on any.
    fn agree<T>(&self, outcome: Result<T, Error>) -> Result<T, Error> {
        let mine = outcome.as_ref().err().cloned();
        let first = self.confer(&mine, |all| all.into_iter().flatten().next());
        first.map_or(outcome, Err)
    }

    /// Fails on all ranks unless all have the same `text`, which describes `what`.
    fn require_same(&self, what: &str, text: &str) -> Result<(), Error> {
        let hash = fingerprint(text.as_bytes());
        match self.confer(&hash, |all| all.iter().position(|&other| other != hash)) {
            None => Ok(()),
            Some(rank) => Err(Error::usage(format!(
                "ranks 0 and {rank} were started with different {what}\n  \
                 start every rank in the same way"
            ))),
        }
    }
}

/// The same for the same bytes, in any process of one program.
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
