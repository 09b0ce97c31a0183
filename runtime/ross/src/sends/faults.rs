//! Sends that cannot be made. In a forward handler they fail the event, and elsewhere they end the job.

use super::{OUTBOX, Phase, scratch};
use crate::c::tw_event;
use crate::process;

/// A handler that goes on for this many sends that are refused is not going to return.
const MOST_REFUSED: u64 = 1 << 22;

#[cold]
pub(crate) fn no_such_lp(gid: u64) -> String {
    format!("it made an event for LP {gid}, and no LP has that id")
}

#[cold]
pub(super) fn refuse_values(from: u64, delay: f64, priority: f64) -> *mut tw_event {
    let fault = match delay >= 0.0 {
        true => format!("it made an event with priority {priority}; a priority is from 0 to 1"),
        false => format!("it made an event with delay {delay}; a delay must be zero or more"),
    };
    match OUTBOX.phase.get() {
        Phase::Forward => refuse(Some(fault)),
        _ => process::abort(format_args!("LP {from} failed: {fault}")),
    }
    scratch()
}

/// The event fails if it commits, but its handler goes on, so that it can be reversed. Without a
/// `fault`, the engine knows why.
#[cold]
pub(crate) fn refuse(fault: Option<String>) {
    let mut first = OUTBOX.fault.borrow_mut();
    *first = first.take().or(fault);
    OUTBOX.refused.update(|count| count + 1);
    OUTBOX.is_unusual.set(true);
    if OUTBOX.refused.get() > MOST_REFUSED {
        let why = first.as_deref().unwrap_or("it ran out of event memory");
        process::abort(format_args!("a handler sends without end, and {why}"));
    }
}

#[cold]
pub(super) fn misuse(fault: &str) {
    match OUTBOX.phase.get() {
        Phase::Forward => refuse(Some(fault.into())),
        _ => process::abort(fault),
    }
}
