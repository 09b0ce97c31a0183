//! Packets through switches with finite buffers, one LP per switch. A tick is a nanosecond.
//!
//! An event changes one port or one bin of a large state, so a hand-written `reverse` puts that back.

mod args;
mod file;
mod graph;
mod latency;
mod topology;

use nodewarp::{Context, Error, Links, Message, Model, Packing, Setup, Tally};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use args::{Args, Sizes};
use latency::{Added, Latencies};
use topology::{NodeName, Topology};

const BUSIEST_LINKS: usize = 5;

pub(crate) struct Network {
    topology: Topology,
    /// See [`Topology::flows`].
    flows: Vec<Vec<f64>>,
    args: Args,
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) struct Packet {
    created: u64,
    source: u32,
    destination: u32,
    bytes: u32,
    hops: u32,
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
pub(crate) enum Event {
    Generate,
    /// A packet comes to a switch on its way.
    Transit(Packet),
    /// A packet comes to its destination.
    Deliver(Packet),
    /// A packet's last bit has left this port.
    Sent {
        port: usize,
    },
}

/// The sending end of a link. Its queue is first in, first out, so a packet's arrival at the far
/// end is known as it joins, and the queue need not hold the packets themselves.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Port {
    /// Packets waiting or being sent.
    queued: u32,
    /// When the last of them will have left.
    free_at: u64,
    /// The time spent sending, up to `free_at`.
    busy: u64,
    accepted: u64,
    lost: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Switch {
    ports: Vec<Port>,
    /// See [`Topology::routes_from`].
    routes: Vec<u16>,
    latencies: Latencies,
    generated: u64,
    transits: u64,
    /// Of the packets delivered here.
    hops: u64,
}

/// What an event changed.
pub(crate) enum Change {
    /// With the port as it was.
    Port(usize, Port),
    Latencies(Added),
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Outcome {
    Delivered,
    Lost,
}

#[derive(Serialize)]
pub(crate) struct PacketRecord {
    time_ns: u64,
    outcome: Outcome,
    node: NodeName,
    source: NodeName,
    destination: NodeName,
    bytes: u32,
    hops: u32,
    latency_ns: u64,
}

impl Network {
    pub(crate) fn new(args: Args, setup: &Setup) -> Result<Self, Error> {
        let topology = args.topology(setup)?;
        let flows = topology.flows();
        Ok(Self {
            topology,
            flows,
            args,
        })
    }

    fn schedule_packet(&self, generated: u64, ctx: &mut Context<Self>) {
        if self.args.packets.is_none_or(|most| generated < most) {
            let gap = ctx.rng().exponential(1000.0 / self.args.rate);
            ctx.send(ctx.lp(), gap.round() as u64, Event::Generate);
        }
    }

    fn new_packet(&self, ctx: &mut Context<Self>) -> Packet {
        let other = ctx.rng().integer(0..self.lp_count() - 1);
        let bytes = match self.args.sizes {
            Sizes::Fixed => self.args.packet_size,
            Sizes::Exponential => {
                let bytes = ctx.rng().exponential(self.args.packet_size.into());
                (bytes.round() as u32).max(1)
            }
        };
        Packet {
            created: ctx.now(),
            source: ctx.lp() as u32,
            destination: (other + u64::from(other >= ctx.lp())) as u32,
            bytes,
            hops: 0,
        }
    }

    /// Queues the packet at the port towards its destination, or loses it if that is full.
    fn route(&self, switch: &mut Switch, mut packet: Packet, ctx: &mut Context<Self>) -> Change {
        let (node, now) = (ctx.lp() as u32, ctx.now());
        let index = self
            .topology
            .port_to(node, packet.destination, &switch.routes);
        switch.change_port(index, |port| {
            if port.queued == self.args.buffer {
                port.lost += 1;
                return self.record(packet, Outcome::Lost, ctx);
            }
            let link = self.topology.link(node, index);
            let sending = link.line.time_to_send(packet.bytes);
            port.queued += 1;
            port.accepted += 1;
            port.busy += sending;
            port.free_at = port.free_at.max(now) + sending;
            packet.hops += 1;
            let arrival = match link.to == packet.destination {
                true => Event::Deliver(packet),
                false => Event::Transit(packet),
            };
            let wait = port.free_at - now;
            ctx.send(ctx.lp(), wait, Event::Sent { port: index });
            ctx.send(link.to.into(), wait + link.line.delay, arrival);
        })
    }

    fn record(&self, packet: Packet, outcome: Outcome, ctx: &mut Context<Self>) {
        let (now, node) = (ctx.now(), ctx.lp() as u32);
        ctx.emit_with(|| PacketRecord {
            time_ns: now,
            outcome,
            node: self.topology.name(node),
            source: self.topology.name(packet.source),
            destination: self.topology.name(packet.destination),
            bytes: packet.bytes,
            hops: packet.hops,
            latency_ns: now - packet.created,
        });
    }
}

impl Switch {
    fn change_port(&mut self, index: usize, change: impl FnOnce(&mut Port)) -> Change {
        let before = self.ports[index];
        change(&mut self.ports[index]);
        Change::Port(index, before)
    }
}

impl Model for Network {
    type Time = u64;
    type Message = Event;
    type State = Switch;
    type Undo = Change;
    type Record = PacketRecord;

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        self.topology.nodes()
    }

    fn end_time(&self) -> Option<u64> {
        self.args.packets.is_none().then_some(1_500_000)
    }

    /// Sending takes at least a tick.
    fn lookahead(&self) -> u64 {
        self.topology.least_delay() + 1
    }

    fn links(&self, lp: u64, links: &mut Links<u64>) {
        let (node, flows) = (lp as u32, self.flows.get(lp as usize));
        // Each packet that leaves is two events here, and each node gets one for each that it makes.
        links.load(1.0 + 2.0 * flows.map_or(0.0, |flows| flows.iter().sum()));
        for port in 0..self.topology.ports(node) {
            let link = self.topology.link(node, port);
            links.to_with_traffic(
                link.to.into(),
                link.line.delay + 1,
                flows.map_or(1.0, |flows| flows[port]),
            );
        }
    }

    fn init(&self, ctx: &mut Context<Self>) -> Switch {
        let node = ctx.lp() as u32;
        self.schedule_packet(0, ctx);
        Switch {
            ports: vec![Port::default(); self.topology.ports(node)],
            routes: self.topology.routes_from(node),
            latencies: Latencies::default(),
            generated: 0,
            transits: 0,
            hops: 0,
        }
    }

    fn forward(&self, switch: &mut Switch, event: &Event, ctx: &mut Context<Self>) -> Change {
        match *event {
            Event::Generate => {
                switch.generated += 1;
                self.schedule_packet(switch.generated, ctx);
                self.route(switch, self.new_packet(ctx), ctx)
            }
            Event::Transit(packet) => {
                switch.transits += 1;
                self.route(switch, packet, ctx)
            }
            Event::Sent { port } => switch.change_port(port, |port| port.queued -= 1),
            Event::Deliver(packet) => {
                switch.hops += u64::from(packet.hops);
                self.record(packet, Outcome::Delivered, ctx);
                Change::Latencies(switch.latencies.add(ctx.now() - packet.created))
            }
        }
    }

    fn reverse(&self, switch: &mut Switch, event: &Event, change: Change) {
        match event {
            Event::Generate => switch.generated -= 1,
            Event::Transit(_) => switch.transits -= 1,
            Event::Deliver(packet) => switch.hops -= u64::from(packet.hops),
            Event::Sent { .. } => {}
        }
        match change {
            Change::Port(index, before) => switch.ports[index] = before,
            Change::Latencies(added) => switch.latencies.remove(added),
        }
    }

    fn finish(&self, lp: u64, switch: &Switch, end: u64, tally: &mut Tally) {
        let node = lp as u32;
        tally.add_count("generated", switch.generated);
        tally.add_count("transits", switch.transits);
        tally.add_count("hops", switch.hops);
        tally.add_count("ports", switch.ports.len() as u64);
        switch.latencies.add_to(tally);
        for (index, port) in switch.ports.iter().enumerate() {
            tally.add_count("accepted", port.accepted);
            tally.add_count("lost", port.lost);
            let busy = port.busy - port.free_at.saturating_sub(end);
            if busy > 0 {
                let far = self.topology.name(self.topology.link(node, index).to);
                let label = format!("{} -> {far}", self.topology.name(node));
                tally.add_top("busiest", BUSIEST_LINKS, &label, busy as f64 / end as f64);
            }
        }
    }

    fn results(&self, tally: &Tally, _: u64) -> Value {
        let count = |name| tally.count(name);
        let ratio = |part, whole| (whole > 0).then(|| part as f64 / whole as f64);
        let delivered = latency::count(tally);
        let busiest = tally.top("busiest").into_iter();
        let busiest = busiest.map(|(link, busy)| json!({ "link": link, "utilisation": busy }));
        json!({
            "nodes": self.lp_count(),
            "links": count("ports") / 2,
            "generated": count("generated"),
            "delivered": delivered,
            "lost": count("lost"),
            "in_flight": count("accepted") - count("transits") - delivered,
            "loss": ratio(count("lost"), count("generated")),
            "mean_hops": ratio(count("hops"), delivered),
            "latency_ns": latency::results(tally),
            "busiest_links": Value::from_iter(busiest),
        })
    }
}
