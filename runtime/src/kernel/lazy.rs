//! Lazy cancellation: a rollback sends no anti-messages, in the hope that the same sends are made again.
//!
//! The sends of a rolled-back event are *in doubt* until the rank has got past that event again. A send
//! that is made again with the same key, receiver, message and payload takes over the event that is
//! out already. The others are then cancelled. Meanwhile the rolled-back event counts as pending, even
//! if it was cancelled itself, so that nothing after it commits and GVT covers those anti-messages.
//!
//! This saves work where a straggler changes little, and costs a copy of every speculative send.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Kernel;
use super::effects::Effect;
use crate::event::key::Key;
use crate::event::message::{MessageSlab, MessageType, RawMessage, SlabPlace};
use crate::event::ring::Ring;
use crate::event::store::payloads::payload_cost;
use crate::event::store::{Envelope, Target};
use crate::route::Receipt;

/// A send, with what is needed to cancel it or to recognise a repeat of it.
struct LazySend {
    receipt: Receipt,
    key: Key,
    to: u64,
    /// These two are copies, as the event may be on another node.
    message: SlabPlace,
    payload: Box<[u8]>,
}

/// The sender and the tie of an event's key. The tie stands for the sender's count of sends.
type SendId = (u64, u64);

pub(crate) struct LazySends {
    /// The sends of events in the history, each with the index of its effect.
    speculative: Ring<(u64, LazySend)>,
    /// Those of rolled-back events, by the key of that event.
    in_doubt: BTreeMap<(Key, SendId), LazySend>,
    parents: FxHashMap<SendId, Key>,
    messages: MessageSlab,
    payload_bytes: usize,
    /// How many sends were made again, and so never cancelled.
    pub(crate) repeated: u64,
}

impl LazySends {
    pub(super) fn new(message_type: MessageType) -> Self {
        Self {
            speculative: Ring::new(),
            in_doubt: BTreeMap::new(),
            parents: FxHashMap::default(),
            messages: MessageSlab::new(message_type),
            payload_bytes: 0,
            repeated: 0,
        }
    }

    /// Forgets the sends whose effects lie before `effect`, or all of them.
    pub(super) fn forget_before(&mut self, effect: Option<u64>) {
        self.speculative.shrink_if_sparse();
        let is_final = |(index, _): &(u64, _)| effect.is_none_or(|first| *index < first);
        while let Some((_, send)) = self.speculative.pop_if(is_final) {
            self.free_copies(send);
        }
        if self.messages.is_sparse(self.len()) {
            let speculative = self.speculative.items_mut().map(|(_, send)| send);
            let all = speculative.chain(self.in_doubt.values_mut());
            self.messages.compact(all.map(|send| &mut send.message));
        }
    }

    fn len(&self) -> usize {
        self.speculative.len() + self.in_doubt.len()
    }

    fn free_copies(&mut self, send: LazySend) -> Receipt {
        self.payload_bytes -= payload_cost(send.payload.len());
        self.messages.remove(send.message);
        send.receipt
    }

    /// The event with the key `parent`, which made the send with this `index`, is being rolled back.
    pub(super) fn leave_in_doubt(&mut self, index: u64, parent: Key) {
        let (_, send) = (self.speculative.place(index).take()).expect("a send is undone once");
        let id = (send.key.sender, send.key.tie);
        self.parents.insert(id, parent);
        self.in_doubt.insert((parent, id), send);
    }

    /// Takes a send in doubt whose parent lies before `next`, and so will not make it again.
    pub(super) fn take_before(&mut self, next: Key) -> Option<(Key, Receipt)> {
        let first = (self.in_doubt.first_entry()).filter(|first| first.key().0 < next)?;
        let ((parent, id), send) = first.remove_entry();
        self.parents.remove(&id);
        Some((parent, self.free_copies(send)))
    }

    /// The least key of a rolled-back event whose sends are in doubt.
    pub(super) fn earliest(&self) -> Key {
        (self.in_doubt.first_key_value()).map_or(Key::NEVER, |((parent, _), _)| *parent)
    }

    /// Every event within this rank that may yet be cancelled from here.
    pub(super) fn targets(&self) -> impl Iterator<Item = &Target> {
        let indices = self.speculative.start()..self.speculative.end();
        let speculative = indices.filter_map(|index| Some(&self.speculative.get(index)?.1));
        speculative
            .chain(self.in_doubt.values())
            .filter_map(|send| match &send.receipt {
                Receipt::Local(target) => Some(target),
                _ => None,
            })
    }

    pub(super) fn bytes(&self) -> usize {
        let each = size_of::<((Key, SendId), LazySend, SendId, Key)>();
        // Both maps are between half full and full.
        let sends = self.speculative.bytes() + self.in_doubt.len() * each * 3 / 2;
        sends + self.len() * self.messages.message_type.size + self.payload_bytes
    }
}

impl Kernel {
    /// Remembers a send that becomes the next effect.
    pub(crate) fn keep_lazy_send(
        &mut self,
        receipt: Receipt,
        envelope: &Envelope,
        message: RawMessage,
        payload: &[u8],
    ) -> Effect {
        let lazy = &mut self.lazy;
        lazy.payload_bytes += payload_cost(payload.len());
        let send = LazySend {
            receipt,
            key: envelope.key,
            to: envelope.lp,
            message: lazy.messages.insert(message),
            payload: payload.into(),
        };
        lazy.speculative.push((self.effects.end(), send));
        Effect::SentLazily(lazy.speculative.end() - 1)
    }

    /// Resolves the send in doubt that `new` replaces, if there is one. If both have the same key,
    /// receiver and `contents`, the old event stays and its receipt is returned. Otherwise it is
    /// cancelled.
    pub(crate) fn reuse_lazy_send(
        &mut self,
        new: &Envelope,
        contents: Option<(RawMessage, &[u8])>,
    ) -> Option<Receipt> {
        let (lazy, id) = (&mut self.lazy, (new.key.sender, new.key.tie));
        if lazy.parents.is_empty() {
            return None;
        }
        let parent = lazy.parents.remove(&id)?;
        let old = lazy.in_doubt.remove(&(parent, id))?;
        let is_repeated = contents.is_some_and(|(message, payload)| {
            (old.key, old.to) == (new.key, new.lp)
                && (lazy.messages.message_type).is_same(lazy.messages.get(&old.message), message)
                && *old.payload == *payload
        });
        let receipt = lazy.free_copies(old);
        if is_repeated {
            lazy.repeated += 1;
            return Some(receipt);
        }
        // The old event may have the same key as the new one, so it must be cancelled first.
        self.send_anti_message(&parent, receipt);
        None
    }

    /// Cancels the sends in doubt of the events before `next`, and returns whether there were any.
    /// The caller must have carried out the earlier anti-messages.
    pub(crate) fn cancel_lazy_sends_before(&mut self, next: Key) -> bool {
        let mut any = false;
        while let Some((parent, receipt)) = self.lazy.take_before(next) {
            self.send_anti_message(&parent, receipt);
            any = true;
        }
        self.needs_attention = any || !self.lazy.in_doubt.is_empty();
        any
    }
}
