//! Coasting forward: running logged events again on an earlier copy of a state, with their effects muted.

use crate::data::time::Raw;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::lps::contents::message_of;
use crate::engine::panics;
use crate::event::key::{Key, Stamp};
use crate::event::store::Event;
use crate::kernel::lp::Lp;
use crate::kernel::{Call, Kernel};
use crate::random::Mark;
use crate::{Context, Model, Rng};

/// All that a handler sees of an event, except its payload. The event itself is freed when it commits.
#[derive(Clone, Copy)]
pub(super) struct Logged<P> {
    pub(super) time: u64,
    sender: u64,
    pub(super) message: P,
}

impl<P: Copy> Logged<P> {
    #[inline(always)]
    pub(super) fn of<M: Model<Message = P>>(event: &Event) -> Self {
        Self {
            time: event.key.time,
            sender: event.key.sender,
            message: *message_of::<M>(event),
        }
    }

    fn key(&self) -> Key {
        Key {
            sender: self.sender,
            ..Key::least_at(Stamp::new(self.time, 1))
        }
    }
}

/// An LP's count of sends, and the positions of its random streams.
#[derive(PartialEq)]
pub(super) struct Position {
    sent: u64,
    rng: Mark,
    streams: Vec<Mark>,
}

impl Position {
    pub(super) fn of<S>(lp: &Lp<S>, streams: &[Rng]) -> Self {
        Self {
            sent: lp.core.sent,
            rng: lp.core.rng.mark(),
            streams: streams.iter().map(Rng::mark).collect(),
        }
    }
}

/// Where the LP stood when it was copied, the events since, and their payloads, each with its event's place.
type Log<'a, P> = (&'a Position, &'a [Logged<P>], &'a [(usize, Box<[u8]>)]);

/// `lp` has the state of the copy. It is an error if the events send or draw more or less than they did the
/// first time.
#[inline(never)]
pub(super) fn coast<M: Model>(
    model: &M,
    kernel: &mut Kernel,
    (id, index): (u64, usize),
    lp: &mut Lp<M::State>,
    (start, log, payloads): Log<M::Message>,
) -> Fallible {
    let Some(last) = log.last() else {
        return Ok(());
    };
    let expected = Position::of(lp, kernel.streams.of(index));
    lp.core.sent = start.sent;
    lp.core.rng.rewind(start.rng);
    kernel.streams.rewind(index, &start.streams);

    let returned = kernel.muted(|kernel| {
        panics::catch(|| {
            let mut payloads = payloads.iter().peekable();
            for (place, event) in log.iter().enumerate() {
                let payload = payloads.next_if(|(at, _)| M::MAX_PAYLOAD > 0 && *at == place);
                let key = event.key();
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
    let earlier = if log.len() > 1 {
        " (or an event before it)"
    } else {
        ""
    };
    let what = format!(
        "handled {:?}, which{earlier} does not repeat itself: run again to restore the state, it {how}\n  \
         a handler must depend only on its arguments",
        last.message
    );
    Err(Failure::of_event(M::Time::KIND, id, last.key(), &what))
}
