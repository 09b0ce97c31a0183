//! A link loses packets as an M/M/1/K queue does, and no packet goes missing or astray.

use nodewarp_testbed::count;
use serde::Deserialize;

use crate::model_checks::{
    Lookahead, assert_near, assert_refuses, assert_same_on_every_layout, results,
    results_and_records,
};
use crate::saved_as::Folder;

#[derive(Deserialize)]
struct Packet {
    outcome: String,
    source: String,
    destination: String,
    hops: u64,
    latency_ns: u64,
}

const CONGESTED: &str = "network --size=5 --rate=1.2 --buffer=4 --delay=0.1";

#[test]
fn every_layout_agrees_on_a_torus() {
    assert_same_on_every_layout(&format!("{CONGESTED} --end=80000"), Lookahead::Positive);
}

#[test]
fn every_layout_agrees_on_an_edge_list() {
    let folder = Folder::new();
    let file = folder.save("campus.csv", include_str!("../../examples/campus.csv"));
    let args = format!("network --topology={file} --rate=0.5 --packets=200");
    assert_same_on_every_layout(&args, Lookahead::Positive);
}

/// The tolerances are four standard deviations over seeds. One place more or fewer in the buffer
/// moves the loss by over 0.02.
#[test]
fn one_link_has_the_loss_wait_and_utilisation_of_an_mm1k_queue() {
    let folder = Folder::new();
    let file = folder.save("link.txt", "a b 0 10");
    // 1250 bytes take a microsecond, so the rate is the load.
    let found = results(&format!(
        "network --topology={file} --rate=0.8 --buffer=5 --packets=250000"
    ));
    let weights = [0, 1, 2, 3, 4, 5].map(|queued| 0.8f64.powi(queued));
    let chances = weights.map(|weight| weight / weights.iter().sum::<f64>());
    let queued: f64 = (0..)
        .zip(chances)
        .map(|(n, chance)| f64::from(n) * chance)
        .sum();
    let throughput = 0.8 * (1.0 - chances[5]);
    assert_near("loss", &found["loss"], chances[5], 0.0028);
    assert_near(
        "latency",
        &found["latency_ns"]["mean"],
        1000.0 * queued / throughput,
        33.0,
    );
    assert_near(
        "utilisation",
        &found["busiest_links"][0]["utilisation"],
        throughput,
        0.0066,
    );
}

#[test]
fn packets_are_conserved() {
    let fates = |found| ["delivered", "lost", "in_flight"].map(|fate| count(found, fate));
    let cut_short = results(&format!("{CONGESTED} --end=50000"));
    assert!(!fates(&cut_short).contains(&0), "{cut_short}");
    assert_eq!(
        fates(&cut_short).iter().sum::<u64>(),
        count(&cut_short, "generated")
    );

    let (drained, packets) = results_and_records::<Packet>(&format!("{CONGESTED} --packets=100"));
    let lost = packets
        .iter()
        .filter(|packet| packet.outcome == "lost")
        .count() as u64;
    assert_eq!(packets.len(), 25 * 100);
    assert_eq!(fates(&drained), [25 * 100 - lost, lost, 0]);
}

#[test]
fn percentiles_are_those_of_the_records() {
    let (found, packets) = results_and_records::<Packet>(&format!("{CONGESTED} --packets=200"));
    let delivered = packets
        .iter()
        .filter(|packet| packet.outcome == "delivered");
    let mut latencies = Vec::from_iter(delivered.map(|packet| packet.latency_ns));
    latencies.sort_unstable();
    for (name, percent) in [("p50", 50), ("p90", 90), ("p99", 99), ("max", 100)] {
        let exact = latencies[(latencies.len() * percent).div_ceil(100) - 1] as f64;
        assert_near(name, &found["latency_ns"][name], exact, exact / 64.0);
    }
}

#[test]
fn paths_on_a_torus_are_shortest() {
    for side in [5u64, 6] {
        let args = format!("network --size={side} --packets=50 --buffer=1000");
        let (_, packets) = results_and_records::<Packet>(&args);
        assert_eq!(packets.len() as u64, side * side * 50);
        for packet in packets {
            let [a, b] =
                [packet.source, packet.destination].map(|node| node.parse::<u64>().unwrap());
            let apart = [(a % side).abs_diff(b % side), (a / side).abs_diff(b / side)];
            assert_eq!(
                packet.hops,
                apart
                    .map(|steps| steps.min(side - steps))
                    .iter()
                    .sum::<u64>()
            );
        }
    }
}

#[test]
fn paths_on_an_edge_list_have_the_least_delay() {
    let folder = Folder::new();
    let file = folder.save("triangle.txt", "a b 2 10\nb c 3 5\na c 6 100");
    let args = format!("network --topology={file} --sizes=fixed --rate=1e-6 --packets=20");
    let (_, packets) = results_and_records::<Packet>(&args);
    assert_eq!(packets.len(), 60);
    for packet in packets {
        // Sending takes 1 µs on a-b, and 2 µs on b-c.
        let expected = match &*(packet.source + &packet.destination) {
            "ab" | "ba" => (1, 3000),
            "bc" | "cb" => (1, 5000),
            _ => (2, 8000),
        };
        assert_eq!((packet.hops, packet.latency_ns), expected);
    }
}

#[test]
fn bad_options_are_refused() {
    let options = [
        "--size=2",
        "--size=100000",
        "--buffer=0",
        "--rate=0",
        "--delay=-1",
        "--bandwidth=0",
        "--packet-size=0",
    ];
    assert_refuses("network", &options);
}

#[test]
fn the_statistics_agree_with_the_results_and_a_warm_up_changes_only_them() {
    let summary = |flags| {
        nodewarp_testbed::Launch::Threads(2).summary(
            env!("CARGO_BIN_EXE_nodewarp"),
            &format!("{CONGESTED} --end=80us {flags}"),
        )
    };
    let (whole, warmed) = (summary(""), summary("--warm-up=30us --sample-every=10us"));
    for (figure, result) in [
        ("packet_latency_ns.count", "delivered"),
        ("lost_bytes.count", "lost"),
        ("in_flight.level", "in_flight"),
    ] {
        assert_eq!(
            count(&whole["statistics"], figure),
            count(&whole["results"], result)
        );
    }
    assert_eq!(
        whole["statistics"]["packet_latency_ns"]["mean"],
        whole["results"]["latency_ns"]["mean"]
    );
    assert_eq!(
        (&whole["digest"], &whole["results"]),
        (&warmed["digest"], &warmed["results"])
    );
    let counts = warmed["samples"]
        .as_array()
        .unwrap()
        .iter()
        .map(|sample| count(sample, "statistics.packet_latency_ns.count"));
    assert!(
        counts
            .map(|count| count > 0)
            .eq((0..=8).map(|number| number > 3))
            && whole["samples"].is_null()
    );
}
