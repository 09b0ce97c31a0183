//! What a run tells: its results, its table of links, and its charts.

use std::io::{self, Write};

use nodewarp::{Chart, Model, Rows, Tally};
use serde::Serialize;
use serde_json::{Value, json};

use super::latency;
use super::switch::Switch;
use super::topology::{NodeName, Shape};
use super::traffic::Traffic;

pub(super) const LINKS: &str = "links";
const BUSIEST_LINKS: usize = 5;
const UTILISATION_BINS: f64 = 10_000.0;

/// One direction of a link.
#[derive(Serialize)]
struct LinkRow {
    from: NodeName,
    to: NodeName,
    delay_ns: u64,
    bandwidth_gbps: f64,
    packets: u64,
    lost: u64,
    utilisation: f64,
}

/// The parts of a network that its results speak of.
pub(super) struct Answers<'a> {
    pub(super) shape: &'a Shape,
    pub(super) traffic: &'a Traffic,
}

impl Answers<'_> {
    pub(super) fn add_figures(&self, node: u32, switch: &Switch, end: u64, tally: &mut Tally) {
        tally.add_count("generated", switch.generated);
        tally.add_count("transits", switch.transits);
        tally.add_count("hops", switch.hops);
        tally.add_count("ports", switch.ports.len() as u64);
        switch.latencies.add_to(tally);
        let has_switches = self.traffic.end_hosts.len() < self.shape.nodes() as usize;
        if has_switches && switch.transits > 0 && self.traffic.is_end_host(node) {
            let name = self.shape.name(node).to_string();
            tally.add_top("forwarding hosts", 1, &name, switch.transits as f64);
        }
        for (port, link) in switch.ports.iter().zip(self.shape.links(node)) {
            tally.add_count("accepted", port.accepted);
            tally.add_count("lost", port.lost);
            let utilisation = port.utilisation(end);
            tally.add_histogram(
                "utilisation",
                (utilisation * UTILISATION_BINS).round() as i64,
                1,
            );
            if utilisation > 0.0 {
                let label = format!("{} -> {}", self.shape.name(node), self.shape.name(link.to));
                tally.add_top("busiest", BUSIEST_LINKS, &label, utilisation);
            }
        }
    }

    pub(super) fn add_link_rows(
        &self,
        node: u32,
        switch: &Switch,
        end: u64,
        rows: &mut Rows<impl Model>,
    ) {
        for (port, link) in switch.ports.iter().zip(self.shape.links(node)) {
            let row = LinkRow {
                from: self.shape.name(node),
                to: self.shape.name(link.to),
                delay_ns: link.line.delay,
                bandwidth_gbps: link.line.gbps,
                packets: port.accepted,
                lost: port.lost,
                utilisation: port.utilisation(end),
            };
            rows.emit_to(LINKS, row);
        }
    }

    /// Only rank 0 is asked, and once, so this also warns of figures that mean little.
    pub(super) fn figures(&self, tally: &Tally) -> Value {
        let count = |name| tally.count(name);
        let ratio = |part, whole| (whole > 0).then(|| part as f64 / whole as f64);
        let (generated, delivered) = (count("generated"), latency::count(tally));
        let in_flight = count("accepted") - count("transits") - delivered;
        if 2 * in_flight > generated {
            let _ = writeln!(
                io::stderr(),
                "warning: {in_flight} of {generated} packets are still in flight at the end, so \
                 latency and loss mean little\n  use a later --end, such as --end=1s, or --packets"
            );
        }
        if let Some((host, packets)) = tally.top("forwarding hosts").first() {
            let _ = writeln!(
                io::stderr(),
                "note: hosts passed packets on, such as {packets} through `{host}`; \
                 with --forwarding=switches only switches do"
            );
        }
        let busiest = tally.top("busiest").into_iter();
        let busiest = busiest.map(|(link, busy)| json!({ "link": link, "utilisation": busy }));
        json!({
            "nodes": self.shape.nodes(),
            "links": count("ports") / 2,
            "hosts": self.traffic.host_count,
            "generated": generated,
            "delivered": delivered,
            "lost": count("lost"),
            "in_flight": in_flight,
            "loss": ratio(count("lost"), generated),
            "mean_hops": ratio(count("hops"), delivered),
            "latency_ns": latency::results(tally),
            "busiest_links": Value::from_iter(busiest),
        })
    }
}

pub(super) fn charts(tally: &Tally) -> Vec<Chart> {
    let (ports, mut seen) = (tally.count("ports") as f64, 0);
    let steps = (tally.histogram("utilisation").into_iter().rev()).flat_map(|(bin, count)| {
        seen += count;
        let percent = 100.0 * bin as f64 / UTILISATION_BINS;
        [seen - count, seen].map(|rank| (100.0 * rank as f64 / ports, percent))
    });
    let links = "links in each direction, busiest first (%)";
    let utilisation = Chart::new("Utilisation of the links", links, "utilisation (%)");
    vec![latency::chart(tally), utilisation.line("", steps)]
}
