//! Atomic words that processes share, for protocols that need no queue and no lock.

use std::sync::atomic::AtomicU64;

use crate::attach::{self, HEADER_BYTES};
use crate::segment::Segment;
use crate::{Error, Group};

/// An array of atomic words, zero at first, that every member of a group sees.
/// It starts on a 128-byte boundary.
pub struct SharedWords {
    segment: Segment,
    len: usize,
}

impl SharedWords {
    /// Makes `len` words. Every member of `group` must call this; all succeed or all fail.
    pub fn join(len: usize, group: &mut impl Group) -> Result<Self, Error> {
        let bytes = (len.checked_mul(size_of::<u64>()))
            .and_then(|bytes| bytes.checked_add(HEADER_BYTES))
            .filter(|&bytes| bytes <= isize::MAX as usize)
            .ok_or(Error::TooLarge)?;
        let segment = attach::join(group, bytes, 0)?;
        Ok(Self { segment, len })
    }
}

impl AsRef<[AtomicU64]> for SharedWords {
    fn as_ref(&self) -> &[AtomicU64] {
        // SAFETY: `len` aligned words follow the header, and all members use them as atomics.
        unsafe {
            let first = self.segment.base().add(HEADER_BYTES).cast();
            std::slice::from_raw_parts(first.as_ptr(), self.len)
        }
    }
}
