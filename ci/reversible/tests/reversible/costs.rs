//! A generic model with `saving` and `commit` of its own, on real threads; and what it allocates.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::atomic::{AtomicU64, Ordering};

use nodewarp::{Context, Model, Options, Saving, Synch, Tally};

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it passes every call on.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: as the caller promises.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: as the caller promises.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Default)]
struct Memories<'a, T> {
    fill: T,
    writes: usize,
    /// Whether every other event is copied instead.
    mixed: bool,
    name: &'a str,
    allocations: AtomicU64,
    commits: AtomicU64,
}

#[nodewarp::reversible]
impl<T: Copy + Debug + Sync + RefUnwindSafe + 'static> Model for Memories<'_, T> {
    type Time = f64;
    type Message = u32;
    type State = Vec<(T, u32)>;
    type Record = ();

    fn lp_count(&self) -> u64 {
        8
    }

    fn init(&self, ctx: &mut Context<Self>) -> Self::State {
        ctx.send(ctx.lp(), 0.0, 0);
        vec![(self.fill, 0); 16]
    }

    fn forward(&self, memory: &mut Self::State, &hops: &u32, ctx: &mut Context<Self>) {
        let before = ALLOCATIONS.get();
        for _ in 0..self.writes {
            let at = ctx.rng().integer(0..memory.len() as u64) as usize;
            memory[at].1 = memory[at].1.wrapping_mul(31) ^ hops;
        }
        (self.allocations).fetch_add(ALLOCATIONS.get() - before, Ordering::Relaxed);
        let (to, delay) = (ctx.rng().integer(0..8), ctx.rng().exponential(1.0));
        ctx.send(to, delay, hops + 1);
    }

    fn saving(&self, _: &Self::State, hops: &u32) -> Saving {
        match self.mixed && hops.is_multiple_of(2) {
            true => Saving::Copy,
            false => Saving::Reverse,
        }
    }

    fn commit(&self, _: u64, _: f64, _: &u32, (): ()) {
        self.commits.fetch_add(1, Ordering::Relaxed);
    }

    fn finish(&self, _: u64, memory: &Self::State, _: f64, tally: &mut Tally) {
        tally.add_count(self.name, memory.iter().map(|cell| u64::from(cell.1)).sum());
    }
}

#[test]
fn events_do_not_allocate() {
    for (writes, most) in [(2, 0), (20, 10)] {
        let model = Memories::<u8> {
            writes,
            ..Default::default()
        };
        let options = Options::new().end(50.0).synch(Synch::RollbackCheck);
        let summary = nodewarp::run(&model, &options).unwrap();
        assert!(summary.events_rolled_back > 300);
        assert_eq!(model.commits.into_inner(), summary.events_committed);
        assert!(model.allocations.into_inner() <= most, "{writes} writes");
    }
}

#[test]
fn every_layout_agrees_when_some_events_are_copied() {
    let model = Memories::<u8> {
        writes: 5,
        mixed: true,
        name: "sum",
        ..Default::default()
    };
    nodewarp::verify(&model, &Options::new().end(100.0)).unwrap();
}
