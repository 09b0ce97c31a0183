//! Zeroed memory that is backed only when touched: the system calls, and nothing else.

use std::num::NonZeroUsize;
use std::ptr::{self, NonNull};
use std::{io, mem};

use memmap2::{MmapOptions, MmapRaw};
use nix::sys::mman::{self, MapFlags, ProtFlags};

use crate::pages::{self, Advice, Sharing};

/// A pool's segment and its slots start on such a boundary, which suits any value, any page, and
/// the usual huge page.
pub(crate) const ALIGNMENT: usize = 2 << 20;

/// A mapped range, unmapped on drop.
pub(crate) struct Segment {
    base: NonNull<u8>,
    backing: Backing,
}

enum Backing {
    Anonymous { _mapping: MmapRaw },
    SystemV,
}

// SAFETY: a segment only keeps a range mapped. Its users answer for what they put there.
unsafe impl Send for Segment {}
// SAFETY: as above.
unsafe impl Sync for Segment {}

impl Segment {
    /// Memory for the threads of this process.
    pub(crate) fn anonymous(bytes: usize) -> io::Result<Self> {
        let mut options = MmapOptions::new();
        let mapping = MmapRaw::from(
            options
                .len(bytes + ALIGNMENT)
                .no_reserve_swap()
                .map_anon()?,
        );
        let start = mapping.as_mut_ptr();
        let range = start.addr()..start.addr() + mapping.len();
        pages::advise(range.clone(), Advice::NotInDumps);
        // Each rank asks for huge pages once it has a use for them.
        pages::advise(range, Advice::NotHuge);
        let base = start.wrapping_add(start.align_offset(ALIGNMENT));
        Ok(Self {
            base: NonNull::new(base).ok_or(io::ErrorKind::AddrNotAvailable)?,
            backing: Backing::Anonymous { _mapping: mapping },
        })
    }

    /// Creates a System V segment that only this user can attach, and returns it with its id.
    ///
    /// It is marked for removal at once. Linux still lets others attach by id while one attachment
    /// lasts, and frees it with the last one, however the processes end.
    pub(crate) fn create(bytes: usize) -> io::Result<(Self, i32)> {
        // Signals wait until the mark is set, so that only SIGKILL can leave the segment behind.
        let _blocked = BlockedSignals::new();
        // SAFETY: takes no pointers.
        let id = unsafe { libc::shmget(libc::IPC_PRIVATE, bytes, 0o600 | libc::SHM_NORESERVE) };
        if id < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the kernel picks a free address.
        let attached = unsafe { Self::attach(id, ptr::null(), bytes, 0) };
        // SAFETY: IPC_RMID does not use the buffer.
        unsafe { libc::shmctl(id, libc::IPC_RMID, ptr::null_mut()) };
        Ok((attached?, id))
    }

    /// Attaches segment `id` over `reservation`. Returns `None` if the segment has another size:
    /// a larger one would replace whatever lies beyond the reservation.
    pub(crate) fn attach_over(id: i32, reservation: Reservation) -> io::Result<Option<Self>> {
        // SAFETY: the structure is plain integers.
        let mut status: libc::shmid_ds = unsafe { mem::zeroed() };
        // SAFETY: `status` is writable.
        if unsafe { libc::shmctl(id, libc::IPC_STAT, &mut status) } < 0 {
            return Err(io::Error::last_os_error());
        }
        if status.shm_segsz != reservation.bytes {
            return Ok(None);
        }
        let (address, bytes) = (reservation.base.as_ptr(), reservation.bytes);
        // SAFETY: SHM_REMAP replaces exactly the reservation, which holds nothing.
        let segment = unsafe { Self::attach(id, address, bytes, libc::SHM_REMAP) }?;
        mem::forget(reservation);
        Ok(Some(segment))
    }

    /// # Safety
    ///
    /// With `SHM_REMAP`, nothing in use may lie in the range.
    unsafe fn attach(
        id: i32,
        address: *const libc::c_void,
        bytes: usize,
        flags: i32,
    ) -> io::Result<Self> {
        // SAFETY: the caller's promise.
        let base = unsafe { libc::shmat(id, address, flags) };
        match NonNull::new(base.cast()) {
            Some(base) if base.as_ptr() as isize != -1 => {
                let start = base.addr().get();
                pages::advise(start..start + bytes, Advice::NotInDumps);
                let backing = Backing::SystemV;
                Ok(Self { base, backing })
            }
            _ => Err(io::Error::last_os_error()),
        }
    }

    pub(crate) fn base(&self) -> NonNull<u8> {
        self.base
    }

    pub(crate) fn sharing(&self) -> Sharing {
        match self.backing {
            Backing::Anonymous { .. } => Sharing::Private,
            Backing::SystemV => Sharing::Shared,
        }
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        if matches!(self.backing, Backing::SystemV) {
            // SAFETY: `base` came from `shmat`, and all that points into it borrows `self`.
            unsafe { libc::shmdt(self.base.as_ptr().cast()) };
        }
    }
}

/// An address range that this process keeps free for a segment.
pub(crate) struct Reservation {
    base: NonNull<libc::c_void>,
    bytes: usize,
}

impl Reservation {
    /// Returns `None` if any part of the range is in use.
    pub(crate) fn at(address: usize, bytes: usize) -> Option<Self> {
        let flags = MapFlags::MAP_PRIVATE | MapFlags::MAP_NORESERVE | MapFlags::MAP_FIXED_NOREPLACE;
        let (hint, length) = (NonZeroUsize::new(address), NonZeroUsize::new(bytes)?);
        // SAFETY: MAP_FIXED_NOREPLACE never replaces a mapping.
        let base = unsafe { mman::mmap_anonymous(hint, length, ProtFlags::PROT_NONE, flags) };
        let reservation = Self {
            base: base.ok()?,
            bytes,
        };
        // Kernels before 4.17 take the address as a hint, and may map elsewhere.
        (reservation.base.addr().get() == address).then_some(reservation)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        // SAFETY: the range is this reservation's own, and nothing points into it.
        let _ = unsafe { mman::munmap(self.base, self.bytes) };
    }
}

/// Holds back this thread's signals until dropped.
struct BlockedSignals(Option<nix::sys::signal::SigSet>);

impl BlockedSignals {
    fn new() -> Self {
        use nix::sys::signal::{SigSet, SigmaskHow};
        Self(SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK).ok())
    }
}

impl Drop for BlockedSignals {
    fn drop(&mut self) {
        if let Some(before) = self.0 {
            let _ = before.thread_set_mask();
        }
    }
}
