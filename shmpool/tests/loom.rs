//! Model checking of the shipped lock and queue, compiled against loom's atomics.

#[path = "../src/lock.rs"]
mod lock;
#[expect(unreachable_pub, dead_code, reason = "only the library has a meter")]
#[path = "../src/meter.rs"]
mod meter;
#[expect(unreachable_pub, dead_code, reason = "the library exports its counts")]
#[path = "../src/queue.rs"]
mod queue;

use loom::sync::Arc;
use loom::thread;
use queue::{Batch, LockCounts, Queue};
use sync::{AtomicU32, Mutex};

/// What `src/mutex.rs` provides.
mod mutex {
    pub(crate) use crate::sync::Mutex;
}

/// What `src/sync.rs` provides, in loom's terms.
mod sync {
    use std::ops::{Deref, DerefMut};
    use std::sync::atomic::Ordering::Relaxed;

    use loom::cell::{MutPtr, UnsafeCell};
    pub(crate) use loom::sync::atomic::AtomicU32;

    use crate::lock::RawLock;

    pub(crate) const SPINS: u32 = 1;

    pub(crate) fn spin_loop() {}

    loom::lazy_static! {
        static ref FUTEX: (loom::sync::Mutex<()>, loom::sync::Condvar) = Default::default();
    }

    /// As in the kernel, the comparison and going to sleep are one step.
    pub(crate) fn wait(word: &AtomicU32, expected: u32) {
        let guard = FUTEX.0.lock().unwrap();
        if word.load(Relaxed) == expected {
            drop(FUTEX.1.wait(guard));
        }
    }

    pub(crate) fn wake_one(_: &AtomicU32) {
        let _guard = FUTEX.0.lock().unwrap();
        FUTEX.1.notify_one();
    }

    /// loom fails the test if two accesses to the cell are not ordered by the lock.
    pub(crate) struct Mutex<T: ?Sized>(RawLock, UnsafeCell<T>);

    pub(crate) struct Guard<'a, T: ?Sized>(Option<MutPtr<T>>, &'a RawLock);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(
                RawLock::from_word(AtomicU32::new(0)),
                UnsafeCell::new(value),
            )
        }
    }

    impl<T: ?Sized> Mutex<T> {
        pub(crate) fn try_lock(&self) -> Option<Guard<'_, T>> {
            (self.0.try_acquire()).then(|| Guard(Some(self.1.get_mut()), &self.0))
        }

        pub(crate) fn lock(&self) -> Guard<'_, T> {
            self.0.acquire();
            Guard(Some(self.1.get_mut()), &self.0)
        }
    }

    impl<T: ?Sized> Deref for Guard<'_, T> {
        type Target = T;

        fn deref(&self) -> &T {
            // SAFETY: the lock is held, which is what loom checks.
            unsafe { self.0.as_ref().unwrap().deref() }
        }
    }

    impl<T: ?Sized> DerefMut for Guard<'_, T> {
        fn deref_mut(&mut self) -> &mut T {
            // SAFETY: as above.
            unsafe { self.0.as_ref().unwrap().deref() }
        }
    }

    impl<T: ?Sized> Drop for Guard<'_, T> {
        fn drop(&mut self) {
            self.0 = None;
            self.1.release();
        }
    }
}

fn model(test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(test);
}

fn queue() -> Arc<Queue<[u8; 3]>> {
    let batch = Mutex::new(Batch {
        len: 0,
        items: [0; 3],
    });
    Arc::new(Queue {
        filled: AtomicU32::new(0),
        batch,
    })
}

fn push(queue: &Queue<[u8; 3]>, mut items: Vec<u8>) -> Vec<u8> {
    let moved = Queue::<[u8]>::push(queue, &items, usize::MAX, 64, &mut LockCounts::default());
    items.split_off(moved)
}

fn drain(queue: &Queue<[u8; 3]>) -> Vec<u8> {
    let mut items = Vec::new();
    Queue::<[u8]>::drain(queue, &mut LockCounts::default(), |batch| {
        items.extend(batch)
    });
    items
}

#[test]
fn the_lock_admits_one_holder_and_wakes_every_sleeper() {
    model(|| {
        let counter = Arc::new(Mutex::new(0));
        let others = [(); 2].map(|()| {
            let counter = counter.clone();
            thread::spawn(move || *counter.lock() += 1)
        });
        *counter.lock() += 1;
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(*counter.lock(), 3);
    });
}

#[test]
fn a_full_queue_loses_doubles_and_reorders_nothing() {
    model(|| {
        let queue = queue();
        let producers = [vec![1, 2], vec![11, 12]].map(|items| {
            let queue = queue.clone();
            thread::spawn(move || push(&queue, items))
        });
        let mut all = drain(&queue);
        let held_back = producers.map(|producer| producer.join().unwrap());
        all.extend(drain(&queue));
        all.extend(held_back.concat());
        all.sort_by_key(|item| item / 10);
        assert_eq!(all, [1, 2, 11, 12]);
    });
}

#[test]
fn a_value_sent_after_a_cancel_never_arrives_before_it() {
    model(|| {
        let (values, cancels) = (queue(), queue());
        let queues = (values.clone(), cancels.clone());
        let sender = thread::spawn(move || {
            push(&queues.1, vec![1]);
            push(&queues.0, vec![2]);
        });
        let (value, cancel) = (drain(&values), drain(&cancels));
        assert!(value.is_empty() || cancel == [1]);
        sender.join().unwrap();
    });
}
