//! Turns a failed allocation into an error and exit code 1.
//!
//! Rust aborts there, stable Rust has no hook for it, and the allocator is the program's to choose.
//! So this catches the abort, and knows it by the `ENOMEM` that the allocator has left in `errno`.

use std::sync::OnceLock;

use libc::c_int;
use nix::errno::Errno;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, raise, sigaction};

const MESSAGE: &str = "error: out of memory: the system refused an allocation\n  \
    use a smaller model or more nodes, or raise `ulimit -v` or `ulimit -d` if one is set\n";

static BEFORE: OnceLock<SigAction> = OnceLock::new();

/// Call it after MPI has installed its own handlers, which other aborts still reach.
pub(super) fn report_as_error() {
    let handler = SigHandler::Handler(on_abort);
    let action = SigAction::new(handler, SaFlags::SA_ONSTACK, SigSet::empty());
    // SAFETY: the handler makes only calls that are safe in a signal handler.
    if let Ok(before) = unsafe { sigaction(Signal::SIGABRT, &action) } {
        let _ = BEFORE.set(before);
    }
}

extern "C" fn on_abort(_: c_int) {
    if Errno::last() == Errno::ENOMEM {
        // SAFETY: the pointer and the length are those of a constant.
        unsafe {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(1);
        }
    }
    let default = SigAction::new(SigHandler::SigDfl, SaFlags::empty(), SigSet::empty());
    // SAFETY: it is the action that the process had, or the default.
    let _ = unsafe { sigaction(Signal::SIGABRT, BEFORE.get().unwrap_or(&default)) };
    let _ = raise(Signal::SIGABRT);
}
