//! A rank's pending events, while a pause puts them in its host's hands.

use std::marker::PhantomData;

use super::Place;
use crate::Model;
use crate::event::key::Key;
use crate::event::store::payloads::Reserved;
use crate::event::store::{Envelope, Full};
use crate::kernel::Kernel;

/// An event that is out of the queue. It may stay out for good, and its payload then outlasts the run.
pub struct Parcel<M: Model> {
    /// Where it is in the order.
    pub place: Place,
    /// The LP that it is for, which must be one of this rank's.
    pub lp: u64,
    /// Its message.
    pub message: M::Message,
    /// Only from [`Pending::take`].
    pub payload: Option<Reserved>,
}

/// If a call finds no memory, the run fails when the pause is over.
pub struct Pending<'a, M> {
    kernel: &'a mut Kernel,
    outcome: Result<(), Full>,
    model: PhantomData<fn(M) -> M>,
}

impl<'a, M: Model> Pending<'a, M> {
    /// The kernel must have been built for `M`.
    pub(crate) fn new(kernel: &'a mut Kernel) -> Self {
        Self {
            kernel,
            outcome: Ok(()),
            model: PhantomData,
        }
    }

    pub(crate) fn outcome(self) -> Result<(), Full> {
        self.outcome
    }

    fn note<T>(&mut self, outcome: Result<T, Full>) -> Option<T> {
        outcome.map_err(|full| self.outcome = Err(full)).ok()
    }

    /// How many events there are.
    pub fn count(&mut self) -> usize {
        self.kernel.store.sweep(true);
        self.kernel.store.pending()
    }

    /// The place of the earliest.
    pub fn first(&mut self) -> Option<Place> {
        let key = self.kernel.next_key();
        (key != Key::NEVER).then(|| Place::of(key))
    }

    /// Takes out the earliest. Its payload keeps its address, unless another rank has sent it.
    pub fn take(&mut self) -> Option<Parcel<M>> {
        let event = self.kernel.pop()?;
        // SAFETY: the kernel was built for `M`.
        let message = unsafe { *event.message::<M::Message>() };
        let (place, lp) = (Place::of(event.key), event.lp);
        let payload = self.kernel.store.lend_payload_of(event);
        Some(Parcel {
            place,
            lp,
            message,
            payload: self.note(payload)?,
        })
    }

    /// Adds an event.
    ///
    /// # Safety
    ///
    /// Its payload must be from this run.
    pub unsafe fn put(&mut self, parcel: Parcel<M>) {
        let (store, message) = (&mut self.kernel.store, parcel.message);
        let envelope = Envelope::new(parcel.place.key(), parcel.lp);
        let outcome = match parcel.payload {
            None => store.accept(envelope, message),
            Some(payload) => {
                store.take_back(&payload);
                // SAFETY: the caller's promise.
                unsafe {
                    store.send_reserved(envelope, payload, |store, envelope| {
                        store.accept(envelope, message)
                    })
                }
            }
        };
        self.note(outcome);
    }

    /// # Safety
    ///
    /// It must be from this run.
    pub unsafe fn release(&mut self, payload: Reserved) {
        self.kernel.store.take_back(&payload);
        // SAFETY: the caller's promise.
        unsafe { self.kernel.store.release(payload) };
    }

    /// Notes that an event is for the end time or later.
    pub fn note_beyond_end(&mut self) {
        self.kernel.sends.beyond_end += 1;
    }
}
