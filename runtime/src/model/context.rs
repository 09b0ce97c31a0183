//! What a handler can do besides changing its state.

use std::fmt::Display;
use std::marker::PhantomData;
use std::panic::Location;

use crate::data::time::Raw;
use crate::kernel::Call;
use crate::kernel::sends::Send;
use crate::output::tables::RECORDS;
use crate::{Model, Rng, Statistic, Timer};

/// A handler's view of the simulation. All that is done through it is taken back with the event.
pub struct Context<'a, M: Model> {
    pub(crate) call: Call<'a>,
    model: PhantomData<fn(M) -> M>,
}

impl<'a, M: Model> Context<'a, M> {
    /// The call's kernel must have been built for `M`.
    #[inline(always)]
    pub(crate) fn new(call: Call<'a>) -> Self {
        Self {
            call,
            model: PhantomData,
        }
    }

    /// The time of this event; 0 in `init`.
    #[inline]
    pub fn now(&self) -> M::Time {
        M::Time::from_raw(self.call.key.time)
    }

    /// The id of this LP.
    #[inline]
    pub fn lp(&self) -> u64 {
        self.call.lp
    }

    /// The LP that sent this event; this LP in `init`, and for an event from [`Model::control`].
    #[inline]
    pub fn sender(&self) -> u64 {
        self.call.key.sender
    }

    /// Whether `reverse` may be called for this event. Generated code saves nothing otherwise.
    #[doc(hidden)]
    #[inline(always)]
    pub fn __is_reversed(&self) -> bool {
        self.call.is_reversed
    }

    /// The run's end time, if it has one. Events at or after it do not run.
    ///
    /// A [restart](crate::Options::restart) may have a later one than the events before it saw.
    pub fn end_time(&self) -> Option<M::Time> {
        self.call.kernel.has_told_end.set(true);
        self.call.kernel.rules.end_time().map(M::Time::from_raw)
    }

    /// This LP's random stream: stream 0, if it has several.
    #[inline]
    pub fn rng(&mut self) -> &mut Rng {
        &mut self.call.core.rng
    }

    /// One of this LP's independent random streams.
    ///
    /// # Panics
    ///
    /// If `index` is not below [`Model::streams_per_lp`].
    #[inline]
    #[track_caller]
    pub fn stream(&mut self, index: usize) -> &mut Rng {
        match index {
            0 => &mut self.call.core.rng,
            _ => self.call.reborrow().extra_stream(index),
        }
    }

    /// Sends `message` to LP `to`, to be handled `delay` from now. A delay of zero is fine: the
    /// event then runs after this one, at the same time.
    ///
    /// A negative or NaN delay, a send to another LP that breaks the [lookahead](Model::lookahead)
    /// or the [links](Model::links), or an LP that does not exist [fails](Self::fail) the event.
    /// Neither the lookahead nor the links bind `init`.
    #[inline(always)]
    #[track_caller]
    pub fn send(&mut self, to: u64, delay: M::Time, message: M::Message) {
        self.send_with_priority(to, delay, 0, message);
    }

    /// Like [`send`](Self::send), which uses priority 0. Among events at one time that are equally
    /// many zero-delay steps from an earlier time, those with a lower `priority` run first.
    #[inline(always)]
    #[track_caller]
    pub fn send_with_priority(
        &mut self,
        to: u64,
        delay: M::Time,
        priority: i16,
        message: M::Message,
    ) {
        self.call.send(Send {
            to,
            delay,
            priority,
            message,
            place: Location::caller(),
        });
    }

    /// Like [`send`](Self::send), with a copy of `payload` beside the message. More than
    /// [`Model::MAX_PAYLOAD`] bytes [fail](Self::fail) the event.
    #[inline]
    #[track_caller]
    pub fn send_with_payload(
        &mut self,
        to: u64,
        delay: M::Time,
        message: M::Message,
        payload: &[u8],
    ) {
        self.send_with_priority_and_payload(to, delay, 0, message, payload);
    }

    /// Both [`send_with_priority`](Self::send_with_priority) and
    /// [`send_with_payload`](Self::send_with_payload).
    #[inline]
    #[track_caller]
    pub fn send_with_priority_and_payload(
        &mut self,
        to: u64,
        delay: M::Time,
        priority: i16,
        message: M::Message,
        payload: &[u8],
    ) {
        let send = Send {
            to,
            delay,
            priority,
            message,
            place: Location::caller(),
        };
        match payload {
            [] => self.call.send(send),
            _ => self.call.reborrow().send_checked(send, payload),
        }
    }

    /// The bytes that came with this event; none in `init`, or if it was sent without. They can be
    /// held while sending. What `reverse` or `commit` needs of them goes into the [`Model::Undo`].
    #[inline]
    pub fn payload(&self) -> &'a [u8] {
        self.call.payload
    }

    /// Sends `message` to this LP, as [`send`](Self::send) does, but so that it can be cancelled.
    #[inline]
    #[track_caller]
    pub fn set_timer(&mut self, delay: M::Time, message: M::Message) -> Timer {
        self.call.set_timer(delay, message)
    }

    /// Takes back a timer, so that its event never runs. Nothing happens if it has run or was
    /// cancelled already. A timer that another LP set [fails](Self::fail) the event.
    #[inline]
    #[track_caller]
    pub fn cancel_timer(&mut self, timer: Timer) {
        self.call.cancel_timer(timer);
    }

    /// Ends this [transient](Model::has_transient_lps) LP when the handler returns. Once that
    /// commits, [`Model::finish`] gets its state, with this time as the end.
    ///
    /// Nothing of it is remembered. A later event for its id, its own timers included, makes a new
    /// LP, with other random numbers, unless [`Model::makes_lp`] refuses it. For an LP below [`Model::lp_count`], this fails the event.
    #[track_caller]
    pub fn retire(&mut self) {
        self.call.reborrow().retire();
    }

    /// Writes `record` to `--output` if this event commits. Records appear in event order.
    #[inline]
    pub fn emit(&mut self, record: M::Record) {
        self.emit_with(|| record);
    }

    /// Like [`emit`](Self::emit), for a record that is costly to make: `make` is called only if
    /// the run has an output file.
    #[inline]
    pub fn emit_with(&mut self, make: impl FnOnce() -> M::Record) {
        if self.call.kernel.records.is_wanted() {
            self.call.reborrow().emit(RECORDS, &make());
        }
    }

    /// Adds `value` to a statistic of [values](Statistic::values), if this event commits. A value that is NaN or
    /// infinite [fails](Self::fail) the event, as does a statistic that is a level or is not declared.
    #[inline]
    #[track_caller]
    pub fn observe(&mut self, statistic: Statistic, value: f64) {
        self.call.observe(statistic, value);
    }

    /// Adds `amount` to a [level](Statistic::level) from now on, if this event commits.
    #[inline]
    #[track_caller]
    pub fn change(&mut self, level: Statistic, amount: i64) {
        self.call.record(level, true, amount as u64);
    }

    /// Makes this event the last of the run, if it commits. Needs [`Model::may_stop`].
    #[track_caller]
    pub fn stop(&mut self) {
        self.call.reborrow().stop();
    }

    /// Fails the run with `message`, if this event commits. The handler returns as usual.
    /// A panic does the same.
    #[track_caller]
    pub fn fail(&mut self, message: impl Display) {
        (self.call.kernel).fail_at(Location::caller(), format_args!("failed: {message}"));
    }
}
