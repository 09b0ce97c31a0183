//! What each rank does and holds when there are many ranks. `docs/scaling.md` has the figures.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use super::cargo::Cargo;
use super::rules::{Rules, Traffic};
use super::scenario::Scenario;
use super::tangle::Tangle;
use super::{Run, check};
use crate::engine::outcome::Counts;
use crate::launch::{session, threads, watch::Watch};
use crate::{GvtScope, Options, Synch};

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

fn rules(ranks: usize, traffic: Traffic) -> Rules {
    Rules {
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
    }
}

/// Runs the same load per rank on `nodes` nodes. Also returns the least heap bytes of a rank: the
/// mean varies with how long the histories happened to be at the end.
fn measure(nodes: usize, traffic: Traffic, options: Options) -> (Run, usize) {
    let (flat_gvt, gateways) = (options.gvt == GvtScope::Flat, options.packs_by_node);
    let ranks = nodes * RANKS_PER_NODE;
    let scenario = Scenario {
        seed: 1,
        rules: rules(ranks, traffic),
        options,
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
    let mut heaps = Vec::new();
    let run = check(&scenario, |done| {
        let bytes = |rank| {
            let before = FREED_BYTES.get();
            drop(rank);
            FREED_BYTES.get() - before
        };
        heaps = done.into_iter().map(bytes).collect();
    });
    let least = *heaps.iter().min().expect("there are ranks");
    let events = run.total(|counts| counts.processed - counts.rolled_back) as f64;
    println!(
        "{ranks} ranks, {traffic:?}, flat GVT {flat_gvt}, gateways {gateways:?}: {events} events, {:.1}% efficient, {} rounds, \
         {} Allreduce calls; per event {:.3} messages, {:.3} locks; per rank {} KiB of heap, {} at least, \
         {} KiB of events at the peak",
        100.0 * events / run.total(|counts| counts.processed) as f64,
        run.outcomes[0].counts.rounds,
        run.total(|counts| counts.reductions),
        run.total(|counts| counts.packets) as f64 / events,
        run.total(|counts| counts.locks) as f64 / events,
        (heaps.iter().sum::<usize>() / ranks) >> 10,
        least >> 10,
        (run.total(|counts| counts.peak_event_bytes) / ranks as u64) >> 10,
    );
    (run, least)
}

fn per_event(run: &Run, of: fn(&Counts) -> u64) -> f64 {
    run.total(of) as f64 / run.total(|counts| counts.processed - counts.rolled_back) as f64
}

/// Requires that a rank on `nodes` nodes holds what one on two does.
fn compare_with_two_nodes(nodes: usize) {
    let nearby = |nodes| measure(nodes, Traffic::Nearby(4 * LPS_PER_RANK), Options::new());
    let ((_, few), (run, many)) = (nearby(2), nearby(nodes));
    // A table with a word for each rank would add more.
    assert!(
        many < few + (8 << 10) + nodes * RANKS_PER_NODE,
        "{few} bytes grew to {many}"
    );
    assert_eq!(
        run.total(|counts| counts.reductions),
        nodes as u64 * run.outcomes[0].counts.rounds
    );
    assert!(run.total(|counts| counts.sends.pool) > 0 && run.total(|counts| counts.sends.mpi) > 0);
}

#[test]
fn a_rank_among_1024_holds_little_more_than_one_among_128() {
    compare_with_two_nodes(16);
}

#[test]
fn only_a_nodes_layout_and_the_final_counts_are_gathered() {
    for (links, synch) in [(None, Synch::Optimistic), (Some(10), Synch::Conservative)] {
        let rules = Rules {
            links,
            ..rules(12, Traffic::Nearby(5))
        };
        let model = Tangle {
            rules,
            commits: Default::default(),
        };
        let options = Options::new().ranks(12).synch(synch).balance(false);
        let watch = Watch::new(&options, 0, 12);
        let gathers = threads::on_each(&options, |world| {
            session::run(&model, &options, world, &watch).map(|_| world.gathers.get())
        });
        assert_eq!(gathers.unwrap(), 2);
    }
}

#[test]
fn gateways_send_a_tenth_of_the_messages_when_all_talk_to_all() {
    let messages = |options| {
        per_event(&measure(2, Traffic::Anywhere, options).0, |counts| {
            counts.packets
        })
    };
    let (each, packed) = (
        messages(Options::new().pack_by_node(false)),
        messages(Options::new()),
    );
    assert!(0.0 < packed && packed < each / 10.0, "{packed} and {each}");
}

#[test]
#[ignore = "slow; gives figures of docs/scaling.md"]
fn a_rank_among_8192_holds_little_more_than_one_among_128() {
    compare_with_two_nodes(128);
}

#[test]
#[ignore = "slow; gives figures of docs/scaling.md"]
fn all_to_all_traffic_among_1024_ranks_agrees() {
    let usual = Options::new;
    for (options, callers) in [
        (usual(), 16),
        (usual().pack_by_node(false), 16),
        (usual().gvt(GvtScope::Flat), 1024),
    ] {
        let (run, _) = measure(16, Traffic::Anywhere, options);
        assert_eq!(
            run.total(|counts| counts.reductions),
            callers * run.outcomes[0].counts.rounds
        );
    }
}
