//! Handles signals. SIGINT, SIGTERM, SIGHUP and SIGXCPU ask for a clean stop, and a SIGINT or
//! SIGTERM that comes a while later ends the process. SIGUSR1 and SIGUSR2 ask for the status.
//!
//! A signal that the process was started to ignore, as SIGHUP under `nohup`, stays ignored.

use std::ffi::CStr;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{mem, ptr};

use libc::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU, c_int, c_void};
use signal_hook::low_level;

use crate::Error;
use crate::console::print_warning;

/// Launchers and `timeout` may deliver one request several times in quick succession.
const SAME_REQUEST: Duration = Duration::from_secs(1);

static STATUS_REQUESTS: AtomicU64 = AtomicU64::new(0);

/// From now on SIGUSR1 and SIGUSR2 are counted, and do not end the process.
pub(super) fn count_status_requests() {
    for signal in [SIGUSR1, SIGUSR2].into_iter().filter(is_heeded) {
        let action = || _ = STATUS_REQUESTS.fetch_add(1, Ordering::Relaxed);
        // SAFETY: the action uses only an atomic.
        let registered = unsafe { low_level::register(signal, action) };
        if let Err(cause) = registered {
            print_warning(format_args!("cannot handle signal {signal}: {cause}"));
        }
    }
}

/// How often this process has been asked for the status.
pub(super) fn status_requests() -> u64 {
    STATUS_REQUESTS.load(Ordering::Relaxed)
}

#[derive(Clone, Default)]
pub(super) struct Signals {
    pub(super) flag: Arc<AtomicBool>,
    first: Arc<AtomicI32>,
    terminator: Arc<AtomicI32>,
}

impl Signals {
    pub(super) fn install() -> Result<Self, Error> {
        take_back_from_ucx(SIGHUP);
        let (signals, first_at) = (Self::default(), Arc::new(OnceLock::<Instant>::new()));
        let stops = [SIGINT, SIGTERM, SIGHUP, SIGXCPU];
        for signal in stops.into_iter().filter(is_heeded) {
            let (signals, first_at) = (signals.clone(), first_at.clone());
            // The kernel repeats SIGXCPU every second, and a closing terminal may repeat SIGHUP.
            let insists = matches!(signal, SIGINT | SIGTERM);
            let action = move |info: &libc::siginfo_t| {
                let order = Ordering::SeqCst;
                if signal == SIGTERM && info.si_code == libc::SI_USER {
                    // SAFETY: a signal from `kill` has a sender.
                    signals.terminator.store(unsafe { info.si_pid() }, order);
                }
                if (signals.first.compare_exchange(0, signal, order, order)).is_ok() {
                    let _ = first_at.set(Instant::now());
                    signals.flag.store(true, order);
                } else if insists && first_at.get().is_some_and(|at| at.elapsed() > SAME_REQUEST) {
                    low_level::exit(128 + signal);
                }
            };
            // SAFETY: the action uses only atomics, `clock_gettime` and `_exit`, which are
            // async-signal-safe. Only one call ever sets the `OnceLock`, so none waits on it.
            unsafe { signal_hook_registry::register_sigaction(signal, action) }
                .map_err(|cause| Error::failed(format!("cannot handle signals: {cause}")))?;
        }
        Ok(signals)
    }

    /// The first signal that came, or 0.
    pub(super) fn received(&self) -> i32 {
        self.first.load(Ordering::SeqCst)
    }

    /// The process that has sent SIGTERM, if one has.
    pub(super) fn terminator(&self) -> Option<i32> {
        Some(self.terminator.load(Ordering::SeqCst)).filter(|&process| process > 0)
    }
}

/// The signals of a program with its own `main`, which gets its own handlers back after a run.
#[cfg(feature = "mpi")]
pub(super) struct Loan(Actions);

#[cfg(feature = "mpi")]
type Actions = [(c_int, libc::sigaction); 6];

/// Ours, after a run. The registry installs each only once, so another run must put them back.
#[cfg(feature = "mpi")]
static SET_ASIDE: parking_lot::Mutex<Option<Actions>> = parking_lot::Mutex::new(None);

#[cfg(feature = "mpi")]
impl Loan {
    pub(super) fn begin() -> Self {
        take_back_from_ucx(SIGHUP);
        Self(Self::swap(SET_ASIDE.lock().take()))
    }

    pub(super) fn end(self) {
        *SET_ASIDE.lock() = Some(Self::swap(Some(self.0)));
    }

    /// Returns the actions that were in force.
    fn swap(new: Option<Actions>) -> Actions {
        let old = [SIGINT, SIGTERM, SIGHUP, SIGXCPU, SIGUSR1, SIGUSR2]
            .map(|signal| (signal, action_of(signal)));
        for (signal, action) in new.into_iter().flatten() {
            // SAFETY: the action was in force for that signal before.
            unsafe { libc::sigaction(signal, &action, ptr::null_mut()) };
        }
        old
    }
}

fn is_heeded(signal: &c_int) -> bool {
    handler_of(*signal) != libc::SIG_IGN
}

fn handler_of(signal: c_int) -> libc::sighandler_t {
    action_of(signal).sa_sigaction
}

fn action_of(signal: c_int) -> libc::sigaction {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action
    }
}

/// Restores the handler that `signal` had before UCX was loaded. UCX, which many MPIs link, takes
/// over SIGHUP to turn on its debugging log, and that hides whether the signal was ignored.
fn take_back_from_ucx(signal: c_int) {
    // SAFETY: zeros are a valid `Dl_info`. `dladdr` accepts any address, and on success gives the
    // name of a loaded file. The function has the signature in UCX's `ucs/debug/debug.h`.
    unsafe {
        let mut owner: libc::Dl_info = mem::zeroed();
        if libc::dladdr(handler_of(signal) as *const c_void, &mut owner) == 0
            || !(CStr::from_ptr(owner.dli_fname).to_string_lossy()).contains("libucs.")
        {
            return;
        }
        let library = libc::dlopen(owner.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        let disable = libc::dlsym(library, c"ucs_debug_disable_signal".as_ptr());
        if !disable.is_null() {
            mem::transmute::<*mut c_void, extern "C" fn(c_int)>(disable)(signal);
        }
    }
}
