//! Turns a panic in a model into text, without printing it: it may be only speculative.

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::backtrace::{BACKTRACE, backtrace};

thread_local! {
    static SILENT: Cell<bool> = const { Cell::new(false) };
    /// Where the last panic was, and its backtrace.
    static LOCATION: Cell<Option<(String, String)>> = const { Cell::new(None) };
}

/// While it lives, panics on this thread print nothing. Other threads keep the program's own hook.
pub(crate) struct Silence {
    before: bool,
}

impl Silence {
    pub(crate) fn new() -> Self {
        static HOOK: Once = Once::new();
        HOOK.call_once(|| {
            let earlier = panic::take_hook();
            panic::set_hook(Box::new(move |info| {
                // With `panic = "abort"` nothing will catch it, so it must be seen now.
                if SILENT.get() && cfg!(panic = "unwind") {
                    LOCATION.set(
                        info.location()
                            .map(|place| (place.to_string(), backtrace())),
                    );
                } else {
                    earlier(info);
                }
            }));
        });
        Self {
            before: SILENT.replace(true),
        }
    }
}

impl Drop for Silence {
    fn drop(&mut self) {
        SILENT.set(self.before);
    }
}

/// Runs `work`. A panic comes back as "panicked at PLACE: MESSAGE".
#[inline(always)]
pub(crate) fn catch<R>(work: impl FnOnce() -> R) -> Result<R, String> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(describe)
}

#[cold]
fn describe(payload: Box<dyn Any + Send>) -> String {
    let message = (payload.downcast_ref::<&str>().copied())
        .or_else(|| payload.downcast_ref::<String>().map(String::as_str))
        .unwrap_or("(no message)");
    match LOCATION.take() {
        Some((location, backtrace)) => format!("panicked at {location}: {message}{backtrace}"),
        None => format!("panicked: {message}"),
    }
}

/// Says in which `method` of the model a `panic` was, ahead of any backtrace.
#[cold]
pub(crate) fn within(panic: &str, method: &str) -> String {
    let (text, backtrace) = panic.split_at(panic.find(BACKTRACE).unwrap_or(panic.len()));
    format!("{text} (in `{method}`){backtrace}")
}
