//! SIGINT and SIGTERM ask for a clean stop. Another one, a while later, ends the process.
//! SIGUSR1 and SIGUSR2 ask for the status.

use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::low_level;

use crate::Error;
use crate::console::print_warning;

/// Launchers and `timeout` may deliver one request several times in quick succession.
const SAME_REQUEST: Duration = Duration::from_secs(1);

static QUESTIONS: AtomicU64 = AtomicU64::new(0);

/// From now on SIGUSR1 and SIGUSR2 are counted, and do not end the process.
pub(super) fn count_questions() {
    for signal in [SIGUSR1, SIGUSR2] {
        let action = || _ = QUESTIONS.fetch_add(1, Ordering::Relaxed);
        // SAFETY: the action uses only an atomic.
        let registered = unsafe { low_level::register(signal, action) };
        if let Err(cause) = registered {
            print_warning(format_args!("cannot handle signal {signal}: {cause}"));
        }
    }
}

/// How often this process has been asked for the status.
pub(super) fn questions() -> u64 {
    QUESTIONS.load(Ordering::Relaxed)
}

#[derive(Clone)]
pub(super) struct Signals {
    pub(super) flag: Arc<AtomicBool>,
    first: Arc<AtomicI32>,
}

impl Signals {
    pub(super) fn install() -> Result<Self, Error> {
        let (flag, first) = (Arc::<AtomicBool>::default(), Arc::<AtomicI32>::default());
        let first_at = Arc::new(OnceLock::<Instant>::new());
        for signal in [SIGINT, SIGTERM] {
            let (flag, first, first_at) = (flag.clone(), first.clone(), first_at.clone());
            let action = move || {
                let order = Ordering::SeqCst;
                if first.compare_exchange(0, signal, order, order).is_ok() {
                    let _ = first_at.set(Instant::now());
                    flag.store(true, order);
                } else if first_at.get().is_some_and(|at| at.elapsed() > SAME_REQUEST) {
                    low_level::exit(128 + signal);
                }
            };
            // SAFETY: the action uses only atomics, `clock_gettime` and `_exit`, which are
            // async-signal-safe. Only one call ever sets the `OnceLock`, so none waits on it.
            unsafe { low_level::register(signal, action) }
                .map_err(|cause| Error::failed(format!("cannot handle signals: {cause}")))?;
        }
        Ok(Self { flag, first })
    }

    /// The first signal that came, or 0.
    pub(super) fn received(&self) -> i32 {
        self.first.load(Ordering::SeqCst)
    }
}
