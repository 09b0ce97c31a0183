//! Returns a store's spare memory to the system, so that its resident size stays close to what the
//! memory limit counts. That takes passes over the calendar, so none of it is on an event's usual path.

use std::ptr::NonNull;
use std::time::Duration;

use nodewarp_shmpool::__private::{Paged, PagedVec, prefetch};

use super::{Envelope, Event, Filed, Full, Store, Target};
use crate::tuning::trim::Holdings;

impl Store {
    fn holdings(&self) -> Holdings {
        let pooled = self.pool.as_ref().map_or(0, |pool| pool.port.spare());
        let slots = (self.arena.spare() + pooled)
            * (super::slot_bytes(&self.message_type) + size_of::<usize>());
        Holdings {
            used: self.bytes(),
            spare: slots + self.calendar.spare_bytes() + self.payloads.holdings().spare,
        }
    }

    /// A slot for a private event, when the arena has none to spare. Fails if that would make more
    /// than `limit` private slots, or if the system has no memory.
    #[cold]
    pub(super) fn find_slot(&mut self, limit: usize) -> Result<NonNull<Envelope>, Full> {
        if self.arena.live() >= limit {
            return Err(Full);
        }
        self.make_room();
        let room = self.capacity.saturating_sub(self.arena.live()).max(1);
        let slot = self.borrow_pooled().or_else(|| self.arena.take());
        slot.or_else(|| self.arena.grow(room)).ok_or(Full)
    }

    /// Takes a spare pool slot for a private event. Events that are with other ranks cannot be moved,
    /// so their pages cannot be freed, and the slots between them may as well be used.
    fn borrow_pooled(&mut self) -> Option<NonNull<Envelope>> {
        let is_wanted = self.trim_policy.wants_reuse(self.holdings());
        let port = &mut self.pool.as_mut()?.port;
        // A smaller pool could run out of slots for sends while the rank is within its limit.
        let can_spare = port.spare() > 0 && port.capacity() >= self.capacity;
        (is_wanted && can_spare).then(|| port.lend()).flatten()
    }

    /// Returns spare memory to the system if there is much. It is called before more is taken, as a
    /// single handler can take any amount.
    #[cold]
    pub(super) fn make_room(&mut self) {
        self.make_room_for(0);
    }

    /// Like `make_room`, when this many `bytes` are about to be taken at once.
    #[cold]
    pub(super) fn make_room_for(&mut self, bytes: usize) {
        let mut then = self.holdings();
        then.used += bytes;
        if self.trim_policy.wants_sweep(then) {
            self.give_back();
            self.trim_policy.note_sweep(self.holdings());
        }
    }

    fn give_back(&mut self) {
        self.arena.sweep();
        self.payloads.sweep();
        self.calendar.shrink();
        self.cancelled.shrink();
        if let Some(pool) = &mut self.pool {
            pool.port.trim();
        }
    }

    /// Whether to [`trim`](Self::trim) now. `spent` is the wall time since the last call.
    #[inline]
    pub(crate) fn wants_trim(&mut self, spent: Duration, was_idle: bool) -> bool {
        self.trim_policy.is_due(spent, was_idle) && self.trim_policy.wants_trim(self.holdings())
    }

    /// Moves the pending private events together, and returns spare memory to the system.
    ///
    /// # Safety
    ///
    /// `targets` must include every target that may still be followed. Their events stay in place.
    /// Only those of timers may be left out, as `timer_moved` gets their new places.
    #[cold]
    pub(crate) unsafe fn trim<'a>(
        &mut self,
        targets: impl Iterator<Item = &'a Target>,
        timer_moved: &mut dyn FnMut(&Event, Target),
        moves_payloads: bool,
    ) {
        let before = self.holdings();
        // Compacting is a pass over the calendar, which may be large with other ranks' events.
        if self.arena.spare() > self.pending() / 32 {
            // SAFETY: the caller's promise.
            unsafe { self.compact(targets, timer_moved) };
        }
        self.give_back();
        if moves_payloads {
            self.compact_payloads();
        }
        self.trim_policy.note_trim(before, self.holdings());
    }

    /// # Safety
    ///
    /// As for [`trim`](Self::trim).
    unsafe fn compact<'a>(
        &mut self,
        targets: impl Iterator<Item = &'a Target>,
        timer_moved: &mut dyn FnMut(&Event, Target),
    ) {
        let boundary = self.arena.start_compacting();
        let is_astray = |address| (address >= boundary) & !self.pool_range.contains(&address);
        let addresses = targets.map(|target| target.0.addr().get());
        let mut pinned = PagedVec::new_in(Paged);
        pinned.extend(addresses.filter(|&address| is_astray(address)));
        pinned.sort_unstable();
        let foresee = |filed: &Filed| {
            let address = filed.0.addr().get();
            let wanted = std::hint::select_unpredictable(is_astray(address), address, boundary);
            prefetch(std::ptr::without_provenance::<u8>(wanted));
        };
        self.calendar.retain(foresee, |filed| {
            let address = filed.0.addr().get();
            if is_astray(address) && pinned.binary_search(&address).is_err() {
                // SAFETY: the calendar has the only handle, and the caller knows of no target.
                unsafe { self.arena.relocate(&mut filed.0) };
                if filed.event().is_timer() && !filed.event().is_cancelled() {
                    timer_moved(filed.event(), Target(filed.0));
                }
            }
            true
        });
    }
}
