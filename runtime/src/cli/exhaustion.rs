//! Turns a failed allocation into an error and exit code 1.
//!
//! Rust aborts there, stable Rust has no hook for it, and the allocator is the program's to choose.
//! So this catches the abort, and knows it by the function that it comes from.

use std::sync::OnceLock;

use libc::{c_int, c_void};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, raise, sigaction};

const MESSAGE: &str = "error: out of memory: the system refused an allocation\n  \
    use a smaller model or more nodes, or raise `ulimit -v` or `ulimit -d` if one is set\n";

static BEFORE: OnceLock<SigAction> = OnceLock::new();

/// Call it after MPI has installed its own handlers, which other aborts still reach.
pub(super) fn report_as_error() {
    let handler = SigHandler::SigAction(on_abort);
    let action = SigAction::new(handler, SaFlags::SA_ONSTACK, SigSet::empty());
    // SAFETY: the handler allocates nothing, and walks the stack only where the thread raised the
    // signal itself.
    if let Ok(before) = unsafe { sigaction(Signal::SIGABRT, &action) } {
        let _ = BEFORE.set(before);
    }
}

// The unwinder that the standard library links.
unsafe extern "C" {
    fn _Unwind_Backtrace(
        visit: extern "C" fn(*mut c_void, &mut bool) -> c_int,
        found: &mut bool,
    ) -> c_int;
    fn _Unwind_GetRegionStart(frame: *mut c_void) -> usize;
}

fn is_in_failed_allocation() -> bool {
    extern "C" fn visit(frame: *mut c_void, found: &mut bool) -> c_int {
        // SAFETY: the unwinder passes a live frame.
        let function = unsafe { _Unwind_GetRegionStart(frame) };
        *found = function == (std::alloc::handle_alloc_error as *const ()).addr();
        // Anything but 0 ends the walk.
        c_int::from(*found)
    }
    let mut found = false;
    // SAFETY: it only reads the stack, and passes `found` on to `visit`.
    unsafe { _Unwind_Backtrace(visit, &mut found) };
    found
}

extern "C" fn on_abort(_: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid `info`.
    let is_raised = unsafe { (*info).si_code } == libc::SI_TKILL;
    if is_raised && is_in_failed_allocation() {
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
