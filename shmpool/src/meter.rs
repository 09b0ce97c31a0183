//! Tells a meter of each use of memory that cores share, so that it can work out what that would cost.
//!
//! With no meter in the process, a note costs one load and one branch.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// What a core does with some bytes.
#[derive(Clone, Copy)]
pub enum Access {
    /// A queue's owner looks whether it has anything.
    Poll,
    /// It starts to fetch a part of a queue, to write it.
    Prefetch,
    /// It takes a queue's lock.
    Lock,
    /// With the lock held, it writes items.
    Fill {
        /// How many.
        items: usize,
        /// The size of the slot that each of them stands for.
        slot_bytes: usize,
    },
    /// With the lock held, it reads items.
    Drain,
    /// It reads words outside the queues.
    Load,
    /// It writes them.
    Store,
    /// It changes one atomically.
    Add,
}

/// It may run other ranks before it returns, except while a lock is held.
pub trait Meter {
    /// The running rank is about to use the bytes at these addresses.
    fn note(&self, access: Access, bytes: Range<usize>);
}

/// How many threads have a meter.
// Ordering: each thread needs to see only its own change.
static METERS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static METER: RefCell<Option<Rc<dyn Meter>>> = const { RefCell::new(None) };
}

/// Runs `work` with `meter` as this thread's.
pub fn with_meter<R>(meter: Rc<dyn Meter>, work: impl FnOnce() -> R) -> R {
    struct Installed;
    impl Drop for Installed {
        fn drop(&mut self) {
            METER.take();
            METERS.fetch_sub(1, Relaxed);
        }
    }
    METER.set(Some(meter));
    METERS.fetch_add(1, Relaxed);
    let _installed = Installed;
    work()
}

/// Whether this thread has a meter.
pub(crate) fn is_metered() -> bool {
    METERS.load(Relaxed) > 0 && METER.with_borrow(Option::is_some)
}

/// Tells this thread's meter, if it has one, that `place` is about to be used.
#[inline(always)]
pub fn note<T: ?Sized>(access: Access, place: &T) {
    let start = std::ptr::from_ref(place).addr();
    note_bytes(access, start..start + size_of_val(place));
}

/// Like `note`, by address.
#[inline(always)]
pub(crate) fn note_bytes(access: Access, bytes: Range<usize>) {
    if METERS.load(Relaxed) > 0 {
        tell_meter(access, bytes);
    }
}

#[cold]
fn tell_meter(access: Access, bytes: Range<usize>) {
    METER.with_borrow(|meter| {
        meter
            .iter()
            .for_each(|meter| meter.note(access, bytes.clone()))
    });
}
