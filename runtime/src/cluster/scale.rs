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

/// Runs the model on as many nodes as its LPs fill. Also returns the heap bytes of each rank.
fn measure(rules: Rules, options: Options) -> (Run, Vec<usize>) {
    let (flat_gvt, gateways) = (options.gvt == GvtScope::Flat, options.packs_by_node);
    let (ranks, traffic) = ((rules.lps / LPS_PER_RANK) as usize, rules.traffic);
    let scenario = Scenario {
        seed: 1,
        rules,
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
    let events = run.total(|counts| counts.processed - counts.rolled_back) as f64;
    println!(
        "{ranks} ranks, {traffic:?}, flat GVT {flat_gvt}, gateways {gateways:?}: {events} events, {:.1}% efficient, {} rounds, \
         {} Allreduce calls; per event {:.3} messages, {:.3} locks; per rank {} KiB of heap, {} on rank 0, \
         {} KiB of events at the peak",
        100.0 * events / run.total(|counts| counts.processed) as f64,
        run.outcomes[0].counts.rounds,
        run.total(|counts| counts.reductions),
        run.total(|counts| counts.packets) as f64 / events,
        run.total(|counts| counts.locks) as f64 / events,
        (heaps.iter().sum::<usize>() / ranks) >> 10,
        heaps[0] >> 10,
        (run.total(|counts| counts.peak_event_bytes) / ranks as u64) >> 10,
    );
    (run, heaps)
}

fn per_event(run: &Run, of: fn(&Counts) -> u64) -> f64 {
    run.total(of) as f64 / run.total(|counts| counts.processed - counts.rolled_back) as f64
}

fn on_nodes(nodes: usize, traffic: Traffic) -> Rules {
    rules(nodes * RANKS_PER_NODE, traffic)
}

const NEARBY: Traffic = Traffic::Nearby(4 * LPS_PER_RANK);

#[test]
fn rank_0_and_the_leaders_hold_little_more_among_1024_ranks_than_among_128() {
    // A table with a word for each rank would add twice this.
    const MOST_GROWTH: usize = (1024 - 128) * 4;
    for has_gateways in [false, true] {
        // A short run without speculation, so that no buffer's size depends on the schedule.
        let options = Options::new()
            .max_opt_lookahead(0)
            .pack_by_node(has_gateways);
        let short = |nodes| Rules {
            start_events: 1,
            fuel: 1,
            spread: 20,
            ..on_nodes(nodes, NEARBY)
        };
        let [(_, few), (run, many)] = [2, 16].map(|nodes| measure(short(nodes), options.clone()));
        for (who, step) in [("rank 0", usize::MAX), ("a leader", RANKS_PER_NODE)] {
            let most = |heaps: &[usize]| heaps.iter().copied().step_by(step).max().unwrap();
            let (few, many) = (most(&few), most(&many));
            assert!(
                many < few + MOST_GROWTH,
                "the heap of {who} grew from {few} bytes to {many}"
            );
        }
        assert_only_leaders_reduce(&run, 16);
        assert!(
            run.total(|counts| counts.sends.pool) > 0 && run.total(|counts| counts.sends.mpi) > 0
        );
    }
}

fn assert_only_leaders_reduce(run: &Run, leaders: u64) {
    let rounds = run.outcomes[0].counts.rounds;
    assert_eq!(run.total(|counts| counts.reductions), leaders * rounds);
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
        per_event(
            &measure(on_nodes(2, Traffic::Anywhere), options).0,
            |counts| counts.packets,
        )
    };
    let (each, packed) = (
        messages(Options::new().pack_by_node(false)),
        messages(Options::new()),
    );
    assert!(0.0 < packed && packed < each / 10.0, "{packed} and {each}");
}

#[test]
#[ignore = "slow; gives figures of docs/scaling.md"]
fn nearby_traffic_among_8192_ranks_agrees() {
    for nodes in [2, 16, 128] {
        let (run, _) = measure(on_nodes(nodes, NEARBY), Options::new());
        assert_only_leaders_reduce(&run, nodes as u64);
    }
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
        let (run, _) = measure(on_nodes(16, Traffic::Anywhere), options);
        assert_only_leaders_reduce(&run, callers);
    }
}
