//! ROSS's order of events at one time, as [`Place`]s of a fixed size.
//!
//! ROSS runs the lowest priority first. Among equals it goes by a list of random numbers, to which each
//! zero-delay step adds one. So an event's zero-delay descendants run before its peers, depth first.
//!
//! Here a *root*, which is an event with a delay, has a random position, and a span of positions after
//! it. Each event divides its span among its zero-delay children. A single child takes nearly all
//! of it, so a chain may have any length.
//!
//! A child is *urgent* if its priority is below that of its parent's class. It cannot run before its
//! parent, so it stays in that class. The first half of the span then goes to urgent events, with the
//! most urgent child first, and the second half to all others.

use nodewarp::__hosted::{Place, mix};

use crate::c::{self, tw_event, tw_event_sig};
use crate::process::Warning;

/// Positions go in steps of 4, and a root has this added. So no event has an odd position.
const ROOT: u128 = 2;
/// The steps in a root's span. Two roots' spans overlap once in 2^38 pairs, and their trees then mingle.
const ROOT_SPAN: u128 = 1 << 86;
/// Until it is cancelled, an event that should not exist may have the span of another. So an event takes a
/// random step near the start of its span: among at least this many, or in this small a part of it.
const LEAST_CHOICE: u128 = 1 << 32;
const CHOICE_SHIFT: u32 = 24;
const LONG_CHAIN: u32 = 1 << 20;

static TOO_WIDE: Warning = Warning::new();
static TOO_URGENT: Warning = Warning::new();
static ENDLESS: Warning = Warning::new();

/// What orders the `count`th event of the LP with this `gid` among its equals.
#[inline(always)]
pub(crate) fn tie(gid: u64, count: u64, seed: u64) -> u64 {
    let place = gid.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(count);
    let word = place.wrapping_add(seed).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    (word ^ word >> 32).wrapping_mul(0x94d0_49bb_1331_11eb) >> 1
}

/// A tie as ROSS shows it, from 0 to 1.
#[inline(always)]
pub(crate) fn tie_breaker(tie: u64) -> f64 {
    (tie >> 10) as i64 as f64 / (1u64 << 53) as f64
}

/// Whether it is from +0 to 1.
#[inline(always)]
pub(crate) fn is_plain(priority: f64) -> bool {
    priority.to_bits() <= 1f64.to_bits()
}

/// Classes are odd. The one below each is for the zero-delay sends of the GVT hook, which come first.
#[inline(always)]
pub(crate) fn class(priority: f64) -> u64 {
    priority.to_bits() << 1 | 1
}

/// The priority must be [plain](is_plain).
#[inline(always)]
pub(crate) fn root(time: f64, priority: f64, tie: u64, sender: u64) -> Place {
    Place {
        time: time.to_bits(),
        class: class(priority),
        position: u128::from(tie) << 64 | u128::from(sender << 2) | ROOT,
    }
}

/// A place that no event has, just before those from `sig` on. A zero-delay event's stands for its root's.
pub(crate) fn before(sig: &tw_event_sig) -> Place {
    let fraction = if sig.tie_lineage_length > 0 {
        sig.event_tiebreaker[0]
    } else {
        0.0
    };
    let tie = ((fraction.clamp(0.0, 1.0) * (1u64 << 53) as f64) as u64) << 10;
    let priority = if sig.priority > 0.0 {
        sig.priority.min(1.0)
    } else {
        0.0
    };
    Place {
        time: if sig.recv_ts > 0.0 {
            sig.recv_ts.min(f64::MAX).to_bits()
        } else {
            0
        },
        class: class(priority) - u64::from(tie == 0),
        position: u128::from(tie) << 64,
    }
}

/// Steps of position, from `start` on.
#[derive(Clone, Copy)]
#[repr(C, packed(8))]
struct Span {
    start: u128,
    len: u128,
}

impl Span {
    /// The part with this `index` out of `count`.
    fn share(self, index: usize, count: usize) -> Self {
        let len = self.len >> count.next_power_of_two().ilog2();
        let start = self.start + len * index as u128;
        Self { start, len }
    }

    /// The step of the event with this `tie`, and the span after it. `None` if there is too little room.
    fn take_step(self, tie: u64) -> Option<(u128, Self)> {
        let choice = (self.len >> CHOICE_SHIFT).max(LEAST_CHOICE);
        let len = self.len.checked_sub(choice)?;
        let step = self.start + ((u128::from(mix(tie)) * choice) >> 64);
        Some((
            step,
            Self {
                start: step + 1,
                len,
            },
        ))
    }
}

/// What a zero-delay event keeps in its `nw_notes`.
#[derive(Clone, Copy)]
#[repr(C, packed(8))]
struct Lineage {
    /// For its descendants that are not urgent.
    span: Span,
    /// If it is urgent: how many steps after its own are for its urgent descendants, and the least
    /// priority of the urgent events that come after those.
    urgent_len: u128,
    next_priority: f64,
    is_urgent: bool,
    depth: u32,
}

const _: () = assert!(size_of::<Lineage>() <= size_of::<[u64; 9]>());

/// # Safety
///
/// `event` must be valid.
unsafe fn lineage_of(event: *mut tw_event) -> *mut Lineage {
    // SAFETY: the caller's promise.
    unsafe { (&raw mut (*event).nw_notes).cast() }
}

/// The place of an event that was at `place`, and to which the GVT hook has given this time and priority.
///
/// # Safety
///
/// `event` must be valid.
pub(crate) unsafe fn moved(event: *mut tw_event, place: Place, time: f64, priority: f64) -> Place {
    if place.position & ROOT == 0 {
        // SAFETY: the caller's promise.
        unsafe { (*lineage_of(event)).is_urgent = false };
    }
    let (time, class) = (time.to_bits(), class(priority));
    Place {
        time,
        class,
        ..place
    }
}

/// A zero-delay event that a handler has made.
pub(crate) struct Child<T> {
    pub(crate) event: *mut tw_event,
    /// It must be [plain](is_plain).
    pub(crate) priority: f64,
    pub(crate) tie: u64,
    /// Its place among its siblings, by tie. [`place_children`] sets it.
    pub(crate) number: usize,
    pub(crate) rest: T,
}

#[cold]
fn warn(warning: &Warning, (lp, place): (u64, Place), what: &str) {
    let time = f64::from_bits(place.time);
    warning.give(format_args!("LP {lp} at time {time} {what}"));
}

const FALLS_AND_RISES: &str = "has zero-delay events whose priorities fall below their parents' and rise again\n  \
    their order is the same on every layout, but is not ROSS's";
const BRANCHES: &str = "has zero-delay events that branch too often to stay depth first\n  \
    their order is the same on every layout, but may not be ROSS's";
const MAY_LOOP: &str = "is in a zero-delay chain of over a million events\n  \
    if it is a loop, give one of its events a delay";

/// Empties `children`, and passes each to `send` with its place. They are those of the event `parent`,
/// which is at `place`.
///
/// # Safety
///
/// All those events must be valid.
pub(crate) unsafe fn place_children<T>(
    (parent, place): (*mut tw_event, Place),
    children: &mut Vec<Child<T>>,
    mut send: impl FnMut(Child<T>, Place),
) {
    let (own_step, priority) = (place.position >> 2, f64::from_bits(place.class >> 1));
    let after_own = |len| Span {
        start: own_step + 1,
        len,
    };
    // SAFETY: the caller's promise. This function wrote the lineage of an event that is no root.
    let (at, mut own) = unsafe {
        let own = match place.position & ROOT {
            0 => lineage_of(parent).read(),
            _ => Lineage {
                span: after_own(ROOT_SPAN),
                ..std::mem::zeroed()
            },
        };
        (((*parent).dest_lpid, place), own)
    };
    own.depth = own.depth.saturating_add(1);
    if own.depth == LONG_CHAIN {
        warn(&ENDLESS, at, MAY_LOOP);
    }
    children.sort_unstable_by_key(|child| child.tie);
    (children.iter_mut().zip(0..)).for_each(|(child, number)| child.number = number);
    let (count, mut urgent_span) = (children.len(), after_own(own.urgent_len));
    let urgent = children
        .iter()
        .filter(|child| child.priority < priority)
        .count();
    if urgent > 0 {
        children.sort_by_key(|child| child.priority.to_bits());
    }
    if urgent > 0 && !own.is_urgent {
        (urgent_span, own.span, own.next_priority) =
            (own.span.share(0, 2), own.span.share(1, 2), f64::INFINITY);
    }

    let mut next_priority = own.next_priority;
    while let Some(child) = children.pop() {
        let (index, span) = (children.len(), own.span.share(child.number, count));
        let mut lineage = Lineage {
            span,
            next_priority,
            is_urgent: index < urgent,
            ..own
        };
        let step = if lineage.is_urgent {
            if child.priority > own.next_priority {
                warn(&TOO_URGENT, at, FALLS_AND_RISES);
            }
            next_priority = next_priority.min(child.priority);
            let taken = urgent_span.share(index, urgent).take_step(child.tie);
            taken.inspect(|(_, rest)| lineage.urgent_len = rest.len)
        } else {
            span.take_step(child.tie)
                .inspect(|(_, rest)| lineage.span = *rest)
        };
        // With no room left, the child gets a new span somewhere after its parent's.
        let (step, _) = step.unwrap_or_else(|| {
            warn(&TOO_WIDE, at, BRANCHES);
            let step = own_step + ROOT_SPAN + (u128::from(mix(child.tie)) << 22);
            (lineage.span, lineage.is_urgent) = (
                Span {
                    start: step + 1,
                    len: ROOT_SPAN,
                },
                false,
            );
            (step, lineage.span)
        });
        // SAFETY: the caller's promise.
        unsafe { lineage_of(child.event).write(lineage) };
        let class = if child.priority > priority {
            class(child.priority)
        } else {
            place.class
        };
        send(
            child,
            Place {
                class,
                position: step << 2,
                ..place
            },
        );
    }
}

/// Gives a new zero-delay event the tie-breakers of its `parent`, and then its own.
///
/// # Safety
///
/// Both must be valid, and `sig` must have one tie-breaker.
#[inline(never)]
pub(crate) unsafe fn inherit(sig: *mut tw_event_sig, parent: *const tw_event_sig) {
    const MOST: usize = c::MAX_TIE_CHAIN as usize;
    // SAFETY: the caller's promise. The two may be the same, if both are the scratch event's.
    unsafe {
        let (ties, len) = (
            &raw mut (*sig).event_tiebreaker,
            MOST.min((*parent).tie_lineage_length as usize),
        );
        let own = (*ties)[0];
        (ties.cast::<f64>()).copy_from((&raw const (*parent).event_tiebreaker).cast(), len);
        if len < MOST {
            (*ties)[len] = own;
        }
        (*sig).tie_lineage_length = MOST.min(len + 1) as u32;
    }
}
