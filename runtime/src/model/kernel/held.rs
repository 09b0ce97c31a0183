//! Lazy cancellation: a rolled-back event's sends stand until the rank has got past it again.
//!
//! A send is known by its LP and the LP's count of sends, which are in its key. One that is made
//! again with the same key, receiver, message and payload takes over the standing event. Until then
//! the rolled-back event counts as pending, even if it was cancelled itself, so that nothing after it
//! commits and GVT covers the anti-messages that may yet be needed.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::Message;
use crate::event::key::Key;
use crate::event::ring::Ring;
use crate::event::store::payloads::payload_cost;
use crate::event::store::{Body, Target};
use crate::route::Receipt;

/// A send, and what it takes to cancel it or know it again.
pub(super) struct Kept<P> {
    pub(super) receipt: Receipt<P>,
    key: Key,
    to: u64,
    message: P,
    /// A copy, as the event may be on another node.
    payload: Box<[u8]>,
}

impl<P: Message> Kept<P> {
    pub(super) fn is_repeated_by(&self, body: &Body<P>, payload: &[u8]) -> bool {
        (self.key, self.to) == (body.key, body.lp)
            && self.message.__is_same(&body.message)
            && *self.payload == *payload
    }
}

/// The sender and the tie of an event's key.
type SendId = (u64, u64);

pub(super) struct Held<P> {
    /// The sends of revocable events, each with the index of its effect.
    revocable: Ring<(u64, Kept<P>)>,
    /// Those of rolled-back events, by the key of that event.
    standing: BTreeMap<(Key, SendId), Kept<P>>,
    parents: FxHashMap<SendId, Key>,
    /// What the copies of payloads take.
    payload_bytes: usize,
}

impl<P: Message> Held<P> {
    pub(super) fn new() -> Self {
        Self {
            revocable: Ring::new(),
            standing: BTreeMap::new(),
            parents: FxHashMap::default(),
            payload_bytes: 0,
        }
    }

    /// Remembers the send that is the kernel's next `effect`. Returns the index for `hold`.
    pub(super) fn keep(
        &mut self,
        effect: u64,
        receipt: Receipt<P>,
        key: Key,
        to: u64,
        message: P,
        payload: &[u8],
    ) -> u64 {
        self.payload_bytes += payload_cost(payload.len());
        self.revocable.push((
            effect,
            Kept {
                receipt,
                key,
                to,
                message,
                payload: payload.into(),
            },
        ));
        self.revocable.end() - 1
    }

    /// Forgets the sends whose effects lie before `effect`, or all of them.
    pub(super) fn forget_before(&mut self, effect: Option<u64>) {
        self.revocable.shrink_if_sparse();
        let is_final = |(index, _): &(u64, _)| effect.is_none_or(|first| *index < first);
        while let Some((_, kept)) = self.revocable.pop_if(is_final) {
            self.let_go(kept);
        }
    }

    fn let_go(&mut self, kept: Kept<P>) -> Kept<P> {
        self.payload_bytes -= payload_cost(kept.payload.len());
        kept
    }

    /// Leaves a send standing whose event, with key `parent`, is being rolled back.
    pub(super) fn hold(&mut self, index: u64, parent: Key) {
        let (_, kept) = self
            .revocable
            .place(index)
            .take()
            .expect("a send is undone once");
        let id = (kept.key.sender, kept.key.tie);
        self.parents.insert(id, parent);
        self.standing.insert((parent, id), kept);
    }

    /// Takes the standing send that a new one with `key` replaces or repeats, with its parent's key.
    pub(super) fn take_twin(&mut self, key: &Key) -> Option<(Key, Kept<P>)> {
        let id = (key.sender, key.tie);
        let parent = self.parents.remove(&id)?;
        let kept = self.standing.remove(&(parent, id))?;
        Some((parent, self.let_go(kept)))
    }

    /// Takes a standing send whose parent lies before `next`, and so will not make it again.
    pub(super) fn take_before(&mut self, next: Key) -> Option<(Key, Kept<P>)> {
        let first = self
            .standing
            .first_entry()
            .filter(|first| first.key().0 < next)?;
        let ((parent, id), kept) = first.remove_entry();
        self.parents.remove(&id);
        Some((parent, self.let_go(kept)))
    }

    /// The least key of a rolled-back event whose sends stand.
    pub(super) fn earliest(&self) -> Key {
        self.standing
            .first_key_value()
            .map_or(Key::NEVER, |((parent, _), _)| *parent)
    }

    /// Every event within this rank that may yet be cancelled from here.
    pub(super) fn targets(&self) -> impl Iterator<Item = &Target<P>> {
        let revocable = (self.revocable.start()..self.revocable.end())
            .filter_map(|index| self.revocable.get(index));
        let all = revocable
            .map(|(_, kept)| kept)
            .chain(self.standing.values());
        all.filter_map(|kept| match &kept.receipt {
            Receipt::Local(target) => Some(target),
            _ => None,
        })
    }

    pub(super) fn bytes(&self) -> usize {
        let each = size_of::<((Key, SendId), Kept<P>, SendId, Key)>();
        // Both maps are between half full and full.
        self.revocable.bytes() + self.standing.len() * each * 3 / 2 + self.payload_bytes
    }
}
