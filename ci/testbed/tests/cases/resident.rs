//! What real processes have resident, against what they count.

use nodewarp_testbed::{Job, descendants};

use super::*;

const MIB: u64 = 1 << 20;
/// Each is about 150 MiB, against which what a rank may always keep spare is small.
const SMALL: &str = "bursts --events=2000000";
const LARGE: &str = "large-bursts --events=32000";

fn start(launch: Launch, args: &str) -> Job {
    // Conservative, so that no history is kept.
    let args = format!("{args} --synch=conservative --json");
    Job::start(&mut launch.command(TESTBED, &args))
}

/// The greatest value of a field of `status` among the job's processes. `None` once it has ended.
fn largest(job: &Job, field: &str) -> Option<u64> {
    let bytes = |process| {
        let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
        let kib = status.split_once(field)?.1.split_whitespace().next()?;
        Some(kib.parse::<u64>().ok()? << 10)
    };
    let ranks = descendants(job.id()).into_iter().filter_map(bytes);
    Some(ranks.fold(bytes(job.id())?, u64::max))
}

/// The job's summary, and the most that one of its processes had resident.
fn run_and_watch(launch: Launch, args: &str) -> (Value, u64) {
    let (mut job, mut peak) = (start(launch, args), 0);
    job.until(|job| match largest(job, "VmHWM:") {
        Some(bytes) => {
            peak = peak.max(bytes);
            None
        }
        None => Some(()),
    });
    (job.wait().expect(0).json(), peak)
}

#[track_caller]
fn assert_resident_as_counted(launch: Launch, args: &str) -> Value {
    // The program's code and MPI's own memory are there without any events.
    let idle = "bursts --events=10 --phases=own --endless --wall-limit=200ms";
    let (_, without_events) = run_and_watch(launch, idle);
    // A rank keeps spare memory up to half of its limit.
    let (summary, peak) = run_and_watch(launch, &format!("{args} --max-memory=200M"));
    let (counted, resident) = (count(&summary, "peak_event_bytes"), peak - without_events);
    // Bursts that added up would take twice what is counted.
    assert!(
        counted > 70 * MIB && (counted / 2..=counted / 2 * 3).contains(&resident),
        "{launch:?} {args}: {} MiB resident, {} counted",
        resident / MIB,
        counted / MIB
    );
    summary
}

#[test]
fn events_that_are_all_tied_take_no_more_than_is_counted() {
    assert_resident_as_counted(ALONE, &format!("{SMALL} --phases=own --tied"));
    assert_resident_as_counted(
        Launch::Threads(2),
        &format!("{SMALL} --phases=other --tied"),
    );
}

#[test]
fn private_and_pooled_bursts_in_turn_do_not_add_up() {
    for model in [SMALL, LARGE] {
        let args = format!("{model} --phases=own,other,own");
        let sequential = assert_resident_as_counted(ALONE, &args);
        for launch in pairs() {
            let found = assert_resident_as_counted(launch, &args);
            assert_agrees(&found, &sequential);
            assert!(count(&found, "sends.pool") > 0);
        }
    }
}

#[test]
fn events_that_drift_between_private_and_pooled_slots_do_not_add_up() {
    for phases in ["own,drip-other", "other,drip-own"] {
        let args = format!("{SMALL} --phases={phases}");
        let found = assert_resident_as_counted(Launch::Threads(2), &args);
        assert_agrees(&found, &ALONE.summary(TESTBED, &args));
    }
}

#[test]
fn a_burst_goes_back_to_the_system_though_a_few_of_its_events_last() {
    let runs = pairs().map(|launch| (launch, "other"));
    for (launch, phase) in runs.chain([(ALONE, "own")]) {
        // Enough last that there is one on nearly every page.
        let args = format!("{SMALL} --phases={phase} --lasting=60 --endless");
        start(launch, &args).until(|job| {
            let [peak, now] = ["VmHWM:", "VmRSS:"].map(|field| largest(job, field));
            let (peak, now) = peak.zip(now).unwrap_or_else(|| panic!("{}", job.stderr()));
            (peak > 70 * MIB && now + 60 * MIB < peak).then_some(())
        });
    }
}

#[test]
fn bursts_of_payloads_of_other_sizes_and_routes_do_not_add_up() {
    // LP 0 sends them, and LP 5 is on the other rank.
    let args = "parcels bursts --bursts=0x300,5x70000,0x4000000,5x1000";
    let sequential = assert_resident_as_counted(ALONE, args);
    for launch in pairs() {
        let found = assert_resident_as_counted(launch, args);
        assert_agrees(&found, &sequential);
        assert!(count(&found, "sends.pool") > 0);
    }
}
