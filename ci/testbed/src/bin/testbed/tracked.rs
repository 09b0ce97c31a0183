//! A heap value that counts its instances.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

static ALIVE: AtomicI64 = AtomicI64::new(0);

#[derive(Debug)]
pub(crate) struct Tracked(pub(crate) Box<u64>);

impl Tracked {
    pub(crate) fn new(value: u64) -> Self {
        ALIVE.fetch_add(1, Relaxed);
        Self(Box::new(value))
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        Self::new(*self.0)
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        ALIVE.fetch_sub(1, Relaxed);
    }
}

pub(crate) fn assert_all_dropped() {
    assert_eq!(
        ALIVE.load(Relaxed),
        0,
        "values were leaked or dropped twice"
    );
}
