//! The platform under the lock and the queues. `tests/loom.rs` puts loom's in its place.

use std::ptr;
pub(crate) use std::sync::atomic::AtomicU32;

/// How often to look at a held lock before sleeping. Holders only copy a batch.
pub(crate) const SPINS: u32 = 200;

pub(crate) use std::hint::spin_loop;

/// Sleeps while `word` holds `expected`. May return early, so callers look again.
pub(crate) fn wait(word: &AtomicU32, expected: u32) {
    futex(word, libc::FUTEX_WAIT, expected);
}

/// Wakes one sleeper of `word`, in any process.
pub(crate) fn wake_one(word: &AtomicU32) {
    futex(word, libc::FUTEX_WAKE, 1);
}

/// Without `FUTEX_PRIVATE_FLAG`, so that the kernel keys the word by its page, not by process.
fn futex(word: &AtomicU32, operation: libc::c_int, value: u32) {
    let no_timeout = ptr::null::<libc::timespec>();
    // SAFETY: `word` is a live, aligned 32-bit word. EAGAIN and EINTR only mean "look again".
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, value, no_timeout) };
}
