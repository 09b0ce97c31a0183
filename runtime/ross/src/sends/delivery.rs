//! Gives the engine what a handler has sent and printed.

use nodewarp::__hosted::{Host, Room};
use nodewarp::Context;

use super::making::reserve;
use super::watch::WATCH;
use super::{Draft, Outbox, refuse};
use crate::events::Event;
use crate::model::{CALLED_TW_ERROR, Ross, Row};
use crate::order::{self, Child};
use crate::process::global;
use crate::start::Start;

impl Outbox {
    #[inline(always)]
    pub(crate) fn has_drafts(&self) -> bool {
        self.has_drafts.get() || self.latest().is_some()
    }

    /// Gives the engine the drafts of the handler that has just run `parent`. `ctx` must be that event's.
    #[inline(never)]
    pub(crate) fn deliver(&self, model: &Ross, ctx: &mut Context<Ross>, parent: Event) {
        self.draft_latest();
        self.has_drafts.set(false);
        let (mut drafts, mut has_children) = (self.drafts.borrow_mut(), false);
        // Each event has its tie already, so the order does not matter.
        while let Some(draft) = drafts.pop() {
            has_children |= self.deliver_one(model, ctx, draft);
        }
        if has_children {
            self.deliver_children(ctx, parent);
        }
    }

    /// Returns whether it has no delay, and so waits among the `children`.
    fn deliver_one(&self, model: &Ross, ctx: &mut Context<Ross>, draft: Draft) -> bool {
        // SAFETY: a draft's event is there until it is delivered or discarded.
        let header = unsafe { &mut *draft.event };
        // ROSS goes by one of these two times or the other, depending on how it is built.
        let time = 0.0
            + if header.recv_ts != draft.made.time {
                header.recv_ts
            } else {
                header.sig.recv_ts
            };
        let (gid, priority) = (header.dest_lp.addr() as u64, header.sig.priority + 0.0);
        (header.recv_ts, header.sig.recv_ts, header.dest_lpid) = (time, time, gid);

        let (event, tie, is_watched) = (draft.event, draft.made.tie, draft.is_watched);
        let is_wanted = draft.is_sent && self.check(model, ctx, (gid, time, priority));
        let (room, spare) = match is_wanted {
            true if gid == draft.made.gid => (Some(draft.made.room), None),
            true => (reserve(model, ctx, gid), Some(draft.made.room)),
            false => (None, Some(draft.made.room)),
        };
        let address = |room: &Room| room.address().cast().as_ptr();
        let is_in_room = (spare.iter().chain(&room)).any(|room| address(room) == event);
        // SAFETY: a room and a watched event have one size, and `draft` reserved the spare room.
        unsafe {
            if let Some(room) = room.as_ref().filter(|room| address(room) != event) {
                (room.address().as_ptr()).copy_from_nonoverlapping(event.cast(), model.room_bytes);
            }
            if is_watched && (!is_in_room || spare.is_none()) {
                WATCH.seal(event, is_in_room);
            }
            spare.into_iter().for_each(|room| Ross::release(ctx, room));
        }
        match room {
            Some(room) if time == ctx.now() => {
                let event = address(&room);
                (self.children.borrow_mut()).push(Child {
                    event,
                    priority,
                    tie,
                    number: 0,
                    rest: room,
                });
                return true;
            }
            // SAFETY: it was reserved for that LP, and `check` has allowed the time.
            Some(room) => unsafe {
                Ross::send(
                    ctx,
                    room,
                    order::root(time, priority, tie, ctx.lp()),
                    Start::NONE,
                )
            },
            None => {}
        }
        false
    }

    /// Whether an event may be sent. If not, it is refused, or counted as beyond the end.
    fn check(
        &self,
        model: &Ross,
        ctx: &Context<Ross>,
        (gid, time, priority): (u64, f64, f64),
    ) -> bool {
        let delay = time - ctx.now();
        let fault = if !order::is_plain(priority) {
            format!("it sent an event with priority {priority}; a priority is from 0 to 1")
        } else if delay < 0.0 || delay.is_nan() {
            format!("it sent an event with delay {delay}; a delay must be zero or more")
        } else if time >= global!(g_tw_ts_end).max(model.hook.end()) {
            self.count_beyond_end();
            return false;
        } else if time < ctx.now() + model.lookahead && model.ids.of(gid) != Some(ctx.lp()) {
            format!(
                "it sent an event to LP {gid} with delay {delay}, inside the lookahead of {}\n  \
                 lower g_tw_lookahead, or use --synch=3",
                model.lookahead
            )
        } else {
            return true;
        };
        refuse(Some(fault));
        false
    }

    #[inline(never)]
    fn deliver_children(&self, ctx: &mut Context<Ross>, parent: Event) {
        let (parent, children) = (
            (parent.as_ptr(), Ross::place(ctx)),
            &mut self.children.borrow_mut(),
        );
        // SAFETY: each child lies in its room, and gets a place after its parent's. `check` has
        // allowed its time.
        unsafe {
            order::place_children(parent, children, |child, place| {
                Ross::send(ctx, child.rest, place, Start::NONE)
            })
        };
    }

    pub(super) fn count_beyond_end(&self) {
        self.beyond_end.update(|count| count + 1);
        self.is_unusual.set(true);
    }

    /// Gives the engine all else that the handler of LP `lp` has done. Returns how many of its sends
    /// were for the end or later.
    pub(crate) fn deliver_rest(
        &self,
        ctx: &mut Context<Ross>,
        lp: u64,
        last_words: Option<&str>,
    ) -> u64 {
        self.refused.set(0);
        if let Some(line) = last_words {
            Ross::fail(ctx, &format!("{CALLED_TW_ERROR}{line}"));
        }
        if let Some(fault) = self.fault.take() {
            Ross::fail(ctx, &fault);
        }
        let mut text = self.text.borrow_mut();
        if !text.is_empty() && !Ross::print(ctx, &text) {
            let (time, text) = (ctx.now(), String::from_utf8_lossy(&text).into_owned());
            ctx.emit(Row { time, lp, text });
        }
        text.clear();
        let beyond_end = self.beyond_end.take();
        (0..beyond_end).for_each(|_| Ross::send_beyond_end(ctx));
        beyond_end
    }

    /// Whether the handler that has just run will fail.
    pub(crate) fn has_failed(&self) -> bool {
        self.refused.get() > 0 || self.last_words.borrow().is_some()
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

    /// Drops all that it has done, on a rank that is alone. Run again, it gets the same addresses.
    pub(crate) fn discard(&self, ctx: &mut Context<Ross>) {
        self.has_drafts.set(false);
        for draft in self.drafts.take().into_iter().rev() {
            // SAFETY: `draft` reserved it.
            unsafe { Ross::release(ctx, draft.made.room) };
        }
        self.beyond_end.set(0);
        self.text.borrow_mut().clear();
    }
}
