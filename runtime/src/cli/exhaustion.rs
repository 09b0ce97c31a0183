//! Turns a failed allocation into an error and exit code 1.
//!
//! Rust aborts there, stable Rust has no hook for it, and the allocator is the program's to choose.
//! So this catches the abort, and knows it by the `ENOMEM` that the allocator has left in `errno`.
//!
//! With `RUST_BACKTRACE`, Rust prints a backtrace first, which overwrites `errno`. An abort that is no
//! panic's is then put down to memory if the process has a limit on its mappings.

use std::sync::OnceLock;

use libc::c_int;
use nix::errno::Errno;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, raise, sigaction};

use crate::launch::limits::{self, Kind};

const MESSAGE: &str = "error: out of memory: the system refused an allocation\n  \
    use a smaller model or more nodes, or raise `ulimit -v` or `ulimit -d` if one is set\n";

/// The action that the process had, and whether to suspect memory whatever `errno` says.
static BEFORE: OnceLock<(SigAction, bool)> = OnceLock::new();

/// Call it after MPI has installed its own handlers, which other aborts still reach.
pub(super) fn report_as_error() {
    let handler = SigHandler::Handler(on_abort);
    let action = SigAction::new(handler, SaFlags::SA_ONSTACK, SigSet::empty());
    // SAFETY: the handler makes only calls that are safe in a signal handler.
    if let Ok(before) = unsafe { sigaction(Signal::SIGABRT, &action) } {
        let prints_backtraces =
            std::env::var_os("RUST_BACKTRACE").is_some_and(|value| value != "0");
        let is_limited = || {
            limits::find()
                .iter()
                .any(|limit| limit.kind != Kind::Resident)
        };
        let _ = BEFORE.set((before, prints_backtraces && is_limited()));
    }
}

extern "C" fn on_abort(_: c_int) {
    let default = SigAction::new(SigHandler::SigDfl, SaFlags::empty(), SigSet::empty());
    let (before, is_suspect) = *BEFORE.get().unwrap_or(&(default, false));
    if Errno::last() == Errno::ENOMEM || is_suspect && !std::thread::panicking() {
        // SAFETY: the pointer and the length are those of a constant.
        unsafe {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(1);
        }
    }
    // SAFETY: it is the action that the process had, or the default.
    let _ = unsafe { sigaction(Signal::SIGABRT, &before) };
    let _ = raise(Signal::SIGABRT);
}
