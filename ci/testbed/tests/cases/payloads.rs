//! Bytes beside the message, by every route. `resident` has what they take of real memory.

use super::*;

const MIX: &str = "parcels mix --end=20";
const RELAY: &str = "parcels relay --end=4";

#[test]
fn payloads_from_nothing_to_megabytes_are_forwarded_whole() {
    let sent = 1 + 17 + 4064 + 4065 + (32 << 10) + 100_001 + (11 << 20) + 1;
    for flags in ["", "--synch=null-message"] {
        let summaries = assert_parallel_agrees(RELAY, flags, BOTH_ROUTES);
        // From each of two LPs, at four times.
        assert_eq!(count(&summaries[0], "results.bytes"), 8 * sent);
    }
}

#[test]
fn payloads_of_tens_of_megabytes_up_to_the_limit_arrive_whole() {
    let sizes = [(8 << 20) + 1, 40 << 20];
    let args = format!("parcels relay --end=2 --sizes={},{}", sizes[0], sizes[1]);
    let summaries = assert_parallel_agrees(&args, "", BOTH_ROUTES);
    // From each of two LPs, at two times.
    assert_eq!(
        count(&summaries[0], "results.bytes"),
        4 * (sizes[0] + sizes[1])
    );
}

#[test]
fn memory_and_bytes_sent_follow_the_payloads() {
    let sequential = ALONE.summary(TESTBED, MIX);
    let mean = count(&sequential, "results.bytes") / count(&sequential, "events_committed");
    assert!((550..800).contains(&mean), "{mean}");
    // 3,000 are pending, and at times over 1% of them are large. 64 KiB each would be 190 MiB.
    let peak = count(&sequential, "peak_event_bytes");
    assert!((3000 * mean..2 * 3000 * mean).contains(&peak), "{peak}");
    for launch in parallel() {
        let run = |size| {
            let args = format!("{MIX} --synch=conservative --group-size={size}");
            with_total("mpi_bytes", &args, |args| launch.summary(TESTBED, args))
        };
        let (by_mpi, bytes) = run(1);
        assert_agrees(&by_mpi, &sequential);
        let each = bytes / count(&by_mpi, "sends.mpi");
        assert!((mean..mean * 5 / 4).contains(&each), "{each} for {mean}");

        let (by_pointer, bytes) = run(3);
        assert_agrees(&by_pointer, &sequential);
        assert!(bytes == 0 && count(&by_pointer, "sends.pool") > 0);
    }
}

#[test]
fn payloads_survive_rollback_cancellation_and_coasting() {
    let args = "parcels mix --end=3 --lookahead=0 --state-kib=256";
    let sequential = ALONE.summary(TESTBED, args);
    for launch in parallel() {
        for cancellation in ["aggressive", "lazy"] {
            let args = mixed(&format!("{args} --cancellation={cancellation}"));
            let found = run_with_straggler(launch, &args).expect(0).json();
            assert_agrees(&found, &sequential);
            assert!(ROLLED_BACK.iter().all(|path| count(&found, path) > 0));
        }
    }
    let checked = "parcels mix --end=1.2 --state-kib=2 --synch=rollback-check";
    let (_, coasted) = with_total("events_coasted", checked, |it| ALONE.summary(TESTBED, it));
    assert!(coasted > 0);
}

#[test]
fn rollback_check_finds_a_payload_that_is_not_sent_again() {
    let finished = ALONE.run(TESTBED, "parcels impure --end=5 --synch=rollback-check");
    finished.expect_error(1, &["does not do the same", "payload_hash"]);
}

#[test]
fn a_payload_over_the_limit_is_the_same_error_on_every_layout() {
    let words = ["at time 2", "41943041 bytes", "of 41943040", "MAX_PAYLOAD"];
    assert_same_error("parcels too-large", &["", "--synch=conservative"], &words);
    // Also if it would arrive after the end.
    (ALONE.run(TESTBED, "parcels too-large --end=2.5")).expect_error(1, &words);
    let words = ["LP 0", "1 bytes", "limit of 0", "MAX_PAYLOAD"];
    assert_same_error("no-parcels relay", &[""], &words);
    (ALONE.run(TESTBED, "huge-parcels relay")).expect_error(2, &["MAX_PAYLOAD", "1 GiB"]);
}

#[test]
fn payloads_count_against_the_memory_limit() {
    let words = ["ran out of event memory"];
    (ALONE.run(TESTBED, &format!("{RELAY} --max-memory=16M"))).expect_error(1, &words);
    let flood = "parcels flood --max-memory=4M";
    ALONE.run(TESTBED, flood).expect_error(1, &words);
    for launch in parallel() {
        for size in [1, 3] {
            let args = format!("{flood} --group-size={size}");
            launch.run(TESTBED, &args).expect_error(1, &words);
        }
    }
}

#[test]
fn twice_the_sequential_memory_is_enough() {
    for model in [RELAY, "parcels mix --end=5 --lookahead=0"] {
        let peak = count(&ALONE.summary(TESTBED, model), "peak_event_bytes");
        let limit = format!("--max-memory={}", 2 * peak + (16 << 10));
        assert_parallel_agrees(model, &limit, BOTH_ROUTES);
    }
}

#[test]
fn the_pool_with_its_payloads_fits_a_limit_on_addresses() {
    let sequential = ALONE.summary(TESTBED, MIX);
    for launch in parallel() {
        let args = format!("--core=0 --as={} {TESTBED} {MIX}", 1000 << 20);
        let found = launch.summary("prlimit", &args);
        assert_agrees(&found, &sequential);
        assert!(count(&found, "sends.pool") > 0 && count(&found, "sends.mpi") == 0);
    }
}
