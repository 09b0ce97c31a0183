//! Generated networks are as defined, traffic goes where it is told, and a run says what it found.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use nodewarp_testbed::{Launch, assert_agrees, count};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::NODEWARP;
use crate::model_checks::{Lookahead, assert_near, assert_same_on_every_layout, results};
use crate::saved_as::{Folder, encodings};

const LEAF_SPINE: &str = "h1 l1\nh2 l1\nh3 l2\nh4 l2\nl1 s1\nl1 s2\nl2 s1\nl2 s2\n";

#[derive(Deserialize)]
struct Packet {
    source: String,
    destination: String,
    hops: u64,
}

#[derive(Deserialize)]
struct Link {
    from: String,
    to: String,
    packets: u64,
    lost: u64,
    utilisation: f64,
}

struct Run {
    results: Value,
    packets: Vec<Packet>,
    links: Vec<Link>,
}

fn table<R: DeserializeOwned>(path: String) -> Vec<R> {
    let rows = csv::Reader::from_path(path).unwrap().into_deserialize();
    rows.map(Result::unwrap).collect()
}

fn run(args: &str) -> Run {
    let folder = Folder::new();
    Run {
        results: results(&format!("network {args} --output={}/", folder.path("out"))),
        packets: table(folder.path("out/records.csv")),
        links: table(folder.path("out/links.csv")),
    }
}

impl Run {
    fn size(&self) -> [u64; 3] {
        ["hosts", "nodes", "links"].map(|name| count(&self.results, name))
    }

    /// The packets of each source and destination.
    fn pairs(&self) -> BTreeMap<[&str; 2], u64> {
        let mut pairs = BTreeMap::new();
        for packet in &self.packets {
            *pairs
                .entry([&*packet.source, &*packet.destination])
                .or_default() += 1;
        }
        pairs
    }

    /// The packets on each link from a node whose name starts so.
    fn sent_by(&self, start: &str) -> Vec<u64> {
        let links = self
            .links
            .iter()
            .filter(|link| link.from.starts_with(start));
        links.map(|link| link.packets).collect()
    }
}

fn number(name: &str) -> u64 {
    name.trim_start_matches(char::is_alphabetic)
        .parse()
        .unwrap()
}

/// Within five standard deviations of a Poisson count.
#[track_caller]
fn assert_about(found: u64, expected: f64) {
    let near = (found as f64 - expected).abs() < 5.0 * expected.sqrt();
    assert!(near, "{found} is not about {expected}");
}

fn stderr(args: &str) -> String {
    let run = Launch::Threads(2).run(NODEWARP, &format!("network --quiet {args}"));
    run.expect(0).stderr
}

#[test]
fn a_fat_tree_loads_its_core_evenly_and_has_the_closed_form_hops() {
    let tree = run("--topology=fat-tree:8 --packets=500 --buffer=100");
    assert_eq!(tree.size(), [128, 208, 384]);
    for packet in &tree.packets {
        let [a, b] = [&packet.source, &packet.destination].map(|name| number(name));
        let levels = 1 + u64::from(a / 4 != b / 4) + u64::from(a / 16 != b / 16);
        assert_eq!(packet.hops, 2 * levels);
    }
    let hops = f64::from(2 * 3 + 4 * 12 + 6 * 112) / 127.0;
    assert_near("hops", &tree.results["mean_hops"], hops, 0.013);
    let core = tree.sent_by("core");
    assert_eq!(core.len(), 128);
    for packets in core {
        assert_about(packets, 500.0 * 112.0 / 127.0);
    }

    let single = run("--topology=fat-tree:4 --packets=50 --routing=single");
    assert_eq!(single.size(), [16, 36, 48]);
    assert_eq!(
        single
            .sent_by("core")
            .iter()
            .filter(|&&sent| sent > 0)
            .count(),
        4
    );
}

#[test]
fn a_dragonfly_has_the_size_links_and_diameter_of_its_definition() {
    for [p, a, h] in [[2, 4, 2], [1, 3, 1]] {
        let fly = run(&format!("--topology=dragonfly:{p},{a},{h} --packets=100"));
        let (groups, routers) = (a * h + 1, a * (a * h + 1));
        let links = p * routers + routers * (a - 1) / 2 + groups * (groups - 1) / 2;
        assert_eq!(fly.size(), [p * routers, (p + 1) * routers, links]);
        let (mut joined, mut globals) = (BTreeSet::new(), vec![0; routers as usize]);
        for link in fly
            .links
            .iter()
            .filter(|link| link.from.starts_with('r') && link.to.starts_with('r'))
        {
            let [from, to] = [&link.from, &link.to].map(|name| number(name));
            if from / a != to / a {
                assert!(joined.insert([from / a, to / a]));
                globals[from as usize] += 1;
            }
        }
        assert!(globals.iter().all(|&links| links == h));
        // Local, global and local, between the links of two hosts.
        assert_eq!(fly.packets.iter().map(|packet| packet.hops).max(), Some(5));
    }
}

#[test]
fn every_layout_agrees_with_ecmp_and_a_hotspot() {
    let args = "network --topology=fat-tree:4 --traffic=hotspot --load=0.7 --buffer=4 --end=0.15ms";
    assert_same_on_every_layout(args, Lookahead::Positive);
}

#[test]
fn a_restart_makes_the_routes_again() {
    for topology in ["fat-tree:4", "dragonfly:1,2,1"] {
        let saved = Folder::new();
        let args =
            |more: &str| format!("network --topology={topology} --traffic=permutation {more}");
        let run = |ranks, more: &str| Launch::Threads(ranks).summary(NODEWARP, &args(more));
        run(3, &format!("--end=50us --checkpoint={}", saved.path("at")));
        let restarted = run(2, &format!("--end=200us --restart={}", saved.path("at")));
        assert!(count(&restarted, "events_restored") > 0);
        assert_agrees(&restarted, &run(1, "--end=200000"));
    }
}

#[test]
fn ecmp_uses_the_equal_paths_that_single_routing_says_it_leaves() {
    let folder = Folder::new();
    let file = folder.save("net.txt", LEAF_SPINE);
    let args = format!("--topology={file} --hosts=leaves --packets=600");
    let spread = run(&format!("{args} --routing=ecmp"));
    assert_eq!(spread.size(), [4, 8, 8]);
    for packets in spread.sent_by("s") {
        assert_about(packets, 400.0);
    }
    assert_eq!(run(&args).sent_by("s2"), [0, 0]);
    assert_eq!(stderr(&args).matches("equal paths").count(), 1);
    assert!(!stderr(&format!("{args} --routing=ecmp")).contains("equal paths"));
    let near = folder.save("near.txt", "h1\nh2\n");
    assert!(!stderr(&format!("{args} --hosts={near}")).contains("equal paths"));

    let torus = run("--size=4 --routing=ecmp --packets=200");
    assert_near("hops", &torus.results["mean_hops"], 32.0 / 15.0, 0.07);
}

fn sample(name: &str) -> String {
    format!(
        "{}/topology/tests/samples/{name}",
        env!("CARGO_MANIFEST_DIR")
    )
}

#[test]
fn a_run_tells_of_hosts_that_pass_packets_on_and_can_leave_that_to_switches() {
    let folder = Folder::new();
    let (net, traffic) = (sample("dual-homed.txt"), folder.save("one.csv", "0,1,1"));
    let args = format!("--topology={net} --traffic={traffic} --packets=10");
    assert_eq!(run(&args).sent_by("2"), [0, 10]);
    assert!(stderr(&args).contains("10 through `2`; with --forwarding=switches"));
    for routing in ["single", "ecmp"] {
        let args = format!("{args} --forwarding=switches --routing={routing}");
        let found = run(&args);
        assert_eq!([found.sent_by("2"), found.sent_by("5")], [[0, 0], [0, 10]]);
        assert!(!stderr(&args).contains("--forwarding"));
    }
    // Its two switches are joined only through the hosts.
    let rails = run(&format!(
        "--topology={} --forwarding=switches --packets=10",
        sample("gpu-header.txt")
    ));
    assert_eq!(count(&rails.results, "delivered"), 20);
    assert!(!stderr("--size=3 --packets=10").contains("--forwarding"));
}

#[test]
fn sndlibs_demands_are_offered_and_its_coordinates_can_be_ignored() {
    let file = sample("demands.sndlib.txt");
    let found = results(&format!(
        "network --topology={file} --traffic={file} --ignore-coordinates --delay=5us --end=0.1s"
    ));
    // 900 Mbit/s in packets of 10,000 bits. An M/M/1 queue with a load of 0.36 adds 6.25 µs.
    assert_about(count(&found, "generated"), 9000.0);
    assert_near("latency", &found["latency_ns"]["mean"], 11_250.0, 600.0);
}

#[test]
fn a_permutation_gives_each_host_one_other_and_a_hotspot_gets_its_share() {
    let args = "--topology=fat-tree:4 --packets=200 --traffic";
    let [first, second] =
        [1, 2].map(|seed| run(&format!("{args}=permutation --permutation-seed={seed}")));
    let pairs = first.pairs();
    assert!(
        pairs
            .iter()
            .all(|([a, b], &packets)| a != b && packets == 200)
    );
    assert_eq!(
        BTreeSet::from_iter(pairs.keys().map(|pair| pair[1])).len(),
        16
    );
    assert_ne!(pairs, second.pairs());

    let hot = run(&format!(
        "{args}=hotspot --hotspot=host5 --hotspot-share=0.5"
    ));
    let aimed = hot
        .packets
        .iter()
        .filter(|packet| packet.destination == "host5");
    assert_about(aimed.count() as u64, 15.0 * 200.0 * (0.5 + 0.5 / 15.0));
    let lost = hot.links.iter().map(|link| link.lost).sum::<u64>();
    assert!(lost > 0 && lost == count(&hot.results, "lost"));
}

#[test]
fn a_matrix_and_a_list_of_hosts_are_followed_however_they_are_saved() {
    let folder = Folder::new();
    let net = format!(
        "--topology={} --end=10ms",
        folder.save("net.txt", LEAF_SPINE)
    );
    // A packet has 10,000 bits, so 1 Gbit/s is 0.1 packets per microsecond.
    let matrix = "Source,Destination,Rate\nh1,h3,0.3\nh1,s1,1Gbps\n# idle\nh2,h2,0\nl2,h1,0.05\n";
    let found = run(&format!(
        "{net} --traffic={}",
        folder.save("matrix.csv", matrix)
    ));
    let pairs = found.pairs();
    assert_eq!(pairs.len(), 3);
    for (pair, packets) in [
        (["h1", "h3"], 3000.0),
        (["h1", "s1"], 1000.0),
        (["l2", "h1"], 500.0),
    ] {
        assert_about(pairs[&pair], packets);
    }
    for text in encodings("l2 h1 0.05\nh1 s1 0.1\nh1 h3 0.3\n") {
        let file = folder.save("matrix.txt", text);
        assert_eq!(
            results(&format!("network {net} --traffic={file}")),
            found.results
        );
    }
    for text in encodings("# senders\n\"s2\" # a spine\n\nh4, h4\n") {
        let found = run(&format!(
            "{net} --packets=9 --hosts={}",
            folder.save("hosts.txt", text)
        ));
        assert_eq!(found.pairs(), [(["h4", "s2"], 9), (["s2", "h4"], 9)].into());
    }
}

#[test]
fn options_take_units_and_a_load_is_the_utilisation_of_a_hosts_link() {
    let digest =
        |args: &str| Launch::Threads(1).summary(NODEWARP, &format!("network --size=3 {args}"));
    assert_agrees(
        &digest("--end=0.25ms --delay=500ns --bandwidth=2500Mbps"),
        &digest("--end=250000 --delay=0.5 --bandwidth=2.5"),
    );
    let tree = run("--topology=fat-tree:2 --bandwidth=100Gbps --load=0.3 --sizes=fixed --end=2ms");
    for link in &tree.links {
        assert_near("utilisation", &link.utilisation.into(), 0.3, 0.02);
    }
    let unitless = Launch::Threads(1).run(NODEWARP, "phold --end=10ms");
    unitless.expect_error(2, &["--end is 10ms", "no unit"]);
}

#[test]
fn a_run_that_ends_before_most_packets_arrive_says_so() {
    let args = "--size=3 --delay=12ms --rate=0.01";
    assert_eq!(stderr(args).matches("still in flight").count(), 1);
    assert!(!stderr(&format!("{args} --end=0.2s")).contains("still in flight"));
}

#[test]
fn the_report_charts_latency_and_utilisation() {
    let folder = Folder::new();
    let page = folder.path("report.html");
    stderr(&format!(
        "--topology=fat-tree:4 --end=100us --report={page}"
    ));
    let page = fs::read_to_string(page).unwrap();
    for title in ["Distribution of latency", "Utilisation of the links"] {
        let chart = page
            .split("<figure>")
            .find(|chart| chart.contains(title))
            .unwrap();
        assert!(
            chart.lines().any(|line| line.matches(',').count() > 20),
            "{chart}"
        );
    }
}

#[test]
fn what_cannot_be_run_is_refused_with_its_cause() {
    let folder = Folder::new();
    let file = |text: &str| folder.save("list.txt", text);
    let matrix = |text| format!("--topology=fat-tree:4 --traffic={}", file(text));
    let refuses = |args: &str, cause: &str| {
        let run = Launch::Threads(1).run(NODEWARP, &format!("network {args}"));
        run.expect_error(2, &[cause]);
    };
    for (args, cause) in [
        ("--topology=fat-tree:5", "even"),
        ("--topology=dragonfly:2,4", "P,A,H"),
        ("--topology=fat-tree:60000", "limit of 4000000"),
        ("--topology=dragonfly:65535,65535,65535", "limit of 4000000"),
        ("--topology=dragonfly:65535,1,1", "limit of 65535 links"),
        ("--size=130 --routing=ecmp", "limit on routes"),
        ("--hosts=leaves", "two hosts"),
        ("--size=4 --forwarding=switches", "no path from `0` to `2`"),
        ("--hosts=leafs", "all, leaves"),
        ("--traffic=random", "uniform, permutation"),
        ("--hotspot=3", "--traffic=uniform"),
        ("--traffic=hotspot --hotspot=x", "`x`"),
        ("--load=50", "may make from"),
        ("--bandwidth=10GBps", "unit"),
        ("--delay=1Gbps", "unit"),
    ] {
        refuses(args, cause);
    }
    for (text, cause) in [
        ("host0 host1 1\nhost0 host99 1", "no node `host99`"),
        ("host0 core0 1", "not a host"),
        ("host0 host0 1", "itself"),
        ("host0 host1 -1", "`-1`"),
        ("host0,host1,0,5", "a source, a destination and a rate"),
        ("dst,dst,rate\nhost0,host1,1", "header"),
        ("host0 host1 0", "no rate"),
    ] {
        refuses(&matrix(text), cause);
    }
    refuses(&(matrix("host0 host1 1") + " --rate=1"), "--rate");
    refuses(&format!("--hosts={}", file("1\n2\nx")), "no node `x`");
}
