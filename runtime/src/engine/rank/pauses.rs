//! Wires pauses to the rest of a rank, and packs and unpacks its LPs during one.

use super::Rank;
use crate::engine::failure::{Failure, Fallible};
use crate::engine::packed::{self, Item, Packer, Sink, Source};
use crate::engine::panics;
use crate::engine::pause::Pause;
use crate::engine::read_back::{Findings, ReadBack};
use crate::event::key::Key;
use crate::event::store::Body;
use crate::gvt::report::{Flag, Report};
use crate::model::kernel::HaltCause;
use crate::model::packing::{Shape, Tracer};
use crate::placement::mapping::Placement;
use crate::{Error, Model, Packing};

impl<M: Model> Rank<'_, M> {
    /// Asks all ranks to pause. That waits for GVT to move on from the last pause, and for a sample
    /// that is under way. It may never come, if the run is about to end.
    pub(crate) fn ask_for_pause(&mut self, purpose: Flag) {
        self.pauses.ask_for(purpose);
    }

    /// The pause that has been reached. All ranks get it from the same round, may then block on one
    /// another, and must [resume](Self::resume) before they listen again.
    #[inline]
    pub(crate) fn pause(&self) -> Option<Pause> {
        self.pauses.reached()
    }

    #[inline]
    pub(super) fn is_pausing(&self) -> bool {
        Packing::<M>::IS_OFFERED && self.pauses.is_under_way()
    }

    /// Ends the pause. An error fails the run.
    pub(crate) fn resume(&mut self, outcome: Result<(), Error>) {
        if let Err(error) = outcome {
            self.ending.fail(Failure::everywhere(error));
        }
        if self.pauses.end() {
            if self.kernel.earliest() != Key::NEVER {
                self.kernel.note_beyond_end();
            }
            self.let_go();
        }
    }

    /// Acts on a round's result while a pause is under way.
    pub(super) fn follow_pause(&mut self, round: &Report) {
        if !self.pauses.follow(round) {
            self.resume(Ok(()));
        }
    }

    /// Commits what lies below `bound`, and undoes the rest. A round's result has just arrived.
    pub(super) fn empty_history(&mut self, bound: Key) -> Fallible {
        self.lps.roll_back_from(&mut self.kernel, bound)?;
        if self.pauses.is_under_way() {
            self.lps.cancel_held(&mut self.kernel, |_| Key::NEVER)?;
        }
        self.lps.commit_below(&mut self.kernel, Key::NEVER)
    }

    pub(super) fn is_faulty(&self) -> bool {
        let halt = self.lps.halt();
        self.ending.has_failed() || halt.is_some_and(|halt| !matches!(halt.cause, HaltCause::Stop))
    }

    /// Packs the LPs that `sink` picks, with all that is theirs, and leaves them as they are. The
    /// rank must be paused, and the model offer [`Packing`].
    pub(crate) fn pack(&mut self, sink: &mut dyn Sink) -> Result<Findings, Error> {
        let mut packer = Packer::new(sink);
        let findings = panics::catch(|| {
            let of_states = self.lps.pack(&self.kernel, &mut packer)?;
            Ok(of_states.merge(self.pack_pending(&mut packer)?))
        });
        let findings = findings
            .map_err(|panic| Error::failed(format!("the model {panic} (in serde's code)")))??;
        packer.finish().map(|()| findings)
    }

    /// Packs one state and one message, and warns now if no checkpoint could be written later.
    pub(super) fn try_packing(&mut self) {
        let codecs = Packing::<M>::codecs();
        let tried = panics::catch(|| {
            if let Some((lp, state)) = self.lps.states().next() {
                ReadBack::of_states().pack(&codecs.state, lp, state)?;
            }
            if let Some((lp, message)) = self.kernel.peek(|next| (next.lp, next.message)) {
                ReadBack::of_messages().pack(&codecs.message, lp, &message)?;
            }
            Ok::<_, Error>(())
        });
        if let Ok(Err(error)) = tried {
            self.warning = Some(format!("a checkpoint would fail now, as {error}"));
        }
    }

    fn pack_pending(&mut self, packer: &mut Packer) -> Result<Findings, Error> {
        let (codec, mut messages) = (Packing::<M>::codecs().message, ReadBack::of_messages());
        // A timer has no payload.
        let mut add = |lp, key, message: &M::Message, payload: Option<&[u8]>| {
            let Some(lot) = packer.sink.lot_of(lp) else {
                return Ok(());
            };
            let message = packed::Bytes(messages.pack(&codec, lp, message)?);
            let item = match payload.map(packed::Bytes) {
                Some(payload) => Item::Event {
                    lp,
                    key,
                    message,
                    payload,
                },
                None => Item::Timer { key, message },
            };
            packer.add(lot, &item)
        };
        let mut outcome = Ok(());
        self.kernel.store.survey(|body| {
            if outcome.is_ok() {
                outcome = add(body.lp, body.key, &body.message, Some(body.payload()));
            }
        });
        outcome?;
        (self.kernel.timers())
            .try_for_each(|(key, message)| add(key.sender, key, &message, None))?;
        Ok(messages.finish())
    }

    /// Drops the LPs that `leave`, with all that is theirs, and takes from `source` those that
    /// `placement` gives this rank. It must then have just the fixed LPs that it should, and
    /// their values the `shape`, if one is given.
    ///
    /// The rank must be paused, or not yet have made a step. The links, the lookahead between ranks
    /// and the horizon stay as they are. After an error it has no LPs, and the run must fail.
    pub(crate) fn rehouse(
        &mut self,
        leaves: &dyn Fn(u64) -> bool,
        placement: &Placement,
        source: &mut dyn Source,
        shape: Option<&Shape>,
    ) -> Result<(), Error> {
        self.kernel.remove_pending(leaves);
        self.kernel.router.set_placement(placement.clone());
        let mut ids = self.lps.make_room(&mut self.kernel, leaves, placement);
        let outcome = panics::catch(|| self.unpack(placement, source, shape, &mut ids))
            .unwrap_or_else(|panic| {
                Err(Error::failed(format!(
                    "the model {panic} (in `deserialize`)"
                )))
            })
            .and_then(|()| self.lps.arrange(&mut self.kernel, ids));
        if outcome.is_err() {
            self.kernel.remove_pending(&|_| true);
            self.lps.clear();
        }
        self.memory.note_use(self.event_bytes());
        outcome
    }

    fn unpack(
        &mut self,
        placement: &Placement,
        source: &mut dyn Source,
        shape: Option<&Shape>,
        ids: &mut Vec<u64>,
    ) -> Result<(), Error> {
        let [mut states, mut messages] =
            [packed::STATE, packed::MESSAGE].map(|root| Tracer::new(root, shape));
        let codec = Packing::<M>::codecs().message;
        while let Some(mut block) = source.next_block()? {
            while !block.is_empty() {
                let item = Item::take(&mut block)?;
                let lp = item.lp();
                if placement.other_rank_of_any(lp).is_some() {
                    continue;
                }
                let refuse = |cause: String| packed::refusal("a message", lp, "unpacked", &cause);
                let mut read =
                    |message: packed::Bytes| (codec.read)(message.0, &mut messages).map_err(refuse);
                let added = match item {
                    Item::Lp { .. } => {
                        ids.push(lp);
                        self.lps
                            .unpack(&mut self.kernel, &item, &mut states)
                            .map(Ok)?
                    }
                    Item::Event { payload, .. } if payload.0.len() > M::MAX_PAYLOAD => {
                        return Err(refuse("its payload is above `MAX_PAYLOAD`".into()));
                    }
                    Item::Event {
                        key,
                        message,
                        payload,
                        ..
                    } => (self.kernel).add_event(Body::new(key, lp, read(message)?), payload.0),
                    Item::Timer { key, message } => self.kernel.add_timer(&key, read(message)?),
                };
                added.map_err(|_| self.out_of_memory())?;
            }
            if self.memory.is_past_ceiling(self.event_bytes()) {
                return Err(self.out_of_memory());
            }
        }
        Ok(())
    }
}
