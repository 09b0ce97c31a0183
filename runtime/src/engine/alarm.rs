//! Ends a batch of events early, from another thread.
//!
//! A rank reads no clock between events, and a handler may take any time. So a ticker thread rings
//! this alarm, and the rank then looks at signals and the wall limit.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

/// The size of the batch under way. Ringing sets it to 0, so the event loop's usual test of its count
/// also serves as the test of the alarm.
// Ordering: it guards no data. If a ring is seen late or is overwritten, the ticker rings again.
#[derive(Clone, Default)]
pub(crate) struct Alarm(Arc<CachePadded<AtomicUsize>>);

impl Alarm {
    /// The rank returns from its step as soon as the handler that is running does.
    pub(crate) fn ring(&self) {
        self.0.store(0, Relaxed);
    }

    /// Starts a batch of up to `size` calls to the model.
    pub(super) fn start(&self, size: usize) -> Batch<'_> {
        self.0.store(size, Relaxed);
        self.batch()
    }

    /// The batch that is under way.
    pub(super) fn batch(&self) -> Batch<'_> {
        Batch(&self.0)
    }

    /// Whether it has not rung since that batch began.
    pub(super) fn is_silent(&self) -> bool {
        self.batch().goes_on(0)
    }

    /// Takes so many calls off that batch. Returns whether any is left.
    pub(super) fn shorten(&self, done: usize) -> bool {
        let left = self.0.load(Relaxed).saturating_sub(done);
        self.start(left).goes_on(0)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Batch<'a>(&'a AtomicUsize);

static ONE: AtomicUsize = AtomicUsize::new(1);

impl Batch<'_> {
    pub(super) const ONE: Self = Self(&ONE);

    /// Whether another call may follow `done` of them.
    #[inline(always)]
    pub(super) fn goes_on(self, done: usize) -> bool {
        done < self.0.load(Relaxed)
    }
}
