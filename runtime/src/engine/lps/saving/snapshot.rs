//! A snapshot: a copy of an LP, and a log of the events that it has handled since.
//!
//! The log has its own copies of messages and payloads, so that fossil collection can free the events.

use crate::data::time::Raw;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::lps::contents::{message_of, payload_of};
use crate::engine::panics;
use crate::event::key::{Key, Stamp};
use crate::event::store::Event;
use crate::event::store::payloads::payload_cost;
use crate::kernel::lp::Lp;
use crate::kernel::{Call, Kernel};
use crate::random::Mark;
use crate::{Context, Model, Rng};

/// All that a handler sees of an event, except its payload. The event itself is freed when it commits.
pub(super) struct Logged<P> {
    pub(super) time: u64,
    sender: u64,
    pub(super) message: P,
}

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

/// An LP's count of sends, and the positions of its random streams.
#[derive(PartialEq)]
struct Position {
    sent: u64,
    rng: Mark,
    streams: Vec<Mark>,
}

impl Position {
    fn of<S>(lp: &Lp<S>, streams: &[Rng]) -> Self {
        Self {
            sent: lp.core.sent,
            rng: lp.core.rng.mark(),
            streams: streams.iter().map(Rng::mark).collect(),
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
        let (time, sender, message) = (event.key.time, event.key.sender, *message_of::<M>(event));
        self.log.push(Logged {
            time,
            sender,
            message,
        });
    }

    pub(super) fn restore_copy(&self, lp: &mut Lp<M::State>) {
        lp.state.clone_from(&self.state);
    }

    /// Runs the logged events again on the state that `restore_copy` gave. It is an error if they send
    /// or draw more or less than they did the first time.
    pub(super) fn coast(
        &self,
        model: &M,
        kernel: &mut Kernel,
        (id, index): (u64, usize),
        lp: &mut Lp<M::State>,
    ) -> Fallible {
        let Some(last) = self.log.last() else {
            return Ok(());
        };
        let expected = Position::of(lp, kernel.streams.of(index));
        lp.core.sent = self.position.sent;
        lp.core.rng.rewind(self.position.rng);
        kernel.streams.rewind(index, &self.position.streams);

        let key_of = |event: &Logged<_>| Key {
            sender: event.sender,
            ..Key::least_at(Stamp::new(event.time, 1))
        };
        let returned = kernel.muted(|kernel| {
            panics::catch(|| {
                let mut payloads = self.payloads.copies.iter().peekable();
                for (place, event) in self.log.iter().enumerate() {
                    let payload = payloads.next_if(|(at, _)| M::MAX_PAYLOAD > 0 && *at == place);
                    let key = key_of(event);
                    let mut ctx = Context::new(Call {
                        payload: payload.map_or(&[], |(_, bytes)| bytes),
                        ..Call::new(kernel, &mut lp.core, id, index, &key)
                    });
                    model.forward(&mut lp.state, &event.message, &mut ctx);
                }
            })
        });
        let halted = kernel.halts.take_raised().is_some();
        let how = match returned {
            Err(panic) => panic,
            Ok(()) if halted => "stopped or failed the run".into(),
            Ok(()) if Position::of(lp, kernel.streams.of(index)) != expected => {
                "made other sends or draws".into()
            }
            Ok(()) => return Ok(()),
        };
        let earlier = if self.log.len() > 1 {
            " (or an event before it)"
        } else {
            ""
        };
        let what = format!(
            "handled {:?}, which{earlier} does not repeat itself: run again to restore the state, it {how}\n  \
             a handler must depend only on its arguments",
            last.message
        );
        Err(Failure::of_event(M::Time::KIND, id, key_of(last), &what))
    }
}
