//! A link carries its bandwidth, and a host offers its rate, although time is in whole nanoseconds.

use nodewarp_testbed::{Launch, assert_agrees, count};
use serde::Deserialize;

use crate::NODEWARP;
use crate::model_checks::{
    Lookahead, assert_near, assert_same_on_every_layout, results, results_and_records,
};
use crate::saved_as::Folder;

#[derive(Deserialize)]
struct Packet {
    time_ns: u64,
    outcome: String,
    bytes: u64,
}

/// A run in which each of `senders` hosts sends at `rate` over one trunk of `gbps`.
fn trunk(folder: &Folder, gbps: f64, senders: u32, rate: &str) -> String {
    let hosts = (0..senders).map(|at| format!("w{at} west 0.01 1e6\ne{at} east 0.01 1e6\n"));
    let links = format!("west east 0.01 {gbps:e}\n{}", String::from_iter(hosts));
    let demands = String::from_iter((0..senders).map(|at| format!("w{at} e{at} {rate}\n")));
    let (links, demands) = (folder.save("net", links), folder.save("traffic", demands));
    format!("network --topology={links} --traffic={demands}")
}

#[test]
fn a_trunk_loses_what_is_over_its_bandwidth_and_no_more() {
    let folder = Folder::new();
    let small = "--packet-size=64 --sizes=fixed --buffer=64 --end=100us";
    let over = results(&format!("{} {small}", trunk(&folder, 400.0, 10, "46Gbps")));
    assert_near("loss", &over["loss"], 60.0 / 460.0, 0.01);
    let under = results(&format!("{} {small}", trunk(&folder, 800.0, 15, "46Gbps")));
    assert_eq!(count(&under, "lost"), 0);
    let utilisation = &under["busiest_links"][0]["utilisation"];
    assert_near("utilisation", utilisation, 690.0 / 800.0, 0.008);
}

#[test]
fn a_full_link_carries_its_bandwidth_at_any_size_and_speed() {
    // A packet takes from 27 ns down to a twentieth of one, when more than a buffer leaves in a tick.
    for (bytes, gbps) in [
        (1, 0.3),
        (3, 10.0),
        (64, 100.0),
        (64, 400.0),
        (64, 10240.0),
        (1500, 8000.0),
    ] {
        for sizes in ["fixed", "exponential"] {
            let folder = Folder::new();
            let ticks = f64::from(bytes) * 8.0 / gbps;
            let senders = (0.2 / ticks * 100.0).ceil();
            let rate = format!("{:e}", 2000.0 / ticks / senders * 0.99);
            let span = (12_000.0 * ticks) as u64;
            let (_, packets) = results_and_records::<Packet>(&format!(
                "{} --packet-size={bytes} --sizes={sizes} --end={}",
                trunk(&folder, gbps, senders as u32, &rate),
                span + span / 10
            ));
            let late = (packets.iter())
                .filter(|packet| packet.outcome == "delivered" && packet.time_ns >= span / 10);
            let carried = late.map(|packet| packet.bytes * 8).sum::<u64>() as f64 / span as f64;
            let what = format!("{bytes} bytes, {sizes}");
            assert_near(&what, &carried.into(), gbps, 0.01 * gbps);
        }
    }
}

/// The tolerance is four standard deviations.
#[test]
fn hosts_offer_their_load_in_packets_of_a_few_bytes() {
    for bytes in [1, 2, 4] {
        let found = results(&format!(
            "network --topology=fat-tree:2 --bandwidth=1 --load=0.5 --packet-size={bytes} \
             --buffer=1000 --end={}",
            bytes * 2_000_000
        ));
        assert_near(
            "load",
            &found["busiest_links"][0]["utilisation"],
            0.5,
            0.007,
        );
    }
}

#[test]
fn every_layout_and_a_restart_agree_on_the_remainders() {
    let folder = Folder::new();
    let args = format!("{} --packet-size=64", trunk(&folder, 700.0, 16, "46Gbps"));
    assert_same_on_every_layout(&format!("{args} --end=3us"), Lookahead::Positive);
    let run = |more: &str| Launch::Threads(2).summary(NODEWARP, &format!("{args} {more}"));
    run(&format!("--end=1us --checkpoint={}", folder.path("at")));
    let restarted = run(&format!("--end=3us --restart={}", folder.path("at")));
    assert_agrees(&restarted, &run("--end=3us"));
}

#[test]
fn a_delay_that_is_not_whole_nanoseconds_gets_a_note() {
    for (delay, note) in [
        ("0.4ns", Some("0 ns")),
        ("1.0006", Some("1001 ns")),
        ("1.001", None),
        ("0.00003ms", None),
    ] {
        let args = format!("network --size=3 --packets=1 --delay={delay}");
        let stderr = Launch::Threads(1).run(NODEWARP, &args).expect(0).stderr;
        let found = stderr.split_once("whole nanoseconds, so --delay is rounded to ");
        assert_eq!(
            found.and_then(|(_, rest)| rest.lines().next()),
            note,
            "{delay}"
        );
    }
}

#[test]
fn a_run_option_that_is_not_whole_nanoseconds_is_refused() {
    let run = |option| Launch::Threads(1).run(NODEWARP, &format!("network --size=3 {option}"));
    for option in [
        "--end=1.5ns",
        "--end=1.5",
        "--end=1.0005us",
        "--sample-every=0.5ns",
        "--max-opt-lookahead=500ps",
    ] {
        run(option).expect_error(2, &["in whole nanoseconds"]);
    }
    let [spelt, plain] = ["--end=2.5e4ns --json", "--end=25000 --json"].map(run);
    assert_agrees(&spelt.expect(0).json(), &plain.expect(0).json());
}
