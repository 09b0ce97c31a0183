//! Ranks as coroutines, each on a simulated core with a clock of its own. The earliest runs next.
//!
//! A core's clock advances only by what it is charged. It gives way before each look at anything that
//! ranks share, so they see one another's work in the order of simulated time.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::ptr::NonNull;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};
use nodewarp_shmpool::__private::meter::{Access, Meter};

use super::caches::{Caches, Transfer};
use super::costs::{ATOMIC, LINES_IN_FLIGHT, QUEUE_ITEM};
use super::machine::Machine;
use crate::Error;

/// A core may be this many nanoseconds ahead of the earliest one, which saves many switches.
const SLACK: f64 = 20.0;
const LINE_BYTES: usize = 64;

/// What time goes to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Activity {
    Events,
    Undone,
    Saving,
    Queues,
    Mpi,
    Gvt,
    Output,
    Waiting,
}

/// Nanoseconds, by [`Activity`].
pub(super) type Account = [f64; Activity::Waiting as usize + 1];

#[derive(Default)]
struct Core {
    /// Nanoseconds into the run.
    now: Cell<f64>,
    /// What it has been charged since its account was last taken.
    account: RefCell<Account>,
    /// When its next turn is, if it has one. Its other entries among the turns are stale.
    turn: Cell<Option<u64>>,
    is_dozing: Cell<bool>,
    /// Whether another core has changed something that it looks at.
    has_news: Cell<bool>,
    /// The line of the last lock that it took.
    lock: Cell<usize>,
    yielder: Cell<Option<NonNull<Yielder<(), ()>>>>,
}

/// Ranks fill one node after another. Most methods act on the core that is running.
pub(super) struct Cores {
    pub(super) machine: Machine,
    /// See [`Machine::slowdown`].
    slowdown: f64,
    cores: Vec<Core>,
    running: Cell<usize>,
    turns: RefCell<BinaryHeap<Reverse<(u64, usize)>>>,
    /// By node.
    caches: Vec<RefCell<Caches>>,
}

impl Cores {
    pub(super) fn new(machine: Machine, ranks: usize) -> Self {
        Self {
            cores: (0..ranks).map(|_| Core::default()).collect(),
            slowdown: machine.slowdown(ranks),
            running: Cell::new(0),
            turns: RefCell::default(),
            caches: (0..ranks.div_ceil(machine.cores()))
                .map(|_| RefCell::default())
                .collect(),
            machine,
        }
    }

    /// Runs `work` for each rank, and returns rank 0's result.
    pub(super) fn run<R>(&self, stack_bytes: usize, work: &dyn Fn(usize) -> R) -> Result<R, Error> {
        let mut coroutines = Vec::new();
        for (rank, core) in self.cores.iter().enumerate() {
            let stack = DefaultStack::new(stack_bytes).map_err(|cause| {
                Error::failed(format!(
                    "cannot make a stack for rank {rank}: {cause}\n  predict fewer ranks"
                ))
            })?;
            let body = move |yielder: &Yielder<(), ()>, ()| {
                core.yielder.set(Some(yielder.into()));
                work(rank)
            };
            // SAFETY: the coroutines are dropped before this returns, so what they borrow outlives them.
            coroutines.push(unsafe { Coroutine::with_stack_unchecked(stack, body) });
            self.schedule(rank, 0.0);
        }
        let mut first = None;
        while let Some(rank) = self.take_turn() {
            let result = coroutines[rank].resume(()).as_return();
            first = first.or(result.filter(|_| rank == 0));
        }
        Ok(first.expect("no rank waits for ever"))
    }

    fn take_turn(&self) -> Option<usize> {
        let mut turns = self.turns.borrow_mut();
        let mut all = std::iter::from_fn(|| turns.pop());
        let Reverse((time, rank)) =
            all.find(|&Reverse((time, rank))| self.cores[rank].turn.get() == Some(time))?;
        self.cores[rank].turn.set(None);
        self.running.set(rank);
        self.wait_until(Activity::Waiting, time as f64);
        Some(rank)
    }

    fn core(&self) -> &Core {
        &self.cores[self.running.get()]
    }

    /// The rank that is running.
    pub(super) fn rank(&self) -> usize {
        self.running.get()
    }

    pub(super) fn now(&self) -> f64 {
        self.core().now.get()
    }

    /// `nanos` is what the work takes on an idle node.
    pub(super) fn charge(&self, activity: Activity, nanos: f64) {
        self.pass(activity, nanos * self.slowdown);
    }

    fn pass(&self, activity: Activity, nanos: f64) {
        let core = self.core();
        core.now.set(core.now.get() + nanos);
        core.account.borrow_mut()[activity as usize] += nanos;
    }

    pub(super) fn take_account(&self) -> Account {
        self.core().account.take()
    }

    /// The nanoseconds of a cache line from `rank` to the running one. `None` if they are on two nodes.
    pub(super) fn distance(&self, rank: usize) -> Option<f64> {
        let (own, cores) = (self.rank(), self.machine.cores());
        (rank / cores == own / cores).then(|| self.machine.line_nanos(rank % cores, own % cores))
    }

    /// Gives `rank`, which is blocked or dozing, a turn at `time`.
    pub(super) fn schedule(&self, rank: usize, time: f64) {
        let time = time as u64;
        self.cores[rank].turn.set(Some(time));
        self.turns.borrow_mut().push(Reverse((time, rank)));
    }

    /// Returns at the rank's next turn, which another must give it.
    pub(super) fn block(&self) {
        let yielder = self.core().yielder.get().expect("a rank is running");
        // SAFETY: this is called on the running rank's own stack, which the yielder lives as long as.
        unsafe { yielder.as_ref() }.suspend(());
    }

    /// Lets the ranks that are behind this one go first.
    pub(super) fn give_way(&self) {
        let next = self.turns.borrow().peek().map(|turn| turn.0.0);
        if next.is_some_and(|next| next as f64 + SLACK < self.now()) {
            self.schedule(self.rank(), self.now());
            self.block();
        }
    }

    pub(super) fn wait_until(&self, activity: Activity, time: f64) {
        self.pass(activity, (time - self.now()).max(0.0));
    }

    /// Stands for idle steps up to `time`, or until there is news. They would all be the same, and
    /// take most of the time to predict a run in which many ranks wait.
    pub(super) fn doze_until(&self, time: f64) {
        let core = self.core();
        if !core.has_news.take() && time > self.now() {
            core.is_dozing.set(true);
            self.schedule(self.rank(), time);
            self.block();
            core.is_dozing.set(false);
            core.has_news.set(false);
        }
    }

    /// Has `rank` look again by `time`.
    pub(super) fn notify(&self, rank: usize, time: f64) {
        let core = &self.cores[rank];
        core.has_news.set(true);
        if core.is_dozing.get() && core.turn.get().is_some_and(|turn| time < turn as f64) {
            self.schedule(rank, time);
        }
    }

    /// Gets the lines side by side. Returns when the last has come, and the sum of their latencies.
    fn fetch(&self, lines: impl Iterator<Item = usize>, writes: bool) -> (f64, f64) {
        let (cores, now) = (self.machine.cores(), self.now());
        let (node, core) = (self.rank() / cores, self.rank() % cores);
        let caches = &mut *self.caches[node].borrow_mut();
        lines.fold((now, 0.0), |(last, all), line| {
            let Transfer {
                done,
                latency,
                evicted,
            } = match writes {
                true => caches.write(&self.machine, line, core, now),
                false => caches.read(&self.machine, line, core, now),
            };
            if writes && latency > 0.0 {
                evicted
                    .cores()
                    .for_each(|other| self.notify(node * cores + other, now));
            }
            (last.max(done), all + latency)
        })
    }

    /// Moves items into or out of the queue whose lock the core has just taken. Returns its owner.
    fn move_items(&self, lines: Range<usize>, writes: bool) -> usize {
        let (lock, cores) = (self.core().lock.get(), self.machine.cores());
        let (done, all) = self.fetch(lines.filter(|&line| line != lock), writes);
        self.wait_until(
            Activity::Queues,
            done.max(self.now() + all / LINES_IN_FLIGHT),
        );
        let (node, core) = (self.rank() / cores, self.rank() % cores);
        self.charge(Activity::Queues, ATOMIC);
        node * cores
            + self.caches[node]
                .borrow_mut()
                .hold_until(lock, core, self.now())
    }
}

impl Meter for Cores {
    fn note(&self, access: Access, bytes: Range<usize>) {
        let lines = bytes.start / LINE_BYTES..bytes.end.div_ceil(LINE_BYTES);
        let (activity, writes, waits) = match access {
            Access::Drain => {
                self.move_items(lines, false);
                return;
            }
            Access::Fill { items, slot_bytes } => {
                // Each item stands for a slot that goes from one of the two cores to the other.
                let distance = self.distance(self.move_items(lines, true)).unwrap_or(0.0);
                let transfer = (slot_bytes / LINE_BYTES) as f64 * distance / LINES_IN_FLIGHT;
                return self.charge(
                    Activity::Queues,
                    items as f64 * (2.0 * QUEUE_ITEM + transfer),
                );
            }
            Access::Poll => (Activity::Queues, false, true),
            Access::Prefetch => (Activity::Queues, true, false),
            Access::Lock => (Activity::Queues, true, true),
            Access::Load => (Activity::Gvt, false, true),
            Access::Store => (Activity::Gvt, true, false),
            Access::Add => (Activity::Gvt, true, true),
        };
        self.give_way();
        self.core().lock.set(lines.start);
        let (done, all) = self.fetch(lines, writes);
        let issued = self.now() + all / LINES_IN_FLIGHT;
        self.wait_until(activity, if waits { done.max(issued) } else { issued });
        if writes && waits {
            self.charge(activity, ATOMIC);
        }
    }
}
