//! Packing per pair of nodes, across the two test hosts.

use nodewarp_testbed::has_test_hosts;

use super::*;

const BUSY: &str = "case busy --lps=480 --lookahead=0.1 --end=20";

#[test]
fn gateways_send_fewer_messages_and_change_no_result() {
    if !has_test_hosts() {
        return;
    }
    let sequential = ALONE.summary(TESTBED, BUSY);
    let [packed, each] = ["node", "rank"].map(|what| {
        let args = format!("{BUSY} --synch=conservative --balance=off --pack-by={what}");
        let run = |args: &str| Launch::TwoHosts(3, 4).summary(TESTBED, args);
        let (found, messages) = with_total("mpi_messages", &args, run);
        assert_agrees(&found, &sequential);
        messages
    });
    assert!(0 < packed && packed < each, "{packed} and {each}");
}

#[test]
fn gateways_carry_anti_messages_null_messages_and_payloads() {
    if !has_test_hosts() {
        return;
    }
    for (launch, model, flags, positive) in [
        (
            Launch::TwoHosts(2, 3),
            BUSY,
            "--group-size=2",
            "events_rolled_back",
        ),
        (
            Launch::TwoHosts(1, 2),
            BUSY,
            "--synch=null-message",
            "null_messages",
        ),
        (
            Launch::TwoHosts(2, 2),
            "parcels relay --end=4",
            "--mapping=round-robin",
            "results.bytes",
        ),
    ] {
        let args = format!("{model} {flags} --pack-by=node");
        let found = launch.summary(TESTBED, &args);
        assert_agrees(&found, &ALONE.summary(TESTBED, model));
        assert!(
            count(&found, "sends.mpi") > 0 && count(&found, positive) > 0,
            "{found}"
        );
    }
}
