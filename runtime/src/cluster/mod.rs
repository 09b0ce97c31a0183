//! A cluster on one thread. Many ranks run the real session, driver, engine, pools and boards, under
//! a seeded scheduler with made-up clocks and a test transport. A plain sequential oracle checks them.
//!
//! `SEEDS=FIRST..LAST` chooses the seeds of `every_seed_gives_the_sequential_result`.

mod cargo;
mod check;
mod dice;
mod heap;
mod job;
mod network;
mod oracle;
mod rare;
mod relay;
mod rules;
mod scale;
mod scenario;
mod scheduler;
mod study;
mod survey;
mod tangle;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;

use self::cargo::Cargo;
use self::check::check;
use self::scenario::Scenario;
use crate::{Mapping, StopReason, Synch};

const USUAL_SEEDS: Range<u64> = 0..500;
const MOST_EXTRA_SEEDS: u64 = 2000;

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("SEEDS") else {
        return USUAL_SEEDS;
    };
    let (first, last) = text.split_once("..").expect("SEEDS is FIRST..LAST");
    first.parse().expect("a first seed")..last.parse().expect("a last seed")
}

#[test]
fn every_seed_gives_the_sequential_result() {
    let mut seen = BTreeMap::<&str, u64>::new();
    let (asked, mut last) = (seeds(), 0);
    // A full run goes on until each thing has happened, however rare.
    let is_full = asked.end - asked.start >= USUAL_SEEDS.end;
    for seed in asked.start..asked.end + MOST_EXTRA_SEEDS {
        if seed >= asked.end && (!is_full || seen.values().all(|&runs| runs > 0)) {
            break;
        }
        last = seed;
        let scenario = Scenario::generate(seed).with_branch_or_trace();
        let checked = std::panic::AssertUnwindSafe(|| check(&scenario));
        let Ok(run) = std::panic::catch_unwind(checked) else {
            panic!(
                "seed {seed} failed; run it alone with SEEDS={seed}..{}\n{scenario:?}",
                seed + 1
            );
        };
        let is_partitioned = scenario
            .options
            .mapping
            .as_ref()
            .is_some_and(Mapping::is_partition);
        let reason = run.outcomes()[0].reason;
        let synch = run.summary.as_ref().map(|summary| summary.synch);
        let has_moved = (run.summary.as_ref()).is_some_and(|summary| summary.migrations > 0);
        let has_long_payloads = scenario.rules.cargo == Cargo::Mixed;
        let failed = run.summary.is_none();
        for (what, happened) in [
            ("rollbacks", run.total(|counts| counts.rolled_back) > 0),
            ("pool sends", run.total(|counts| counts.sends.pool) > 0),
            ("transport sends", run.total(|counts| counts.sends.mpi) > 0),
            (
                "bundles",
                scenario.options.packs_by_node == Some(true)
                    && run.total(|counts| counts.reductions.min(counts.packets)) > 0,
            ),
            ("reductions", run.total(|counts| counts.reductions) > 0),
            ("memory shortages", run.total(|counts| counts.shortages) > 0),
            ("coasting", run.total(|counts| counts.coasted) > 0),
            (
                "coasting over the rank's log",
                run.total(|counts| counts.chains) > 0,
            ),
            (
                "sends repeated lazily",
                run.total(|counts| counts.repeated_sends) > 0,
            ),
            (
                "null messages",
                synch == Some(Synch::NullMessage) && run.total(|counts| counts.null_messages) > 0,
            ),
            (
                "null messages among rollbacks",
                run.total(|counts| counts.null_messages)
                    .min(run.total(|counts| counts.rolled_back))
                    > 0,
            ),
            ("deadlock recovery", synch == Some(Synch::DeadlockRecovery)),
            ("cancelled timers", run.expected.cancelled_timers > 0),
            ("retired LPs", run.expected.retired > 0),
            ("first in, first out", scenario.rules.is_fifo),
            ("priority first", scenario.rules.is_priority_first),
            (
                "payloads by pointer",
                has_long_payloads && run.total(|counts| counts.sends.pool) > 0,
            ),
            (
                "payloads across packets",
                has_long_payloads && run.total(|counts| counts.packet_bytes) > 200_000,
            ),
            ("samples", run.sampled > 0),
            (
                "statistics among rollbacks",
                scenario.rules.study.observes
                    && !failed
                    && run.total(|counts| counts.rolled_back) > 0,
            ),
            (
                "statistics across restarts",
                scenario.rules.study.observes && run.sampled > 2 && run.restarts.all > 0,
            ),
            ("orders of `control`", run.expected.orders > 0),
            (
                "orders among null messages",
                run.expected
                    .orders
                    .min(run.total(|counts| counts.null_messages))
                    > 0,
            ),
            ("branches", run.expected.events_in_branch > 0),
            (
                "branches after a stop",
                run.expected.events_in_branch > 0 && run.restarts.stopped > 0,
            ),
            ("traces", run.has_trace),
            (
                "stops at samples",
                run.expected.surveyed.stopped && reason == Some(StopReason::Model),
            ),
            (
                "interruptions among samples",
                run.sampled > 0 && reason == Some(StopReason::Interrupted),
            ),
            ("rows from several writers", run.seen.lingerings > 0),
            ("final rows", run.has_final_rows),
            ("links", scenario.rules.links.is_some()),
            ("partitions", is_partitioned && run.outcomes().len() > 1),
            ("second attempts", run.seen.retries() > 0),
            (
                "new starts with another mapping",
                run.seen.started_again > 0,
            ),
            ("moves", has_moved),
            (
                "moves that the policy chose",
                has_moved && scenario.pause_odds.is_none(),
            ),
            ("moves to one rank", has_moved && run.seen.gatherings > 0),
            ("restarts", run.restarts.all > 0),
            ("chains of restarts", run.restarts.all > 1),
            (
                "restarts with LPs at different times",
                run.restarts.ragged > 0,
            ),
            ("restarts with unwritten rows", run.restarts.with_rows > 0),
            ("restarts that cut rows off", run.restarts.cutting > 0),
            ("restarts after a stop", run.restarts.stopped > 0),
            ("errors", failed),
            ("stops", reason == Some(StopReason::Model) && !failed),
            ("interruptions", reason == Some(StopReason::Interrupted)),
            ("over 32 ranks", run.outcomes().len() > 32),
        ] {
            *seen.entry(what).or_default() += u64::from(happened);
        }
    }
    println!("seeds {}..={last} passed; runs with {seen:#?}", asked.start);
    if is_full {
        assert!(seen.values().all(|&runs| runs > 0), "{seen:?}");
    }
}
