//! Models give ROSS's results, on every layout.

use nodewarp_testbed::Job;

use crate::installed::*;

const SCATTERED: Totals = ("4060", "5918689042136050590 3841442422755006357 4060 3");

fn expected(text: &'static str, start: &str) -> Vec<&'static str> {
    Vec::from_iter(
        text.lines()
            .map(|line| line.strip_prefix(start).unwrap().trim()),
    )
}

/// Each LP's id, events, balance and last time.
fn finals(ranks: usize, args: &str) -> Vec<String> {
    let run = case(ranks, args).expect(0);
    let mut finals = Vec::from_iter(lines(&run, "lp:").into_iter().map(String::from));
    finals.sort();
    finals
}

#[test]
fn every_distribution_takes_the_draws_of_ross_and_gives_its_values() {
    let run = run(1, &compile("cc", "draws"), "").expect(0);
    assert_eq!(
        lines(&run, "draw:"),
        expected(include_str!("../models/draws.txt"), "draw:")
    );
}

#[test]
fn every_mapping_mode_and_route_gives_the_figures_of_ross_and_one_digest() {
    let (pool, network) = ("Total Remote (shared mem)", "Total Remote (network)");
    let layouts = [
        (2, "--synch=3", pool),
        (4, "--synch=3 --layout=round-robin --group-size=2", network),
        (2, "--synch=2", pool),
        (3, "--synch=5 --group-size=1 --cancellation=lazy", network),
        (2, "--cancellation=lazy", pool),
        (2, "--synch=null-message", pool),
    ];
    let sequential = assert_totals(post(1, "--synch=1"), POST);
    for (ranks, args, route) in layouts {
        let run = assert_totals(post(ranks, args), POST);
        assert_eq!(
            lines(&run, "Digest"),
            lines(&sequential, "Digest"),
            "{args}"
        );
        assert!(
            figure(&run, &format!("{route} Events Processed")) > 300,
            "{args}"
        );
        assert_eq!(figure(&run, "Total Events Scheduled Past End Time"), 72);
        let is_conservative = args.ends_with("=2") && ranks == 2 || args.ends_with("message");
        assert_eq!(
            figure(&run, "Events Rolled Back") == 0,
            is_conservative,
            "{args}"
        );
    }
    let [one, three] =
        [1, 3].map(|ranks| assert_totals(post(ranks, "--layout=scattered"), SCATTERED));
    assert_eq!(lines(&one, "Digest"), lines(&three, "Digest"));
}

#[test]
fn streams_and_messages_are_restored_when_a_reverse_handler_does_not() {
    let run = assert_totals(post(2, "--synch=3 --miscount"), POST);
    assert!(figure(&run, "Events Rolled Back") > 0);
}

#[test]
fn output_comes_once_and_in_event_order() {
    for (ranks, mode) in [(1, 1), (1, 6), (3, 3)] {
        let run = post(ranks, &format!("--log-every=50 --synch={mode}")).expect(0);
        assert_eq!(
            lines(&run, "log:"),
            expected(include_str!("../models/post-log.txt"), "log:")
        );
        assert_eq!(figure(&run, "Events Rolled Back") > 0, mode > 1);
    }
}

#[test]
fn a_program_may_own_mpi_and_give_the_layer_some_ranks() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = command(3, &POST_PROGRAM, "--synch=3", folder.path());
    let run = assert_totals(Job::start(command.env("OWN_MPI", "1")).wait(), POST);
    assert_eq!(figure(&run, "Total PEs"), 2);
}

#[test]
fn priorities_however_close_order_ties_and_outrank_zero_delay_steps() {
    for (ranks, seed) in [(1, 1), (1, 2), (2, 3)] {
        let run = case(ranks, &format!("order --tie-seed={seed}")).expect(0);
        assert_eq!(lines(&run, "order:").concat(), "abcdefgh");
    }
}

#[test]
fn a_zero_delay_chain_has_no_cap() {
    let each = Vec::from_iter((0..4).map(|lp| format!("{lp} 2500 0 at 1")));
    assert_eq!(finals(1, "chain"), each);
    assert_eq!(finals(2, "chain"), each);
}

#[test]
fn an_lp_may_change_its_own_pending_event_through_its_address() {
    let each = Vec::from_iter((0..4).map(|lp| format!("{lp} 20 5 at 9.95")));
    for (ranks, args) in [(1, ""), (2, ""), (2, "--cancellation=lazy")] {
        assert_eq!(finals(ranks, &format!("timers {args}")), each);
    }
}

#[test]
fn a_suspended_lp_waits_until_that_is_rolled_back_or_final() {
    let run = case(2, "suspend --end=13 --synch=3").expect(0);
    assert!(run.stderr.contains("suspended at 4\n"), "{run:#?}");
    assert!(lines(&run, "lp:").contains(&"3 10 -4 at 12"), "{run:#?}");
    assert_eq!(figure(&run, "Net Events Processed"), 12);
}

#[test]
fn an_event_goes_where_and_when_its_fields_say_as_it_is_sent() {
    for ranks in [1, 2] {
        assert_eq!(
            lines(&case(ranks, "readdressed").expect(0), "readdressed:"),
            ["3 at 2"]
        );
    }
}

#[test]
fn a_custom_mapping_may_place_fewer_lps_than_were_defined() {
    assert_eq!(finals(2, "fewer").len(), 4);
}

#[test]
fn a_handler_sees_the_progress_of_the_run() {
    assert_eq!(
        lines(&case(2, "progress --end=10000").expect(0), "progress:"),
        ["1 1 1 1"]
    );
}

#[test]
fn a_snapshot_undoes_its_event() {
    let last = [
        "0 10 0 at 9.875",
        "1 10 0 at 9.5",
        "2 10 0 at 9.625",
        "3 10 0 at 9.75",
    ];
    assert_eq!(finals(1, "snapshot --synch=6"), last);
}

#[test]
fn final_may_read_a_pending_event_after_a_stop() {
    let run = case(1, "timers --end=1e12 --wall-limit=0.5").expect(0);
    assert_eq!(lines(&run, "timer:"), ["t"; 4]);
}
