//! Tells the processes of a node when one of them has died.
//!
//! Each holds a robust mutex in shared memory while it runs, and the kernel marks that mutex if the
//! holder dies. No process id or clock is involved, so this works across PID namespaces, and a rank
//! that is slow, suspended or done is never taken for dead. Each process looks only at the next
//! one's mutex, and tells the rest through a shared word.

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU64, Ordering};

use libc::pthread_mutex_t;

use crate::gvt::board::Words;

/// The index of the word with the first rank that was found dead, plus one. It guards no other
/// data, so its accesses are relaxed.
const DEAD: usize = 0;
/// The words of each process: its rank plus one, and then its mutex.
const LINE: usize = 1 + size_of::<pthread_mutex_t>().div_ceil(size_of::<u64>());

/// A rank that has died.
#[derive(Clone, Copy)]
pub(super) struct Death {
    pub(super) rank: usize,
    /// True for one process of the node, which is to report it.
    pub(super) is_found_here: bool,
}

/// One process's view of the node's mutexes.
#[derive(Clone)]
pub(super) struct Lifelines {
    words: Words,
    place: usize,
}

/// This process's lock on its mutex. Dropping it tells the others that the process left normally.
pub(super) struct LifelineGuard {
    lifelines: Lifelines,
    /// Only the thread that locked a mutex may unlock it.
    _stays_on_thread: PhantomData<*const ()>,
}

impl Lifelines {
    pub(super) fn words_for(processes: usize) -> usize {
        1 + processes * LINE
    }

    /// Locks the mutex at `place` in `words`, which must be new and used for nothing else. Returns
    /// `None` on a system without robust mutexes.
    pub(super) fn hold(words: Words, place: usize, rank: usize) -> Option<(Self, LifelineGuard)> {
        let lifelines = Self { words, place };
        let (holder, mutex) = lifelines.line(place);
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: each object is initialised before it is used. No other process touches the mutex
        // before `holder` is set, and `LifelineGuard` keeps it mapped until it is unlocked.
        let is_locked = unsafe {
            libc::pthread_mutexattr_init(attributes) == 0
                && libc::pthread_mutexattr_setpshared(attributes, libc::PTHREAD_PROCESS_SHARED) == 0
                && libc::pthread_mutexattr_setrobust(attributes, libc::PTHREAD_MUTEX_ROBUST) == 0
                && libc::pthread_mutex_init(mutex, attributes) == 0
                && libc::pthread_mutex_lock(mutex) == 0
        };
        if !is_locked {
            return None;
        }
        // Pairs with the load in `next_if_dead`.
        holder.store(rank as u64 + 1, Ordering::Release);
        let guard = LifelineGuard {
            lifelines: lifelines.clone(),
            _stays_on_thread: PhantomData,
        };
        Some((lifelines, guard))
    }

    /// The node's first death, if there has been one.
    pub(super) fn first_death(&self) -> Option<Death> {
        let (dead, order) = (&self.words()[DEAD], Ordering::Relaxed);
        let tell = |rank| dead.compare_exchange(0, rank + 1, order, order).is_ok();
        let is_found_here = self.next_if_dead().is_some_and(tell);
        Some(Death {
            rank: dead.load(order).checked_sub(1)? as usize,
            is_found_here,
        })
    }

    /// The rank of the next process, the first time that it is found dead.
    fn next_if_dead(&self) -> Option<u64> {
        let processes = self.words().len() / LINE;
        let (holder, mutex) = self.line((self.place + 1) % processes);
        let rank = holder.load(Ordering::Acquire).checked_sub(1)?;
        // SAFETY: `holder` is set, so the mutex is initialised. It is unlocked only if it was taken.
        unsafe {
            let outcome = libc::pthread_mutex_trylock(mutex);
            if matches!(outcome, 0 | libc::EOWNERDEAD) {
                libc::pthread_mutex_consistent(mutex);
                libc::pthread_mutex_unlock(mutex);
            }
            (outcome == libc::EOWNERDEAD).then_some(rank)
        }
    }

    fn words(&self) -> &[AtomicU64] {
        (*self.words).as_ref()
    }

    fn line(&self, place: usize) -> (&AtomicU64, *mut pthread_mutex_t) {
        let line = &self.words()[1 + place * LINE..][..LINE];
        (&line[0], line[1..].as_ptr().cast_mut().cast())
    }
}

impl Drop for LifelineGuard {
    fn drop(&mut self) {
        let (_, mutex) = self.lifelines.line(self.lifelines.place);
        // SAFETY: this thread locked it in `hold`.
        unsafe { libc::pthread_mutex_unlock(mutex) };
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, LazyLock};

    use super::*;

    /// The kernel marks the mutex of a thread that ends as it does that of a process.
    #[test]
    fn only_a_holder_that_ends_without_letting_go_is_dead_and_all_learn_of_it() {
        // A forgotten guard keeps them for ever. In a static, the sanitizer does not count that as a leak.
        static WORDS: LazyLock<Words> = LazyLock::new(|| {
            let zeros = (0..Lifelines::words_for(4)).map(|_| AtomicU64::new(0));
            Arc::new(Vec::from_iter(zeros))
        });
        let hold = |place| Lifelines::hold(WORDS.clone(), place, 10 + place).unwrap();
        let end = |place, leave: fn(LifelineGuard)| {
            std::thread::scope(|scope| scope.spawn(|| leave(hold(place).1)).join().unwrap());
        };
        let seen = |by: &Lifelines| by.first_death().map(|it| (it.rank, it.is_found_here));

        let ((first, _guard), (third, _other_guard)) = (hold(0), hold(2));
        assert_eq!([seen(&first), seen(&third)], [None, None]);
        end(1, drop);
        assert_eq!([seen(&first), seen(&third)], [None, None]);
        end(3, std::mem::forget);
        assert_eq!(seen(&third), Some((13, true)));
        assert_eq!([seen(&first), seen(&third)], [Some((13, false)); 2]);
    }
}
