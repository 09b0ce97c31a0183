//! Saves middling states seldom: only before an LP's first event in each *epoch* of the rank's history.
//!
//! A log for each LP would miss the cache as often as a copy of such a state does. So the rank has one log,
//! which is only appended to. An LP's events in one epoch form a *chain* in it, which starts with a copy.

use std::collections::VecDeque;
use std::num::NonZeroU64;

use super::coasting::{Logged, Position};
use crate::Model;
use crate::event::ring::Ring;
use crate::event::store::Event;
use crate::kernel::lp::LpCore;
use crate::tuning::epochs::EpochPolicy;

/// In a link, this marks an index into the starts.
const STARTS_CHAIN: NonZeroU64 = NonZeroU64::new(1 << 63).unwrap();

struct Step<P> {
    event: Logged<P>,
    /// The index of the LP's previous step, or of the chain's start.
    link: NonZeroU64,
}

pub(super) struct Start {
    /// The index among the saver's copies.
    pub(super) copy: u64,
    pub(super) position: Position,
}

/// The first indices of an epoch: in the history, and among the starts.
#[derive(Clone, Copy)]
struct Epoch {
    entry: u64,
    start: u64,
}

pub(super) struct Epochs<M: Model> {
    /// A step has the index of its entry in the history, and outlives it.
    steps: Ring<Step<M::Message>>,
    starts: Ring<Start>,
    /// Those that a rollback may still need.
    epochs: VecDeque<Epoch>,
    /// An LP's chain goes on if its last entry is from the first of these on, and the next is before the second.
    chains_from: u64,
    next_epoch: u64,
    /// The events in this epoch that needed no copy.
    extensions: u64,
    pub(super) policy: EpochPolicy,
}

impl<M: Model> Epochs<M> {
    pub(super) fn new(memory_limit: usize) -> Self {
        Self {
            steps: Ring::new(),
            starts: Ring::new(),
            epochs: VecDeque::new(),
            chains_from: u64::MAX,
            next_epoch: 0,
            extensions: 0,
            policy: EpochPolicy::new(
                memory_limit,
                size_of::<Step<M::Message>>(),
                size_of::<M::State>(),
            ),
        }
    }

    /// Adds the event with this history `entry` to its LP's chain, if that goes on.
    #[inline(always)]
    pub(super) fn extend_chain(&mut self, lp: &LpCore, event: &Event, entry: u64) -> bool {
        // A transient LP that has handled nothing is not the one that the chain was of.
        let goes_on = lp.latest >= self.chains_from && entry < self.next_epoch && lp.handled > 0;
        let Some(link) = NonZeroU64::new(lp.latest).filter(|_| goes_on) else {
            return false;
        };
        let event = Logged::of::<M>(event);
        self.steps.push_at(entry, Step { event, link });
        self.extensions += 1;
        true
    }

    /// Starts a chain with the event, which is about to get this `copy`, if the policy wants chains. The
    /// rank has so many `lps`.
    #[inline(always)]
    pub(super) fn start_chain(
        &mut self,
        event: &Event,
        entry: u64,
        copy: u64,
        lps: usize,
        position: impl FnOnce() -> Position,
    ) {
        if entry >= self.next_epoch {
            self.begin_epoch(entry, lps);
        }
        if entry >= self.chains_from {
            let (event, link) = (Logged::of::<M>(event), STARTS_CHAIN | self.starts.end());
            self.steps.push_at(entry, Step { event, link });
            self.starts.push(Start {
                copy,
                position: position(),
            });
        }
    }

    #[cold]
    fn begin_epoch(&mut self, entry: u64, lps: usize) {
        let start = self.starts.end();
        let last = self.epochs.back().filter(|_| self.has_chains());
        let extensions = std::mem::take(&mut self.extensions);
        let last = last.map(|last| (start - last.start + extensions, start - last.start));
        let (has_chains, length) = self.policy.next_epoch(last, lps);
        (self.chains_from, self.next_epoch) =
            (if has_chains { entry } else { u64::MAX }, entry + length);
        self.epochs.push_back(Epoch { entry, start });
    }

    /// The event with this history `entry` is in no chain, so its LP's cannot go on. Nor does any other, as
    /// an LP has no room to note that.
    #[inline(always)]
    pub(super) fn break_chains(&mut self, entry: u64) {
        self.chains_from = self.chains_from.max(entry + 1);
    }

    #[inline(always)]
    pub(super) fn has_chains(&self) -> bool {
        self.chains_from != u64::MAX
    }

    /// Ends the epoch, so that its memory can go.
    pub(super) fn close(&mut self) {
        (self.chains_from, self.next_epoch) = (u64::MAX, 0);
    }

    /// The start of the chain that has this `entry`, and the events in it before that one.
    pub(super) fn chain_before(&self, entry: u64) -> (&Start, Vec<Logged<M::Message>>) {
        const KEPT: &str = "an epoch is kept while a rollback may lead back into it";
        let (mut link, mut events) = (self.steps.get(entry).expect(KEPT).link, Vec::new());
        while link < STARTS_CHAIN {
            let step = self.steps.get(link.get()).expect(KEPT);
            events.push(step.event);
            link = step.link;
        }
        events.reverse();
        (
            self.starts
                .get(link.get() - STARTS_CHAIN.get())
                .expect(KEPT),
            events,
        )
    }

    /// Drops the epochs that have no entry from `oldest` on, and will get none. Returns the first copy that
    /// chains still need.
    pub(super) fn forget_before(&mut self, oldest: u64) -> Option<u64> {
        while self.epochs.get(1).is_some_and(|next| next.entry <= oldest) {
            self.epochs.pop_front();
        }
        let is_needed = self.has_chains() && oldest < self.next_epoch || self.steps.end() > oldest;
        let first = self.epochs.front().filter(|_| is_needed);
        (self.steps).drop_before(
            first.map(|first| first.entry.clamp(self.steps.start(), self.steps.end())),
        );
        (self.starts).drop_before(first.map(|first| first.start.max(self.starts.start())));
        (self.starts.len() > 0).then(|| Some(self.starts.get(self.starts.start())?.copy))?
    }

    pub(super) fn bytes(&self) -> usize {
        self.steps.bytes() + self.starts.bytes()
    }
}
