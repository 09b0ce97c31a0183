//! What each rank does and holds when there are many ranks. `docs/scaling.md` has the figures.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use super::cargo::Cargo;
use super::rules::{Rules, Traffic};
use super::scenario::Scenario;
use super::{Run, check};
use crate::Options;

const RANKS_PER_NODE: usize = 64;
const LPS_PER_RANK: u64 = 32;

thread_local! {
    static FREED_BYTES: Cell<usize> = const { Cell::new(0) };
}

/// Counts what each thread frees: dropping a rank then shows how much heap it held.
struct Counting;

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        FREED_BYTES.set(FREED_BYTES.get().wrapping_add(layout.size()));
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Runs the same load per rank on `nodes` nodes. Also returns the mean heap bytes of a rank.
fn measure(nodes: usize, traffic: Traffic, flat_gvt: bool) -> (Run, usize) {
    let ranks = nodes * RANKS_PER_NODE;
    let scenario = Scenario {
        seed: 1,
        rules: Rules {
            lps: ranks as u64 * LPS_PER_RANK,
            start_events: 4,
            fuel: 7,
            traffic,
            lookahead: 100,
            links: None,
            is_forgetful: false,
            is_fifo: false,
            is_priority_first: false,
            has_timers: false,
            transients: 0,
            cargo: Cargo::None,
            spread: 1000,
            split_odds: 1,
            fan_out: 1,
            mishap: None,
            survey: Default::default(),
        },
        options: Options::new(),
        nodes: (0..ranks).map(|rank| rank / RANKS_PER_NODE).collect(),
        flat_gvt,
        queue_limit: usize::MAX,
        tight_memory: false,
        writes_output: false,
        interrupt_at: None,
        hurry_after: None,
        hurries_in_sample: false,
        kill_at: None,
        earlier: Vec::new(),
        tie_seed: 1,
        pause_odds: None,
        tick_nanos: 1,
        hostile: false,
    };
    let mut heap = 0;
    let run = check(&scenario, |done| {
        let before = FREED_BYTES.get();
        drop(done);
        heap = (FREED_BYTES.get() - before) / ranks;
    });
    let events = run.total(|counts| counts.processed - counts.rolled_back) as f64;
    println!(
        "{ranks} ranks, {traffic:?}, flat GVT {flat_gvt}: {events} events, {:.1}% efficient, {} rounds, \
         {} Allreduce calls; per event {:.3} messages, {:.3} locks; per rank {} KiB of heap, \
         {} KiB of events at the peak",
        100.0 * events / run.total(|counts| counts.processed) as f64,
        run.outcomes[0].counts.rounds,
        run.total(|counts| counts.reductions),
        run.total(|counts| counts.packets) as f64 / events,
        run.total(|counts| counts.locks) as f64 / events,
        heap >> 10,
        (run.total(|counts| counts.peak_event_bytes) / ranks as u64) >> 10,
    );
    (run, heap)
}

#[test]
fn a_rank_among_1024_holds_little_more_than_one_among_128() {
    let traffic = Traffic::Nearby(4 * LPS_PER_RANK);
    let ((_, few), (run, many)) = (measure(2, traffic, false), measure(16, traffic, false));
    // The route table has 28 bytes for each rank. A table of all LPs, or a buffer for every peer,
    // would add hundreds.
    assert!(many < few + (1024 - 128) * 48, "{few} bytes grew to {many}");
    assert_eq!(
        run.total(|counts| counts.reductions),
        16 * run.outcomes[0].counts.rounds
    );
    assert!(run.total(|counts| counts.sends.pool) > 0 && run.total(|counts| counts.sends.mpi) > 0);
}

#[test]
#[ignore = "slow; gives the other figures of docs/scaling.md"]
fn all_to_all_traffic_among_1024_ranks_agrees() {
    for (flat_gvt, callers) in [(false, 16), (true, 1024)] {
        let (run, _) = measure(16, Traffic::Anywhere, flat_gvt);
        assert_eq!(
            run.total(|counts| counts.reductions),
            callers * run.outcomes[0].counts.rounds
        );
    }
}
