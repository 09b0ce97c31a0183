//! Gives the engine what a handler has sent and printed.

use nodewarp::__hosted::Host;
use nodewarp::Context;

use super::{Early, Outbox, Phase, no_such_lp, refuse};
use crate::c::tw_event;
use crate::model::{Ross, Row, Start};

/// As 40 bits, in the same order. The second term keeps small priorities apart.
#[inline(always)]
fn priority_bits(priority: f64) -> u64 {
    const STEPS: f64 = ((1u64 << 40) - (1 << 20)) as f64;
    let priority = priority.abs().min(1.0);
    (priority * STEPS) as i64 as u64 + (priority.to_bits() >> 42)
}

impl Outbox {
    /// Gives the engine what the handler of LP `gid` has done. Returns how many of its sends were
    /// for the end or later. `ctx` must be that of the handler's phase.
    #[inline(always)]
    pub(crate) fn deliver(&self, model: &Ross, ctx: &mut Context<Ross>, gid: u64) -> u64 {
        let mut beyond_end = self.beyond_end.take();
        let mut drafts = self.drafts.borrow_mut();
        // Popping is quicker than draining, and most handlers send one.
        drafts.reverse();
        while let Some(draft) = drafts.pop() {
            let Some((to, room)) = draft.place else {
                continue;
            };
            // SAFETY: the event lies in the room. The model may have changed its time.
            let (time, priority) = unsafe { ((*draft.event).recv_ts, (*draft.event).sig.priority) };
            let least = ctx.now() + if to == ctx.lp() { 0.0 } else { model.lookahead };
            if draft.is_sent && (least..model.end).contains(&time) {
                // SAFETY: `draft` reserved it for `to`, and the time has just been checked.
                unsafe {
                    Ross::send_in_place(
                        ctx,
                        to,
                        time,
                        priority_bits(priority),
                        Start(0),
                        Some(room),
                    )
                };
                continue;
            }
            if draft.is_sent && time >= model.end {
                beyond_end += 1;
            } else if draft.is_sent {
                // SAFETY: as above.
                refuse(Some(too_soon(
                    model,
                    unsafe { (*draft.event).dest_lpid },
                    time - ctx.now(),
                )));
            }
            // SAFETY: `draft` reserved it.
            unsafe { Ross::release(ctx, room) };
        }
        (0..beyond_end).for_each(|_| Ross::send_beyond_end(ctx));
        if self.refused.get() > 0 || !self.text.borrow().is_empty() {
            self.deliver_rest(ctx, gid);
        }
        beyond_end
    }

    #[inline(never)]
    fn deliver_rest(&self, ctx: &mut Context<Ross>, lp: u64) {
        self.refused.set(0);
        if let Some(fault) = self.fault.take() {
            ctx.fail(fault);
        }
        let mut text = self.text.borrow_mut();
        if !text.is_empty() && !Ross::print(ctx, &text) {
            let (time, text) = (ctx.now(), String::from_utf8_lossy(&text).into_owned());
            ctx.emit(Row { time, lp, text });
        }
        text.clear();
    }

    /// Whether the handler that has just run will fail.
    pub(crate) fn has_refused(&self) -> bool {
        self.refused.get() > 0
    }

    /// To whom and for when that handler has sent.
    pub(crate) fn describe(&self) -> Vec<(u64, f64)> {
        let drafts = self.drafts.borrow();
        let sent = drafts.iter().filter(|draft| draft.is_sent);
        // SAFETY: a draft's event is there until it is delivered or discarded.
        Vec::from_iter(
            sent.map(|draft| unsafe { ((*draft.event).dest_lpid, (*draft.event).recv_ts) }),
        )
    }

    /// Drops all that it has done. Run again, it gets the same addresses.
    pub(crate) fn discard(&self, ctx: &mut Context<Ross>) {
        for (_, room) in (self.drafts.take().into_iter().rev()).filter_map(|draft| draft.place) {
            // SAFETY: `draft` reserved it.
            unsafe { Ross::release(ctx, room) };
        }
        self.beyond_end.set(0);
        self.text.borrow_mut().clear();
    }

    /// Ends set-up. Returns its sends in falling order of sender, each sender's first one last.
    pub(crate) fn take_early(&self) -> Vec<Early> {
        self.phase.set(Phase::Commit);
        self.drafts.borrow_mut().clear();
        let mut early = self.early.take();
        early.sort_by_key(|early| early.sender);
        early.reverse();
        early
    }
}

#[cold]
fn too_soon(model: &Ross, to: u64, delay: f64) -> String {
    format!(
        "it sent an event to LP {to} with delay {delay}, inside the lookahead of {}\n  \
         lower g_tw_lookahead, or use --synch=3",
        model.lookahead
    )
}

impl Early {
    /// Sends it in the `init` of its sender. Returns whether it was for before the end.
    pub(crate) fn deliver(self, model: &Ross, ctx: &mut Context<Ross>) -> bool {
        // SAFETY: `tw_event_send` made this the only handle to it.
        let header = unsafe { self.event.as_ref() }.copied();
        let Some(header) = header.filter(|header| header.recv_ts < model.end) else {
            Ross::send_beyond_end(ctx);
            return false;
        };
        let (time, priority) = (header.recv_ts.max(0.0), priority_bits(header.sig.priority));
        let len = size_of::<tw_event>() + model.message_bytes;
        match model.ids.of(header.dest_lpid) {
            None => ctx.fail(no_such_lp(header.dest_lpid)),
            // It stays where it is, as the LP may have kept its address.
            Some(to) if to == ctx.lp() => {
                let start = Start(self.event.expose_provenance());
                // SAFETY: the time is from 0 to the end, and the lookahead does not bind `init`.
                unsafe { Ross::send_in_place(ctx, to, time, priority, start, None) };
            }
            Some(to) => {
                let Some(room) = Ross::reserve(ctx, to, len) else {
                    return true;
                };
                // SAFETY: as above, and both have that length.
                unsafe {
                    room.address()
                        .as_ptr()
                        .copy_from_nonoverlapping(self.event.cast(), len);
                    libc::free(self.event.cast());
                    Ross::send_in_place(ctx, to, time, priority, Start(0), Some(room));
                }
            }
        }
        true
    }
}
