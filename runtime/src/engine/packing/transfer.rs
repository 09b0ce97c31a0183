//! Packs a rank's LPs with their events and timers, and takes in those that others have packed.
//!
//! Restarts and migrations share this code. It sees the LPs only as [`AnyLps`], which costs a virtual
//! call for each value, but is compiled once for all models.

use super::items::{self, Bytes, Item, Packer, Sink, Source};
use super::read_back::{Findings, ReadBack};
use crate::Error;
use crate::engine::lps::AnyLps;
use crate::engine::panics;
use crate::event::key::Key;
use crate::event::message::RawMessage;
use crate::event::store::{Envelope, Full};
use crate::kernel::Kernel;
use crate::kernel::lp::LpCore;
use crate::model::packing::{Shape, Tracer};
use crate::placement::mapping::Placement;

/// Packs the LPs that `sink` picks, and leaves them as they are.
pub(in crate::engine) fn pack(
    lps: &dyn AnyLps,
    kernel: &mut Kernel,
    sink: &mut dyn Sink,
) -> Result<Findings, Error> {
    let mut packer = Packer::new(sink);
    let findings = panics::catch(|| {
        let of_states = pack_lps(lps, kernel, &mut packer)?;
        Ok(of_states.merge(pack_pending(lps, kernel, &mut packer)?))
    });
    let findings = findings.map_err(|panic| {
        Error::failed(format!("the model {}", panics::within(&panic, "serde")))
    })??;
    packer.finish().map(|()| findings)
}

/// Packs one state and one message, to show early whether a checkpoint could be written.
pub(in crate::engine) fn try_packing(lps: &dyn AnyLps, kernel: &mut Kernel) -> Result<(), Error> {
    let message_type = kernel.store.message_type;
    let tried = panics::catch(|| {
        lps.pack_state(0, &mut ReadBack::of_states())?;
        let messages = &mut ReadBack::of_messages();
        let packed = kernel.peek(|next| {
            lps.pack_message(next.lp, next.raw_message(&message_type), messages)
                .map(drop)
        });
        packed.unwrap_or(Ok(()))
    });
    tried.unwrap_or(Ok(()))
}

fn pack_lps(lps: &dyn AnyLps, kernel: &Kernel, packer: &mut Packer) -> Result<Findings, Error> {
    let (mut streams, mut states) = (Vec::new(), ReadBack::of_states());
    for index in (0..lps.len()).filter(|&index| !lps.is_blank(index)) {
        let (id, core) = (lps.ids().id_at(index), lps.core(index));
        let Some(destination) = packer.sink.destination_of(id) else {
            continue;
        };
        streams.clear();
        for stream in [&core.rng].into_iter().chain(kernel.streams.of(index)) {
            items::put_stream(stream, &mut streams);
        }
        let item = Item::Lp {
            id,
            sent: core.sent,
            handled: core.handled,
            streams: Bytes(&streams),
            state: Bytes(lps.pack_state(index, &mut states)?),
        };
        packer.add(destination, &item)?;
    }
    Ok(states.finish())
}

fn pack_pending(
    lps: &dyn AnyLps,
    kernel: &mut Kernel,
    packer: &mut Packer,
) -> Result<Findings, Error> {
    let (message_type, mut messages) = (kernel.store.message_type, ReadBack::of_messages());
    // A timer has no payload.
    let mut add = |lp, key: Key, message: RawMessage, payload: Option<&[u8]>| {
        let Some(destination) = packer.sink.destination_of(lp) else {
            return Ok(());
        };
        let message = Bytes(lps.pack_message(lp, message, &mut messages)?);
        let item = match payload.map(Bytes) {
            Some(payload) => Item::Event {
                lp,
                key,
                message,
                payload,
            },
            None => Item::Timer { key, message },
        };
        packer.add(destination, &item)
    };
    let mut outcome = Ok(());
    kernel.store.visit_pending(&mut |event| {
        if outcome.is_ok() {
            outcome = add(
                event.lp,
                event.key,
                event.raw_message(&message_type),
                Some(event.payload()),
            );
        }
    });
    outcome?;
    (kernel.timers.all()).try_for_each(|(key, message)| add(key.sender, key, message, None))?;
    Ok(messages.finish())
}

/// A change of the LPs that a rank has.
pub(in crate::engine) struct Exchange<'a> {
    /// Which of its LPs it drops.
    pub(in crate::engine) leaves: &'a dyn Fn(u64) -> bool,
    /// The new placement. The rank takes from `source` the LPs that this gives it.
    pub(in crate::engine) placement: &'a Placement,
    pub(in crate::engine) source: &'a mut dyn Source,
    /// The shape that their values must have, if one is known.
    pub(in crate::engine) shape: Option<&'a Shape>,
    /// The most bytes of event memory that the rank may then use, and the error if that is too little.
    pub(in crate::engine) hard_limit: usize,
    pub(in crate::engine) out_of_memory: Error,
}

impl Exchange<'_> {
    /// After an error the rank has no LPs, and the run must fail.
    pub(in crate::engine) fn carry_out(
        mut self,
        lps: &mut dyn AnyLps,
        kernel: &mut Kernel,
    ) -> Result<(), Error> {
        kernel.drop_pending_of(self.leaves);
        kernel.router.set_placement(self.placement.clone());
        let mut ids = self.drop_leavers(lps, kernel);
        let transients = panics::catch(|| self.unpack(lps, kernel, &mut ids))
            .unwrap_or_else(|panic| {
                Err(Error::failed(format!(
                    "the model {}",
                    panics::within(&panic, "deserialize")
                )))
            })
            .and_then(|()| sort(self.placement, ids, lps, kernel));
        if transients.is_err() {
            kernel.drop_pending_of(&|_| true);
            (0..lps.len())
                .rev()
                .for_each(|index| lps.swap_remove(index));
        }
        lps.set_ids(
            self.placement.clone(),
            transients.clone().unwrap_or_default(),
        );
        transients.map(drop)
    }

    /// Drops the blank LPs too. Returns the ids of the others, by index.
    fn drop_leavers(&self, lps: &mut dyn AnyLps, kernel: &mut Kernel) -> Vec<u64> {
        lps.begin_moving();
        let mut ids = Vec::from_iter((0..lps.len()).map(|index| lps.ids().id_at(index)));
        for index in (0..ids.len()).rev() {
            if lps.is_blank(index) || (self.leaves)(ids[index]) {
                lps.swap_remove(index);
                kernel.streams.swap_remove(index);
                ids.swap_remove(index);
            }
        }
        let more = self.placement.len().saturating_sub(ids.len());
        lps.reserve(more);
        kernel.streams.reserve(more);
        ids.reserve_exact(more);
        ids
    }

    /// Adds LPs at the end of the table, and their ids to `ids`.
    fn unpack(
        &mut self,
        lps: &mut dyn AnyLps,
        kernel: &mut Kernel,
        ids: &mut Vec<u64>,
    ) -> Result<(), Error> {
        let mut tracers = [items::STATE, items::MESSAGE].map(|root| Tracer::new(root, self.shape));
        while let Some(mut block) = self.source.next_block()? {
            let mut fits = true;
            while fits && !block.is_empty() {
                let item = Item::take(&mut block)?;
                if self.placement.other_rank_of_any(item.lp()).is_none() {
                    ids.extend(matches!(item, Item::Lp { .. }).then(|| item.lp()));
                    fits = unpack_item(item, lps, kernel, &mut tracers)?.is_ok();
                }
            }
            // What the rank has sent through the pool may be cancelled or dropped, and come back after the pause.
            let own_bytes = kernel.bytes() - kernel.store.bytes_out_in_pool() + lps.bytes();
            if !fits || own_bytes > self.hard_limit {
                return Err(self.out_of_memory.clone());
            }
        }
        Ok(())
    }
}

fn unpack_item(
    item: Item,
    lps: &mut dyn AnyLps,
    kernel: &mut Kernel,
    [states, messages]: &mut [Tracer; 2],
) -> Result<Result<(), Full>, Error> {
    let (lp, mut added) = (item.lp(), Ok(()));
    let (what, read) = match item {
        Item::Lp {
            sent,
            handled,
            streams,
            state,
            ..
        } => {
            let mut streams = items::streams(streams.0);
            let first =
                (streams.next()).filter(|_| streams.len() + 1 == kernel.rules.streams_per_lp);
            let read = first
                .ok_or("it has another number of streams".into())
                .and_then(|first| {
                    kernel
                        .streams
                        .push(&mut |_| streams.next().expect("they were counted"));
                    lps.unpack_lp(
                        LpCore {
                            sent,
                            handled,
                            ..LpCore::new(first)
                        },
                        state.0,
                        states,
                    )
                });
            ("the state", read)
        }
        Item::Event { payload, .. } if payload.0.len() > kernel.rules.max_payload => (
            "a message",
            Err("its payload is above `MAX_PAYLOAD`".into()),
        ),
        Item::Event {
            key,
            message,
            payload,
            ..
        } => {
            let add = &mut |message: RawMessage| {
                added = kernel.add_event(Envelope::new(key, lp), message, payload.0)
            };
            ("a message", lps.unpack_message(message.0, messages, add))
        }
        Item::Timer { key, message } => {
            let add = &mut |message: RawMessage| added = kernel.add_timer(&key, message);
            ("a message", lps.unpack_message(message.0, messages, add))
        }
    };
    read.map_err(|cause| items::refusal(what, lp, "unpacked", &cause))?;
    Ok(added)
}

/// Puts each fixed LP where `placement` has it. `ids` says which LP is where now. Returns the ids of
/// those that follow the fixed ones.
fn sort(
    placement: &Placement,
    mut ids: Vec<u64>,
    lps: &mut dyn AnyLps,
    kernel: &mut Kernel,
) -> Result<Vec<u64>, Error> {
    let is_fixed = |id: u64| id < placement.fixed_lps();
    let (found, wanted) = (
        ids.iter().filter(|&&id| is_fixed(id)).count(),
        placement.len(),
    );
    if found != wanted {
        return Err(Error::failed(format!(
            "a rank has got {found} LPs, and should have {wanted}"
        )));
    }
    for index in 0..ids.len() {
        while is_fixed(ids[index])
            && let home = placement.index_of(ids[index])
            && home != index
        {
            if ids[home] == ids[index] {
                return Err(Error::failed(format!("LP {} is there twice", ids[home])));
            }
            ids.swap(index, home);
            lps.swap(index, home);
            kernel.streams.swap(index, home);
        }
    }
    Ok(ids[wanted..].to_vec())
}
