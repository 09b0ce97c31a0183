//! The errors of making and using a pool.

use std::io;

/// Why a pool could not be made or used. Every rank of a group gets the same set-up error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused the memory.
    #[error("cannot create {bytes} bytes of shared memory: {cause}")]
    Create {
        /// The size asked for.
        bytes: usize,
        /// The system's answer.
        cause: io::Error,
    },
    /// A rank could not attach the segment.
    #[error(
        "member {rank} cannot attach the shared segment (is it in another IPC namespace?): {cause}"
    )]
    Attach {
        /// The first rank that failed.
        rank: usize,
        /// The system's answer.
        cause: io::Error,
    },
    /// A rank found some other segment under the agreed id.
    #[error("member {rank} sees a different shared segment: it is in another IPC namespace")]
    WrongSegment {
        /// The first such rank.
        rank: usize,
    },
    /// Each address range tried was unavailable in some rank.
    #[error("no range of {bytes} bytes is free at the same address in every member")]
    NoCommonAddress {
        /// The size of the range.
        bytes: usize,
    },
    /// The ranks asked for different layouts or value types.
    #[error("the members disagree about the layout of the shared segment")]
    Mismatch,
    /// The layout does not fit an address space.
    #[error("the pool is larger than the address space")]
    TooLarge,
    /// The rank does not exist, or its port was taken before.
    #[error("the port of member {rank} is not available")]
    NoPort {
        /// The rank asked for.
        rank: usize,
    },
    /// All of the sender's slots are out.
    #[error("every slot of this member is in use")]
    Full,
}
