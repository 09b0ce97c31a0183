//! How an event gets to its LP: within the rank, by pointer within the group, else by transport.
//!
//! An event for another rank of the sharing group is written once, into the shared pool, and cancelled
//! by its address. One for any other rank is copied into a packet, and cancelled by its serial number.
//! The router also notes the least stamp sent on each route, which GVT needs.

pub(crate) mod gateways;
mod members;
pub(crate) mod null_messages;
pub(crate) mod transport;
pub(crate) mod wire;

use std::mem;

use nodewarp_shmpool::{LockCounts, Ticket};
use serde::{Deserialize, Serialize};

use self::members::Members;
use self::null_messages::NullMessages;
use self::transport::Batcher;
use self::wire::Item;
use crate::data::time::TimeKind;
use crate::event::key::Stamp;
use crate::event::message::{AnyMessage, RawMessage};
use crate::event::store::payloads::{Home, most_payload_cost};
use crate::event::store::{Envelope, Full, Serial, Store, Target};
use crate::gvt::Reducer;
use crate::links::channels::Channels;
use crate::placement::mapping::Placement;
use crate::tuning::holding::Hold;

/// Events sent, by route, including those that were later cancelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sends {
    /// To an LP on the same rank.
    pub local: u64,
    /// By pointer, to another rank of the sharing group.
    pub pool: u64,
    /// To another group: over MPI, or its in-process stand-in between threads.
    pub mpi: u64,
}

/// A payload counts as one more send for each so many bytes. No event is smaller than this.
const BYTES_PER_WEIGHT: usize = 64;

/// Counts sends so that the commonest, a local one with no payload, adds to only one word.
#[derive(Default)]
struct SendCounts {
    /// One for each send, plus the weight of the payloads. It bounds the memory that they took.
    weight: u64,
    payload_weight: u64,
    pool: u64,
    mpi: u64,
}

/// What it takes to cancel a send.
pub(crate) enum Receipt {
    Local(Target),
    Pooled(Ticket),
    Remote { serial: Serial, lp: u64 },
}

/// An anti-message that has reached the rank of its event.
pub(crate) enum AntiMessage {
    Pointer(Target),
    /// The event is for `lp`, and no earlier than `earliest`.
    Serial {
        serial: Serial,
        lp: u64,
        earliest: u64,
    },
}

/// What a rank has sent to others since its last GVT report, anti-messages included.
pub(crate) struct Epoch {
    pub(crate) least: Stamp,
    /// The least stamp of those sends that may not have arrived when the round ends.
    pub(crate) unconfirmed: Stamp,
    /// See [`Batcher::end_epoch`].
    pub(crate) in_flight: i64,
}

/// The arguments of `put_event`, which is not inlined. If the message were passed by itself, the
/// compiler would keep it out of registers on the other routes too.
struct RemoteEvent<A> {
    envelope: Envelope,
    message: A,
}

/// Room for more anti-messages than this is given back.
const USUAL_ANTI_MESSAGES: usize = 1 << 14;
/// A rank keeps running events while a pool queue is full, until this many items wait for that queue.
const MOST_BACKLOG: usize = 1024;

pub(crate) struct Router {
    placement: Placement,
    batcher: Batcher,
    null_messages: Option<NullMessages>,
    /// Anti-messages for this rank, not yet carried out.
    anti_messages: Vec<AntiMessage>,
    sends: SendCounts,
    members: Members,
    /// The least stamps sent in this epoch.
    least_by_pool: Stamp,
    least_by_transport: Stamp,
    /// Serials go up by the number of ranks from this rank's own start, so none is used twice.
    last_serial: u64,
    /// Whether so much waits for a full pool queue that the rank must stop running events.
    is_pool_congested: bool,
}

impl Router {
    /// `group` lists the ranks that share the store's pool, in the pool's order.
    pub(crate) fn new(
        placement: Placement,
        batcher: Batcher,
        null_messages: Option<NullMessages>,
        rank: usize,
        group: &[usize],
    ) -> Self {
        Self {
            placement,
            batcher,
            null_messages,
            anti_messages: Vec::new(),
            sends: SendCounts::default(),
            members: Members::new(group),
            least_by_pool: Stamp::NEVER,
            least_by_transport: Stamp::NEVER,
            last_serial: rank as u64,
            is_pool_congested: false,
        }
    }

    /// Sends an event to this rank, or to `other_rank`.
    #[inline(always)]
    pub(crate) fn send(
        &mut self,
        store: &mut Store,
        other_rank: Option<usize>,
        envelope: Envelope,
        message: impl AnyMessage,
    ) -> Result<Receipt, Full> {
        self.sends.weight += 1;
        let Some(rank) = other_rank else {
            return store.send_local(envelope, message).map(Receipt::Local);
        };
        match self.members.place_of(rank) {
            Some(member) => {
                self.sends.pool += 1;
                self.least_by_pool = self.least_by_pool.min(envelope.key.stamp());
                store
                    .send_pooled(member, envelope, message)
                    .map(Receipt::Pooled)
            }
            None => {
                store.charge_for_packet()?;
                let (lp, envelope) = (envelope.lp, self.number_remote(envelope));
                self.put_event(rank, RemoteEvent { envelope, message });
                Ok(Receipt::Remote {
                    serial: Serial(self.last_serial),
                    lp,
                })
            }
        }
    }

    /// Counts an event for the transport, and gives it the next serial.
    #[inline(always)]
    fn number_remote(&mut self, envelope: Envelope) -> Envelope {
        self.sends.mpi += 1;
        self.least_by_transport = self.least_by_transport.min(envelope.key.stamp());
        self.last_serial += self.batcher.ranks() as u64;
        envelope.with_serial(Serial(self.last_serial))
    }

    #[inline(never)]
    fn put_event(&mut self, rank: usize, event: RemoteEvent<impl AnyMessage>) {
        (self.batcher).put(rank, Item::Event(event.envelope, event.message.as_raw()));
    }

    /// The heap in which to put a payload for `other_rank`. If that rank is outside the group, the
    /// error is its number, and the payload must go in pieces through the transport.
    #[inline]
    pub(crate) fn home(&self, other_rank: Option<usize>) -> Result<Home, usize> {
        match other_rank {
            None => Ok(Home::Private),
            Some(rank) if self.members.place_of(rank).is_some() => Ok(Home::Pool),
            Some(rank) => Err(rank),
        }
    }

    /// Like `send`, with a payload that is not empty.
    pub(crate) fn send_with_payload(
        &mut self,
        store: &mut Store,
        other_rank: Option<usize>,
        (envelope, message): (Envelope, RawMessage),
        payload: &[u8],
    ) -> Result<Receipt, Full> {
        self.count_payload(payload.len());
        let rank = match self.home(other_rank) {
            Ok(home) => {
                let send =
                    |store: &mut _, envelope| self.send(store, other_rank, envelope, message);
                return store.send_with_payload(envelope, payload, home, send);
            }
            Err(rank) => rank,
        };
        // The pieces go in the event's epoch and just before it, so whatever shows that the event
        // has arrived shows that they have.
        store.charge_for_pieces(payload.len())?;
        self.sends.weight += 1;
        let (lp, envelope) = (envelope.lp, self.number_remote(envelope));
        let (serial, mut left) = (Serial(self.last_serial), payload.len() as u32);
        for bytes in payload.chunks(wire::MOST_PIECE_BYTES) {
            self.batcher.put(
                rank,
                Item::Piece {
                    serial,
                    left,
                    bytes,
                },
            );
            left -= bytes.len() as u32;
        }
        self.batcher
            .put(rank, Item::EventAfterPieces(envelope, message));
        Ok(Receipt::Remote { serial, lp })
    }

    #[inline]
    pub(crate) fn count_payload(&mut self, len: usize) {
        let weight = (most_payload_cost(len) / BYTES_PER_WEIGHT + 1) as u64;
        self.sends.weight += weight;
        self.sends.payload_weight += weight;
    }

    /// Counts a timer as a local send, though it needs no route.
    #[inline(always)]
    pub(crate) fn count_timer(&mut self) {
        self.sends.weight += 1;
    }

    /// Sends the anti-message. If the event went to another rank, `floor` is at most its stamp.
    pub(crate) fn send_anti_message(&mut self, store: &mut Store, receipt: Receipt, floor: Stamp) {
        match receipt {
            Receipt::Local(target) => self.anti_messages.push(AntiMessage::Pointer(target)),
            Receipt::Pooled(ticket) => {
                self.least_by_pool = self.least_by_pool.min(floor);
                store.cancel_pooled(ticket);
            }
            Receipt::Remote { serial, lp } => {
                self.least_by_transport = self.least_by_transport.min(floor);
                let rank = self
                    .placement
                    .other_rank_of_any(lp)
                    .expect("it was sent there");
                let earliest = floor.time();
                self.batcher.put(
                    rank,
                    Item::AntiMessage {
                        serial,
                        lp,
                        earliest,
                    },
                );
            }
        }
    }

    /// Flushes the pool's outboxes, except for what `hold` delays. Also sends the packets that have
    /// waited long enough, or `all` of them. Returns whether the pool's queues had room.
    pub(crate) fn flush(&mut self, store: &mut Store, all: bool, hold: Hold) -> bool {
        let complete = store.flush(hold);
        self.is_pool_congested = !complete && (all || store.backlog() > MOST_BACKLOG);
        self.batcher.flush(all);
        complete
    }

    /// Sends null messages, if that is the mode: this rank will run no more events below `next`.
    pub(crate) fn send_null_messages(&mut self, store: &mut Store, next: Stamp, kind: TimeKind) {
        if let Some(null_messages) = &mut self.null_messages
            && !self.batcher.is_congested()
            && store.flush(Hold::NOTHING)
        {
            null_messages.make(kind, next, |to, from, time| {
                self.batcher.put(to, Item::NullMessage { from, time })
            });
        }
    }

    pub(crate) fn note_settled_round(&mut self, horizon_by_gvt: Stamp) {
        if let Some(null_messages) = &mut self.null_messages {
            null_messages.note_settled_round(horizon_by_gvt);
        }
    }

    /// Sets the neighbours that get null messages, after LPs have moved.
    pub(crate) fn set_channels(&mut self, channels: &Channels) {
        if let Some(null_messages) = &mut self.null_messages {
            null_messages.set_channels(channels);
        }
    }

    /// Withdraws all promises. No rank may receive until all have done this.
    pub(crate) fn forget_null_messages(&mut self) {
        self.null_messages.iter_mut().for_each(NullMessages::forget);
    }

    pub(crate) fn null_messages(&self) -> Option<&NullMessages> {
        self.null_messages.as_ref()
    }

    /// Whether so much waits to leave that the rank should make no more.
    pub(crate) fn is_congested(&self) -> bool {
        self.is_pool_congested || self.batcher.is_congested()
    }

    /// Files the events that have arrived, and keeps anti-messages for `next_anti_message`.
    /// Fails if the system had no memory for an event.
    pub(crate) fn receive(&mut self, store: &mut Store) -> Result<(), Full> {
        let (anti_messages, null_messages) = (&mut self.anti_messages, &mut self.null_messages);
        null_messages.iter_mut().for_each(NullMessages::read);
        store.receive(|target| anti_messages.push(AntiMessage::Pointer(target)));
        let mut has_room = true;
        let mut note = |accepted: Result<(), Full>| has_room &= accepted.is_ok();
        self.batcher.receive(|item| match item {
            Item::Event(envelope, message) => note(store.accept(envelope, message)),
            Item::Piece {
                serial,
                left,
                bytes,
            } => note(store.accept_piece(serial, left as usize, bytes)),
            Item::EventAfterPieces(envelope, message) => {
                note(store.accept_after_pieces(envelope, message))
            }
            Item::AntiMessage {
                serial,
                lp,
                earliest,
            } => anti_messages.push(AntiMessage::Serial {
                serial,
                lp,
                earliest,
            }),
            Item::NullMessage { from, time } => null_messages
                .iter_mut()
                .for_each(|null_messages| null_messages.accept(from, time)),
        });
        has_room.then_some(()).ok_or(Full)
    }

    pub(crate) fn has_anti_messages(&self) -> bool {
        !self.anti_messages.is_empty()
    }

    /// An anti-message for this rank, which the caller must carry out.
    pub(crate) fn next_anti_message(&mut self) -> Option<AntiMessage> {
        let next = self.anti_messages.pop();
        if next.is_none() {
            self.anti_messages.shrink_to(USUAL_ANTI_MESSAGES);
        }
        next
    }

    /// Ends the epoch, which is the span of sends that one GVT report covers. The router must have been
    /// flushed. `held` is the least stamp that the flush has delayed, and counts in the next epoch too.
    pub(crate) fn end_epoch(&mut self, held: Stamp) -> Epoch {
        let unconfirmed = mem::replace(&mut self.least_by_transport, Stamp::NEVER).min(held);
        Epoch {
            least: mem::replace(&mut self.least_by_pool, held).min(unconfirmed),
            unconfirmed,
            in_flight: self.batcher.end_epoch(),
        }
    }

    pub(crate) fn reducer(&mut self) -> &mut dyn Reducer {
        &mut *self.batcher.transport
    }

    #[inline(always)]
    pub(crate) fn placement(&self) -> &Placement {
        &self.placement
    }

    /// Changes the placement. No event may be in flight, and no send may still be cancelled.
    pub(crate) fn set_placement(&mut self, placement: Placement) {
        self.placement = placement;
    }

    pub(crate) fn sends(&self) -> Sends {
        let SendCounts {
            weight,
            payload_weight,
            pool,
            mpi,
        } = self.sends;
        Sends {
            local: weight - payload_weight - pool - mpi,
            pool,
            mpi,
        }
    }

    /// The sends so far, with each payload counted as the events that would take its memory.
    #[inline(always)]
    pub(crate) fn weight_sent(&self) -> u64 {
        self.sends.weight
    }

    /// See [`Batcher::excess_bytes`].
    pub(crate) fn bytes(&self) -> usize {
        self.batcher.excess_bytes()
    }

    pub(crate) fn lock_counts(&self) -> LockCounts {
        self.batcher.transport.lock_counts()
    }

    pub(crate) fn packets_sent(&self) -> u64 {
        self.batcher.messages_sent()
    }

    /// The bytes of all packets sent.
    pub(crate) fn bytes_sent(&self) -> u64 {
        self.batcher.bytes_sent
    }
}
