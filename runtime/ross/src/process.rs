//! This process as a rank: its globals, its standard output, and its ways to end.

use std::fmt::Display;
use std::io::Write;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};

use nodewarp::Error;
use nodewarp::mpi::collective::SystemOperation;
use nodewarp::mpi::ffi;
use nodewarp::mpi::topology::SimpleCommunicator;
use nodewarp::mpi::traits::{CommunicatorCollectives, Equivalence, FromRaw};

use crate::c;

/// Reads one of the C's globals.
macro_rules! global {
    ($name:ident) => {{
        #[allow(unused_unsafe)]
        // SAFETY: only this thread touches it.
        let value = unsafe { (&raw const crate::c::$name).read() };
        value
    }};
}
pub(crate) use global;

/// A value that only the model's thread reaches.
pub(crate) struct Local<T>(pub(crate) T);

// SAFETY: by ROSS's contract, and as the engine runs a process's rank on the thread that calls it.
unsafe impl<T> Sync for Local<T> {}

impl<T> Deref for Local<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

pub(crate) fn rank() -> u64 {
    global!(g_tw_mynode)
}

pub(crate) fn ranks() -> u64 {
    // SAFETY: it reads a global.
    unsafe { c::tw_nnodes() }.into()
}

/// This rank's LPs, once `tw_run` has checked that all are there.
pub(crate) fn lps() -> impl Iterator<Item = *mut c::tw_lp> {
    let (table, len) = (global!(g_tw_lp), global!(g_tw_nlp) as usize);
    // SAFETY: the table has that many.
    (0..len).map(move |index| unsafe { table.add(index).read() })
}

/// Writes through the C library, so that it keeps its place among what the model prints.
///
/// # Safety
///
/// `file` must be open.
pub(crate) unsafe fn write(file: *mut c::FILE, text: impl AsRef<[u8]>) {
    let text = text.as_ref();
    // SAFETY: the caller's promise.
    unsafe { libc::fwrite(text.as_ptr().cast(), 1, text.len(), file.cast()) };
}

pub(crate) fn print(text: impl AsRef<[u8]>) {
    // SAFETY: it is the C library's.
    unsafe { write(c::stdout, text) };
}

pub(crate) fn print_once(text: impl AsRef<[u8]>) {
    if rank() == 0 {
        print(text);
    }
}

pub(crate) fn flush() {
    // SAFETY: it is the C library's.
    unsafe { libc::fflush(c::stdout.cast()) };
}

/// Writes a line to standard error, in one piece.
pub(crate) fn tell(line: impl Display) {
    flush();
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub(crate) fn tell_once(line: impl Display) {
    if rank() == 0 {
        tell(line);
    }
}

/// A warning that a process gives at most once.
pub(crate) struct Warning(AtomicBool);

impl Warning {
    pub(crate) const fn new() -> Self {
        Self(AtomicBool::new(false))
    }

    #[cold]
    pub(crate) fn give(&self, text: impl Display) {
        if !self.0.swap(true, Ordering::Relaxed) {
            tell(format_args!("warning: {text}"));
        }
    }

    pub(crate) fn was_given(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Ends the job, wherever the other ranks are.
#[cold]
pub(crate) fn abort(error: impl Display) -> ! {
    tell(format_args!("error: {error}"));
    // SAFETY: it takes nothing.
    unsafe { c::tw_net_abort() }
}

/// Ends the process. All ranks must call it.
pub(crate) fn leave(code: u8) -> ! {
    // SAFETY: it takes no pointer.
    unsafe { c::nw_c_leave(code.into()) }
}

unsafe extern "C" {
    static mut MPI_COMM_ROSS: ffi::MPI_Comm;
}

/// The ranks of `MPI_COMM_ROSS`. All of them must make each call, also of `new`.
pub(crate) struct World(pub(crate) SimpleCommunicator);

impl World {
    pub(crate) fn new() -> Self {
        // SAFETY: `tw_init` has started MPI, and nothing else has the duplicate.
        unsafe {
            let mut duplicate = ffi::RSMPI_COMM_NULL;
            ffi::MPI_Comm_dup(MPI_COMM_ROSS, &mut duplicate);
            Self(SimpleCommunicator::from_raw(duplicate))
        }
    }

    /// For the least or greatest of unsigned words, use [`min`](Self::min) or [`max`](Self::max).
    pub(crate) fn reduce<T: Equivalence + Copy>(&self, value: T, by: SystemOperation) -> T {
        let mut result = value;
        self.0.all_reduce_into(&value, &mut result, by);
        result
    }

    /// Some builds of MPICH compare unsigned words as signed ones. So the word goes as the signed one
    /// that has its place in the order.
    pub(crate) fn min(&self, word: u64) -> u64 {
        const SIGN: u64 = 1 << 63;
        let least = self.reduce((word ^ SIGN).cast_signed(), SystemOperation::min());
        least.cast_unsigned() ^ SIGN
    }

    pub(crate) fn max(&self, word: u64) -> u64 {
        !self.min(!word)
    }

    /// The least of all ranks' `words`, compared in turn.
    pub(crate) fn least<const N: usize>(&self, words: [u64; N]) -> [u64; N] {
        let mut is_in = true;
        words.map(|word| {
            let least = self.min(if is_in { word } else { u64::MAX });
            is_in &= word == least;
            least
        })
    }

    pub(crate) fn is_same_on_all(&self, value: u64) -> bool {
        self.min(value) == self.max(value)
    }

    /// If any rank has an error, the first prints it, and all exit.
    pub(crate) fn agree<T>(&self, outcome: Result<T, Error>) -> T {
        let error = outcome.as_ref().err();
        let mine = error.map_or(u64::MAX, |error| rank() << 8 | u64::from(error.exit_code()));
        let first = self.min(mine);
        match outcome {
            Ok(value) if first == u64::MAX => return value,
            Err(error) if first == mine => tell(format_args!("error: {error}")),
            _ => {}
        }
        leave(first as u8)
    }
}
