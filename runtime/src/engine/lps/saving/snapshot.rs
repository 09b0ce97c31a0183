//! A snapshot: a copy of an LP, and a log of the events that it has handled since.
//!
//! The log has its own copies of messages and payloads, so that fossil collection can free the events.

use super::coasting::{Logged, Position, coast};
use crate::engine::failure::Fallible;
use crate::engine::lps::contents::payload_of;
use crate::event::store::Event;
use crate::event::store::payloads::payload_cost;
use crate::kernel::Kernel;
use crate::kernel::lp::Lp;
use crate::{Model, Rng};

/// Copies of the logged events' payloads, each with its event's place in the log.
#[derive(Default)]
struct Payloads {
    copies: Vec<(usize, Box<[u8]>)>,
    bytes: usize,
}

impl Payloads {
    fn cost(payload: &[u8]) -> usize {
        payload_cost(payload.len()) + size_of::<(usize, Box<[u8]>)>()
    }

    fn push(&mut self, place: usize, payload: &[u8]) {
        self.bytes += Self::cost(payload);
        self.copies.push((place, payload.into()));
    }

    fn truncate(&mut self, events: usize) {
        while let Some((_, copy)) = self.copies.pop_if(|(place, _)| *place >= events) {
            self.bytes -= Self::cost(&copy);
        }
    }
}

/// The fields that every event touches come first, in one cache line.
#[repr(C)]
pub(super) struct Snapshot<M: Model> {
    pub(super) log: Vec<Logged<M::Message>>,
    /// How many events the LP had handled when it was copied.
    pub(super) first: u64,
    /// The last entry of the history that a rollback would need it for.
    pub(super) last_entry: u64,
    position: Position,
    state: Box<M::State>,
    payloads: Payloads,
}

impl<M: Model> Snapshot<M> {
    /// Copies `lp`, into the memory of a `spent` snapshot if there is one.
    pub(super) fn new(lp: &Lp<M::State>, streams: &[Rng], spent: Option<Self>) -> Self {
        let (state, log) = match spent {
            Some(Self {
                mut state, mut log, ..
            }) => {
                (*state).clone_from(&lp.state);
                log.clear();
                (state, log)
            }
            None => (Box::new(lp.state.clone()), Vec::new()),
        };
        Self::of_copy(lp, streams, state, log)
    }

    /// `state` is a copy of the LP's, and `log` is empty.
    pub(super) fn of_copy(
        lp: &Lp<M::State>,
        streams: &[Rng],
        state: Box<M::State>,
        log: Vec<Logged<M::Message>>,
    ) -> Self {
        Self {
            log,
            first: lp.core.handled,
            last_entry: 0,
            position: Position::of(lp, streams),
            state,
            payloads: Payloads::default(),
        }
    }

    /// The number of the event that would come next in it.
    #[inline]
    pub(super) fn end(&self) -> u64 {
        self.first + self.log.len() as u64
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        self.log.capacity() * size_of::<Logged<M::Message>>() + self.payload_bytes()
    }

    #[inline]
    pub(super) fn payload_bytes(&self) -> usize {
        if M::MAX_PAYLOAD > 0 {
            self.payloads.bytes
        } else {
            0
        }
    }

    /// Keeps the first `events`.
    pub(super) fn truncate(&mut self, events: usize) {
        self.log.truncate(events);
        self.payloads.truncate(events);
    }

    #[inline]
    pub(super) fn push(&mut self, event: &Event) {
        if let payload @ [_, ..] = payload_of::<M>(event) {
            self.payloads.push(self.log.len(), payload);
        }
        self.log.push(Logged::of::<M>(event));
    }

    pub(super) fn restore_copy(&self, lp: &mut Lp<M::State>) {
        lp.state.clone_from(&self.state);
    }

    /// Runs the logged events again on the state that `restore_copy` gave.
    pub(super) fn coast(
        &self,
        model: &M,
        kernel: &mut Kernel,
        place: (u64, usize),
        lp: &mut Lp<M::State>,
    ) -> Fallible {
        coast(
            model,
            kernel,
            place,
            lp,
            (&self.position, &self.log, &self.payloads.copies),
        )
    }
}
