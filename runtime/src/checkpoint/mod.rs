//! The files of a checkpoint: a *part* from each rank, and a *manifest* that lists them. A
//! checkpoint is complete only once its manifest is in place.
//!
//! Nothing here knows a model's types or talks to other ranks. `docs/checkpoints.md` has the format.

pub(crate) mod folder;
pub(crate) mod identity;
pub(crate) mod manifest;
mod part;
pub(crate) mod restart;
mod tables;
pub(crate) mod writer;

/// XXH64, which is the same in every build.
pub(crate) fn hash(bytes: &[u8], seed: u64) -> u64 {
    twox_hash::XxHash64::oneshot(seed, bytes)
}
