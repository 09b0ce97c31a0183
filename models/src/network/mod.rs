//! Packets through switches with finite buffers, one LP per node. A tick is a nanosecond.
//!
//! An event changes one port or one bin of a large state, so a hand-written `reverse` puts that back.

mod answers;
mod args;
mod file;
mod generated;
mod graph;
mod latency;
mod link;
mod lists;
mod pace;
mod routes;
mod switch;
mod topology;
mod traffic;

use std::time::Duration;

use answers::Answers;
use args::Args;
use latency::Latencies;
use nodewarp::{
    Chart, Context, Error, Links, Message, Model, Packing, Rows, Setup, Statistic, Tally,
};
use pace::Sizes;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use switch::{Change, Port, Switch};
use topology::{NodeName, Router, Shape, mix};
use traffic::Traffic;

const LATENCY: Statistic = Statistic::values("packet_latency_ns");
const LOST: Statistic = Statistic::values("lost_bytes");
const IN_FLIGHT: Statistic = Statistic::level("in_flight");

pub(crate) struct Network {
    shape: Shape,
    router: Router,
    traffic: Traffic,
    sizes: Sizes,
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
    /// A host makes a packet. It has this place among the senders.
    Generate { place: u32 },
    /// A packet comes to a switch on its way.
    Transit(Packet),
    /// A packet comes to its destination.
    Deliver(Packet),
    /// A packet's last bit has left this port.
    Sent { port: usize },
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
        let (shape, traffic, router) = args.build(setup)?;
        Ok(Self {
            shape,
            router,
            traffic,
            sizes: args.sizes(),
            args,
        })
    }

    fn answers(&self) -> Answers<'_> {
        Answers {
            shape: &self.shape,
            traffic: &self.traffic,
        }
    }

    fn schedule_packet(&self, place: u32, generated: u64, ctx: &mut Context<Self>) {
        if self.args.packets.is_none_or(|most| generated < most) {
            let gap = self.traffic.draw_gap(place, ctx.rng());
            ctx.send(ctx.lp(), gap, Event::Generate { place });
        }
    }

    fn new_packet(&self, place: u32, ctx: &mut Context<Self>) -> Packet {
        let destination = self.traffic.draw_destination(place, ctx.rng());
        let bytes = self.sizes.draw(ctx.rng());
        Packet {
            created: ctx.now(),
            source: ctx.lp() as u32,
            destination,
            bytes,
            hops: 0,
        }
    }

    /// Queues the packet at the port towards its destination, or loses it if that is full.
    fn route(&self, switch: &mut Switch, mut packet: Packet, ctx: &mut Context<Self>) -> Change {
        let (node, now) = (ctx.lp() as u32, ctx.now());
        // No draw is made, so that both kinds of routing get the same packets.
        let key = || mix(mix(packet.created) ^ u64::from(packet.source));
        let index = self.router.port_to(node, packet.destination, key);
        switch.change_port(index, |port| {
            let link = self.shape.link(node, index);
            if port.backlog.packets == link.line.buffer {
                port.lost += 1;
                return self.record(packet, Outcome::Lost, ctx);
            }
            let sending = port.backlog.time_to_send(packet.bytes, link.line);
            port.accepted += 1;
            port.busy += sending;
            port.free_at = port.free_at.max(now) + sending;
            packet.hops += 1;
            let arrival = match link.to == packet.destination {
                true => Event::Deliver(packet),
                false => Event::Transit(packet),
            };
            let wait = port.free_at - now;
            // A packet that leaves within this tick takes no place in the buffer. Otherwise a link
            // could send no more than one buffer in a tick, however fast it is.
            if wait > 0 {
                port.backlog.packets += 1;
                ctx.send(ctx.lp(), wait, Event::Sent { port: index });
            }
            ctx.send(link.to.into(), wait.max(1) + link.line.delay, arrival);
        })
    }

    fn record(&self, packet: Packet, outcome: Outcome, ctx: &mut Context<Self>) {
        let (now, node) = (ctx.now(), ctx.lp() as u32);
        ctx.change(IN_FLIGHT, -1);
        match outcome {
            Outcome::Delivered => ctx.observe(LATENCY, (now - packet.created) as f64),
            Outcome::Lost => ctx.observe(LOST, packet.bytes.into()),
        }
        ctx.emit_with(|| PacketRecord {
            time_ns: now,
            outcome,
            node: self.shape.name(node),
            source: self.shape.name(packet.source),
            destination: self.shape.name(packet.destination),
            bytes: packet.bytes,
            hops: packet.hops,
            latency_ns: now - packet.created,
        });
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
        self.shape.nodes().into()
    }

    fn end_time(&self) -> Option<u64> {
        self.args.packets.is_none().then_some(1_500_000)
    }

    fn time_unit(&self) -> Option<Duration> {
        Some(Duration::from_nanos(1))
    }

    /// A hop takes at least a tick more than its link's delay.
    fn lookahead(&self) -> u64 {
        self.shape.least_delay() + 1
    }

    fn links(&self, lp: u64, links: &mut Links<u64>) {
        let node = lp as u32;
        // On a torus all are alike.
        let flows = match (&self.shape, &self.router) {
            (Shape::Graph(graph), Router::Tables(_, flows)) => &flows.by_link[graph.span(node)],
            _ => &[][..],
        };
        // Each packet that leaves is two events here, and a host gets one for each that it makes.
        let own = self.traffic.place_of(node).map_or(0.0, |_| 1.0);
        links.load(own + 2.0 * flows.iter().sum::<f64>() + f64::from(flows.is_empty()));
        for (port, link) in self.shape.links(node).enumerate() {
            let flow = flows.get(port).map_or(1.0, |&flow| flow);
            links.to_with_traffic(link.to.into(), link.line.delay + 1, flow);
        }
    }

    fn init(&self, ctx: &mut Context<Self>) -> Switch {
        let node = ctx.lp() as u32;
        if let Router::Tables(routes, _) = &self.router {
            routes.prepare(node);
        }
        if let Some(place) = self.traffic.place_of(node) {
            self.schedule_packet(place, 0, ctx);
        }
        Switch {
            ports: vec![Port::default(); self.shape.links(node).len()],
            latencies: Latencies::default(),
            generated: 0,
            transits: 0,
            hops: 0,
        }
    }

    fn forward(&self, switch: &mut Switch, event: &Event, ctx: &mut Context<Self>) -> Change {
        match *event {
            Event::Generate { place } => {
                switch.generated += 1;
                ctx.change(IN_FLIGHT, 1);
                self.schedule_packet(place, switch.generated, ctx);
                self.route(switch, self.new_packet(place, ctx), ctx)
            }
            Event::Transit(packet) => {
                switch.transits += 1;
                self.route(switch, packet, ctx)
            }
            Event::Sent { port } => switch.change_port(port, |port| port.backlog.packets -= 1),
            Event::Deliver(packet) => {
                switch.hops += u64::from(packet.hops);
                self.record(packet, Outcome::Delivered, ctx);
                Change::Latencies(switch.latencies.add(ctx.now() - packet.created))
            }
        }
    }

    fn reverse(&self, switch: &mut Switch, event: &Event, change: Change) {
        match event {
            Event::Generate { .. } => switch.generated -= 1,
            Event::Transit(_) => switch.transits -= 1,
            Event::Deliver(packet) => switch.hops -= u64::from(packet.hops),
            Event::Sent { .. } => {}
        }
        match change {
            Change::Port(index, before) => switch.ports[index] = before,
            Change::Latencies(added) => switch.latencies.remove(added),
        }
    }

    fn statistics(&self) -> &[Statistic] {
        &[LATENCY, LOST, IN_FLIGHT]
    }

    fn finish(&self, lp: u64, switch: &Switch, end: u64, tally: &mut Tally) {
        self.answers().add_figures(lp as u32, switch, end, tally);
    }

    fn results(&self, tally: &Tally, _: u64) -> Value {
        self.answers().figures(tally)
    }

    fn charts(&self, tally: &Tally, _: u64) -> Vec<Chart> {
        answers::charts(tally)
    }

    fn tables(&self) -> &[&str] {
        &[answers::LINKS]
    }

    fn final_rows(&self, lp: u64, switch: &Switch, end: u64, rows: &mut Rows<Self>) {
        self.answers().add_link_rows(lp as u32, switch, end, rows);
    }
}
