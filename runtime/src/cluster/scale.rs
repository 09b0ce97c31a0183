//! What each rank does and holds when there are many ranks. `docs/scaling.md` has the figures.

use super::cargo::Cargo;
use super::check::{Run, check};
use super::rules::{Rules, Traffic};
use super::scenario::Scenario;
use crate::engine::outcome::Counts;
use crate::{GvtScope, Options, Synch};

const RANKS_PER_NODE: usize = 64;
const LPS_PER_RANK: u64 = 32;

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
        study: Default::default(),
    }
}

/// Runs the model on as many nodes as its LPs fill.
fn measure(rules: Rules, options: Options) -> Run {
    let (flat_gvt, gateways) = (options.gvt == GvtScope::Flat, options.packs_by_node);
    let (ranks, traffic) = ((rules.lps / LPS_PER_RANK) as usize, rules.traffic);
    let scenario = Scenario {
        seed: 1,
        rules,
        options,
        nodes: (0..ranks).map(|rank| rank / RANKS_PER_NODE).collect(),
        queue_limit: usize::MAX,
        tight_memory: false,
        writes_output: false,
        interrupt_at: None,
        hurry_after: None,
        hurries_in_sample: false,
        kill_at: None,
        earlier: Vec::new(),
        branch_seed: None,
        is_traced: false,
        pause_odds: None,
        tick_nanos: 1,
        hostile: false,
    };
    let run = check(&scenario);
    let heaps = &run.heaps;
    let events = run.total(|counts| counts.processed - counts.rolled_back) as f64;
    println!(
        "{ranks} ranks, {traffic:?}, flat GVT {flat_gvt}, gateways {gateways:?}: {events} events, {:.1}% efficient, {} rounds, \
         {} Allreduce calls; per event {:.3} messages, {:.3} locks; per rank {} KiB of heap, {} on rank 0, \
         {} KiB of events at the peak",
        100.0 * events / run.total(|counts| counts.processed) as f64,
        run.outcomes()[0].counts.rounds,
        run.total(|counts| counts.reductions),
        run.total(|counts| counts.packets) as f64 / events,
        run.total(|counts| counts.locks) as f64 / events,
        (heaps.iter().sum::<usize>() / ranks) >> 10,
        heaps[0] >> 10,
        (run.total(|counts| counts.peak_event_bytes) / ranks as u64) >> 10,
    );
    run
}

fn per_event(run: &Run, of: fn(&Counts) -> u64) -> f64 {
    run.total(of) as f64 / run.total(|counts| counts.processed - counts.rolled_back) as f64
}

fn on_nodes(nodes: usize, traffic: Traffic) -> Rules {
    rules(nodes * RANKS_PER_NODE, traffic)
}

const NEARBY: Traffic = Traffic::Nearby(4 * LPS_PER_RANK);

#[test]
fn rank_0_and_the_leaders_hold_little_more_among_1024_ranks_than_among_few() {
    // Between two nodes each rank is its own gateway, and so uses fewer of its buffers than among more.
    for (has_gateways, few_nodes) in [(false, 2), (true, 4)] {
        // A table with a word for each rank would add twice this.
        let most_growth = (16 - few_nodes) * RANKS_PER_NODE * 4;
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
        let [small, run] = [few_nodes, 16].map(|nodes| measure(short(nodes), options.clone()));
        for (who, step) in [("rank 0", usize::MAX), ("a leader", RANKS_PER_NODE)] {
            // Some leaders are gateways, whose buffers follow the size of their team.
            let pick = if has_gateways { usize::min } else { usize::max };
            let heap = |heaps: &[usize]| heaps.iter().copied().step_by(step).reduce(pick).unwrap();
            let (few, many) = (heap(&small.heaps), heap(&run.heaps));
            assert!(
                many < few + most_growth,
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
    let rounds = run.outcomes()[0].counts.rounds;
    assert_eq!(run.total(|counts| counts.reductions), leaders * rounds);
}

#[test]
fn only_a_nodes_layout_and_the_final_counts_are_gathered() {
    for (links, synch) in [(None, Synch::Optimistic), (Some(10), Synch::Conservative)] {
        let rules = Rules {
            links,
            ..rules(12, Traffic::Nearby(5))
        };
        let run = measure(rules, Options::new().synch(synch).balance(false));
        assert_eq!(run.seen.gathers, 2);
    }
}

#[test]
fn gateways_send_a_tenth_of_the_messages_when_all_talk_to_all() {
    let messages = |options| {
        per_event(
            &measure(on_nodes(2, Traffic::Anywhere), options),
            |counts| counts.packets,
        )
    };
    let (each, packed) = (
        messages(Options::new().pack_by_node(false)),
        messages(Options::new().pack_by_node(true)),
    );
    assert!(0.0 < packed && packed < each / 10.0, "{packed} and {each}");
}

#[test]
#[ignore = "slow; gives figures of docs/scaling.md"]
fn nearby_traffic_among_8192_ranks_agrees() {
    for nodes in [2, 16, 128] {
        let run = measure(on_nodes(nodes, NEARBY), Options::new());
        assert_only_leaders_reduce(&run, nodes as u64);
    }
}

#[test]
#[ignore = "slow; gives figures of docs/scaling.md"]
fn all_to_all_traffic_among_1024_ranks_agrees() {
    let usual = Options::new;
    for (options, callers) in [
        (usual(), 16),
        (usual().pack_by_node(true), 16),
        (usual().gvt(GvtScope::Flat), 1024),
    ] {
        let run = measure(on_nodes(16, Traffic::Anywhere), options);
        assert_only_leaders_reduce(&run, callers);
    }
}
