//! What the ranks of one run share, and what the test sees of them while they run.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use super::dice::Dice;
use super::network::Network;
use super::relay::Relay;
use super::rules::Token;
use super::scenario::Scenario;
use super::tangle::Tangle;
use super::world::{MadeUpClock, Rendezvous};
use crate::Options;
use crate::engine::lifecycle::pause::Pause;
use crate::engine::outcome::Outcome;
use crate::engine::rank::{Part, Rank};
use crate::event::key::Stamp;
use crate::event::message::MessageType;
use crate::gvt::report::Flag;
use crate::launch::in_process::{Gathered, Offer};
use crate::launch::layout::partition;
use crate::launch::watch::Watch;
use crate::placement::line::{Cuts, Line};
use crate::report::summary::RankReport;
use crate::route::wire::{Item, Packet};

/// Each repeats the run so far, so the test asks for only so many.
const MOST_NEW_STARTS: u64 = 3;

pub(super) struct Job {
    pub(super) scenario: Scenario,
    pub(super) options: Options,
    pub(super) model: Rc<Tangle>,
    relay: Rc<RefCell<Relay>>,
    pub(super) all: Rendezvous,
    pub(super) nodes: Vec<Rendezvous>,
    pub(super) network: Rc<RefCell<Network>>,
    /// Each rank has a watch and a clock of its own, as a process has.
    pub(super) watches: Vec<Arc<Watch>>,
    pub(super) clocks: Vec<Rc<MadeUpClock>>,
    dice: RefCell<Dice>,
    views: RefCell<Vec<View>>,
    pub(super) seen: RefCell<Seen>,
}

/// A rank, as it was when it last gave way.
#[derive(Clone, Default)]
struct View {
    has_stepped: bool,
    gvt: Stamp,
    next: Option<Stamp>,
    must_ask_for_pause: bool,
}

#[derive(Default)]
pub(super) struct Seen {
    /// The greatest GVT of any rank in this attempt.
    pub(super) gvt: Stamp,
    pub(super) turns_since_progress: u64,
    pub(super) attempts: u64,
    /// Those of them that ended so that the run could start again with another mapping.
    pub(super) started_again: u64,
    pub(super) pauses: u64,
    /// Times that a writer waited for its turn.
    pub(super) lingerings: u64,
    /// Moves that were to put all LPs on one rank.
    pub(super) gatherings: u64,
    /// Gathers, whether by a node or by the whole job.
    pub(super) gathers: u64,
    /// Those of the last attempt that has ended.
    pub(super) outcomes: Vec<Outcome>,
}

impl Seen {
    /// The attempts that a speculative panic has called for.
    pub(super) fn retries(&self) -> u64 {
        self.attempts - 1 - self.started_again
    }
}

impl Job {
    pub(super) fn new(
        scenario: &Scenario,
        options: Options,
        model: &Rc<Tangle>,
        relay: &Rc<RefCell<Relay>>,
    ) -> Self {
        let (ranks, mut dice) = (
            scenario.nodes.len(),
            Dice::new(scenario.seed.rotate_left(16)),
        );
        let watches = Vec::from_iter((0..ranks).map(|rank| Watch::new(&options, rank, ranks)));
        let clock = |watch: &Arc<Watch>| {
            Rc::new(MadeUpClock::new(
                watch.clone(),
                Dice::new(dice.word()),
                scenario.tick_nanos,
            ))
        };
        Self {
            scenario: scenario.clone(),
            options,
            model: model.clone(),
            relay: relay.clone(),
            all: Rendezvous::new((0..ranks).collect()),
            nodes: (partition(0..ranks, |rank| scenario.nodes[rank]).into_iter())
                .map(Rendezvous::new)
                .collect(),
            network: Rc::new(Network::new(0, 0, 0, false).into()),
            clocks: watches.iter().map(clock).collect(),
            watches,
            dice: dice.into(),
            views: vec![View::default(); ranks].into(),
            seen: RefCell::default(),
        }
    }

    pub(super) fn begin_attempt(&self, network: Network) {
        self.assert_quiet("after an attempt");
        let tick = self.network.borrow().tick;
        self.network.replace(network);
        self.network.borrow_mut().tick = tick;
        self.views.borrow_mut().fill(View::default());
        let mut seen = self.seen.borrow_mut();
        (seen.gvt, seen.attempts) = (Stamp::ZERO, seen.attempts + 1);
        seen.turns_since_progress = 0;
    }

    /// Looks at what ranks have exchanged. Their last gather has each one's outcome.
    pub(super) fn overhear(&self, offers: &[Offer], is_whole_job: bool) {
        let gathered = offers.iter().map(|offer| offer.downcast_ref::<Gathered>());
        let Some(gathered) = gathered.collect::<Option<Vec<_>>>() else {
            return;
        };
        let mut seen = self.seen.borrow_mut();
        seen.gathers += 1;
        let reports = gathered
            .iter()
            .map(|bytes| serde_json::from_slice::<RankReport>(&bytes.0));
        if is_whole_job && let Ok(reports) = reports.collect::<Result<Vec<_>, _>>() {
            seen.outcomes = reports.into_iter().map(|report| report.outcome).collect();
            seen.started_again +=
                u64::from(seen.outcomes.iter().all(|outcome| outcome.starts_again));
        }
    }

    /// Has `rank` ask for a checkpoint and a move.
    pub(super) fn ask_for_pause(&self, rank: usize) {
        self.views.borrow_mut()[rank].must_ask_for_pause = true;
    }

    pub(super) fn after_part(&self, number: usize, part: Part, rank: &mut Rank) {
        let views = &mut *self.views.borrow_mut();
        let view = &mut views[number];
        if !std::mem::replace(&mut view.has_stepped, true) && self.seen.borrow().attempts == 1 {
            self.relay.borrow_mut().note_first_step(number, rank);
        }
        if std::mem::take(&mut view.must_ask_for_pause) {
            rank.ask_for_pause(Flag::Checkpoint);
            rank.ask_for_pause(Flag::Migration);
            rank.set_probing(self.dice.borrow_mut().one_in(2));
        }
        if self.scenario.hurries_in_sample && number == 0 && rank.is_sampling() {
            self.clocks[0].hurry();
        }
        if let Part::Worked(_) = part {
            self.clocks[number].pass(100_000);
        }

        assert!(rank.gvt() >= view.gvt, "GVT went back on rank {number}");
        (view.gvt, view.next) = (rank.gvt(), rank.next_stamp());
        let (gvt, seen) = (view.gvt, &mut *self.seen.borrow_mut());
        // What was on its way through a pool shows here as soon as it has been received.
        view.assert_not_passed(seen.gvt);
        if gvt > seen.gvt && rank.done().is_none() {
            (seen.gvt, seen.turns_since_progress) = (gvt, 0);
            views.iter().for_each(|view| view.assert_not_passed(gvt));
            assert_no_packet_passed(&self.network.borrow(), gvt);
        }
    }

    /// All ranks have reached the `pause`.
    pub(super) fn at_pause(&self, pause: Pause) {
        self.assert_quiet("in a pause");
        let mut seen = self.seen.borrow_mut();
        // GVT has moved since the last pause, if only among tied events.
        (seen.pauses, seen.turns_since_progress) = (seen.pauses + 1, 0);
        if self.options.checkpoint.is_some() && (pause.is_last || pause.flags.has(Flag::Checkpoint))
        {
            self.relay
                .borrow_mut()
                .before_checkpoint(&self.model, seen.attempts);
        }
    }

    pub(super) fn arbitrary_cuts(&self, line: &Line) -> Option<Cuts> {
        if self.seen.borrow().started_again >= MOST_NEW_STARTS {
            return None;
        }
        let (dice, ranks) = (&mut *self.dice.borrow_mut(), self.clocks.len());
        let fewer = dice.index(ranks) + 1;
        let in_use = dice.pick(&[1, fewer, ranks, ranks]);
        if dice.one_in(6) {
            return Some(Cuts::at_home(ranks));
        }
        self.seen.borrow_mut().gatherings += u64::from(in_use == 1);
        let mut cuts = match dice.index(3) {
            0 => Cuts::in_hands(dice.within(1..=4), in_use),
            1 if in_use == ranks => Cuts::at_home(ranks),
            _ => {
                let point =
                    |_| line.point(&Cuts::at_home(ranks), self.model.rules.any_lp(dice.word()));
                Cuts::starting_at((1..in_use).map(point).collect())
            }
        };
        for _ in 0..dice.index(4) {
            let point = line.point(&cuts, self.model.rules.any_lp(dice.word()));
            cuts.give(point, point, dice.index(in_use));
        }
        Some(cuts)
    }

    pub(super) fn assert_quiet(&self, when: &str) {
        assert!(
            self.network.borrow().packets().next().is_none(),
            "a packet is under way {when}"
        );
    }
}

impl View {
    fn assert_not_passed(&self, gvt: Stamp) {
        let next = self.next.unwrap_or(Stamp::NEVER);
        assert!(next >= gvt, "GVT {gvt:?} passed an event at {next:?}");
    }
}

fn assert_no_packet_passed(network: &Network, gvt: Stamp) {
    let check = |packet: &Packet| {
        packet.unpack(&MessageType::of::<Token>(), |item| match item {
            Item::Event(event, _) | Item::EventAfterPieces(event, _) => {
                assert!(event.key.stamp() >= gvt, "GVT passed an event in flight")
            }
            Item::AntiMessage { earliest, .. } => {
                assert!(earliest >= gvt.time(), "GVT passed a cancel in flight")
            }
            Item::Piece { .. } | Item::NullMessage { .. } => {}
        });
    };
    for packet in network.packets() {
        match network.joins_gateways {
            true => packet.enclosed().for_each(|(_, packet)| check(&packet)),
            false => check(packet),
        }
    }
}
