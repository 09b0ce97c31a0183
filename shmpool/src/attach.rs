//! How the processes of a group come to map one segment at one address.
//!
//! With one address, a pointer means the same in every process. The price is a search for a range that
//! is free in all of them, which can fail.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Error;
use crate::segment::{Reservation, Segment};

/// Where a group first tries to attach: far from the heap and from the kernel's own choices.
#[doc(hidden)]
pub const FIRST_CHOICE_ADDRESS: usize = 0x2000_0000_0000;

/// Tried when the address space is too small for the first choice, as with 39-bit kernels.
const LOW_ADDRESS: usize = 0x10_0000_0000;
const ATTEMPTS_PER_ORIGIN: usize = 16;

/// The first bytes of every segment hold a token that proves which segment it is.
pub(crate) const HEADER_BYTES: usize = 128;

/// The processes that share a segment, and a way for them to talk before they do.
///
/// # Safety
///
/// `all_gather` must return, to every member, exactly what each member passed to that same call, at
/// the place that its `rank` gives. The members trust these words about which segment to map, and
/// what it holds.
pub unsafe trait Group {
    /// This process's place in the group, from 0.
    fn rank(&self) -> usize;

    /// Waits for every member's `words`, and returns them in rank order.
    fn all_gather(&mut self, words: [u64; 4]) -> Vec<[u64; 4]>;
}

/// Maps one new segment of `bytes` at a common address. All members succeed, or all fail.
/// `shape` stands for the intended contents, and must be the same in all of them.
pub(crate) fn join(group: &mut impl Group, bytes: usize, shape: u64) -> Result<Segment, Error> {
    let shapes = group.all_gather([bytes as u64, shape, 0, 0]);
    if shapes.iter().any(|other| *other != shapes[0]) {
        return Err(Error::Mismatch);
    }

    // The creator's first attachment keeps the segment alive until all have their own.
    let created = (group.rank() == 0).then(|| Segment::create(bytes));
    let offer = match &created {
        Some(Ok((segment, id))) => {
            let secret = RandomState::new().hash_one(id) | 1;
            token(segment).store(secret, Ordering::SeqCst);
            [0, *id as u64, secret, 0]
        }
        Some(Err(cause)) => [errno(cause), 0, 0, 0],
        None => [0; 4],
    };
    let [refusal, id, secret, _] = group.all_gather(offer)[0];
    if refusal != 0 {
        let cause = os_error(refusal);
        return Err(Error::Create { bytes, cause });
    }

    let reservation = reserve_common_range(group, bytes)?;
    let (segment, failure) = match Segment::attach_over(id as i32, reservation) {
        Ok(found) => (
            found.filter(|segment| token(segment).load(Ordering::SeqCst) == secret),
            0,
        ),
        Err(cause) => (None, errno(&cause)),
    };
    let outcomes = group.all_gather([segment.is_some().into(), failure, 0, 0]);
    for (rank, &[attached, failure, ..]) in outcomes.iter().enumerate() {
        if failure != 0 {
            let cause = os_error(failure);
            return Err(Error::Attach { rank, cause });
        } else if attached == 0 {
            return Err(Error::WrongSegment { rank });
        }
    }
    segment.ok_or(Error::WrongSegment { rank: group.rank() })
}

fn reserve_common_range(group: &mut impl Group, bytes: usize) -> Result<Reservation, Error> {
    let stride = bytes.next_multiple_of(1 << 34);
    for origin in [FIRST_CHOICE_ADDRESS, LOW_ADDRESS] {
        for attempt in 0..ATTEMPTS_PER_ORIGIN {
            let address = origin.saturating_add(stride.saturating_mul(attempt));
            let mine = Reservation::at(address, bytes);
            let answers = group.all_gather([mine.is_some().into(), 0, 0, 0]);
            if let Some(reservation) = mine
                && answers.iter().all(|answer| answer[0] == 1)
            {
                return Ok(reservation);
            }
        }
    }
    Err(Error::NoCommonAddress { bytes })
}

fn token(segment: &Segment) -> &AtomicU64 {
    // SAFETY: a segment is page-aligned, and nothing else uses its header.
    unsafe { segment.base().cast().as_ref() }
}

fn errno(cause: &io::Error) -> u64 {
    cause.raw_os_error().unwrap_or(libc::EIO) as u64
}

fn os_error(errno: u64) -> io::Error {
    io::Error::from_raw_os_error(errno as i32)
}
