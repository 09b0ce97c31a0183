//! The services behind a handler's [`Context`](crate::Context): sends, timers, random streams and
//! output.
//!
//! The kernel carries out what a handler asks for, and logs how to undo it. It does not know the
//! model's types, only the size of a message and the kind of time, so it is compiled once for all
//! models. Only the usual path of a send is inlined into a handler.
//!
//! | Part | What it owns |
//! |---|---|
//! | [`sends`] | The rules that a send must keep, and its way into the [`Router`] |
//! | [`effects`] | The log of what speculative events did, and the anti-messages that undo it |
//! | [`pending`] | The next event, from the [`Store`] and the [`Timers`] |
//! | [`lazy`] | Lazy cancellation, which only that option uses |
//! | [`streams`] | The random streams of LPs that have more than one |
//! | [`observations`] | The way of values and changes of level into the statistics |
//! | [`halts`] | Events that have stopped or failed the run |

pub(crate) mod effects;
pub(crate) mod halts;
mod lazy;
pub(crate) mod lp;
mod observations;
mod pending;
mod rules;
pub(crate) mod sends;
mod streams;
mod timers;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt::Arguments;
use std::panic::Location;

use serde::Serialize;

use self::effects::Effect;
use self::halts::{HaltCause, Halts};
use self::lazy::LazySends;
use self::lp::LpCore;
pub(crate) use self::rules::Rules;
use self::sends::SendRules;
use self::streams::Streams;
use crate::backtrace::backtrace;
use crate::data::statistics::Recorder;
use crate::event::key::Key;
use crate::event::ring::Ring;
use crate::event::store::Store;
use crate::event::timers::Timers;
use crate::links::table::LinkTable;
use crate::output::Records;
use crate::route::Router;

pub(crate) struct Kernel {
    pub(crate) rules: Rules,
    pub(crate) store: Store,
    pub(crate) timers: Timers,
    pub(crate) router: Router,
    pub(crate) records: Records,
    pub(crate) sends: SendRules,
    pub(crate) effects: Ring<Effect>,
    pub(crate) lazy: LazySends,
    pub(crate) streams: Streams,
    pub(crate) halts: Halts,
    pub(crate) statistics: Recorder,
    /// The lines of `--trace` that are not yet printed, by event.
    pub(crate) trace: BTreeMap<Key, String>,
    /// Whether the event loop has something to deal with before the next event: a handler has halted,
    /// rows have piled up, or lazy sends wait to be cancelled. One flag for all three keeps the loop
    /// short.
    pub(crate) needs_attention: bool,
    /// Whether the handler that is running has asked its LP to retire.
    retires: bool,
    /// Whether a handler has asked for the end time, which a restart may change.
    pub(crate) has_told_end: Cell<bool>,
}

impl Kernel {
    /// `rank_lookahead` is the least raw delay of a send to another rank.
    pub(crate) fn new(
        rules: Rules,
        links: Option<LinkTable>,
        rank_lookahead: u64,
        store: Store,
        router: Router,
        records: Records,
        statistics: Recorder,
    ) -> Self {
        let message_type = store.message_type;
        // As many timers as fit where the store's events would.
        let most_timers = store.capacity() * store.event_bytes / Timers::bytes_each(&message_type);
        Self {
            rules,
            store,
            timers: Timers::new(message_type, rules.dropped_from, most_timers),
            router,
            records,
            sends: SendRules::new(&rules, links, rank_lookahead),
            effects: Ring::new(),
            lazy: LazySends::new(message_type),
            streams: Streams::new(rules.streams_per_lp),
            halts: Halts::default(),
            statistics,
            trace: BTreeMap::new(),
            needs_attention: false,
            retires: false,
            has_told_end: Cell::new(false),
        }
    }

    /// The handler that is running stops or fails the run.
    #[cold]
    pub(crate) fn halt(&mut self, cause: HaltCause) {
        self.halts.raise(cause);
        self.needs_attention = true;
    }

    /// The handler that is running fails, by a call at this `place` in the model.
    #[cold]
    pub(crate) fn fail_at(&mut self, place: &Location, fault: Arguments) {
        self.halt(HaltCause::Fault(format!(
            "{fault}\n  at {place}{}",
            backtrace()
        )));
    }

    /// Whether the handler that has just run asked its LP to retire, and did not fail.
    #[inline(always)]
    pub(crate) fn take_retirement(&mut self) -> bool {
        std::mem::take(&mut self.retires) && !self.halts.has_handler_failed()
    }

    /// What its events and their effects take.
    pub(crate) fn bytes(&self) -> usize {
        self.store.bytes()
            + self.effects.bytes()
            + self.router.bytes()
            + self.lazy.bytes()
            + self.timers.bytes()
    }
}

/// One call of a handler: a [`Context`](crate::Context) without the model's type.
pub(crate) struct Call<'a> {
    pub(crate) kernel: &'a mut Kernel,
    pub(crate) core: &'a mut LpCore,
    pub(crate) lp: u64,
    /// The LP's place among its rank's.
    pub(crate) index: usize,
    pub(crate) key: &'a Key,
    pub(crate) payload: &'a [u8],
    /// Whether the event may yet be rolled back, so that its effects must be logged.
    pub(crate) is_speculative: bool,
    /// Whether that would be done by `reverse`.
    pub(crate) is_reversed: bool,
}

impl<'a> Call<'a> {
    /// A call that will not be rolled back.
    #[inline(always)]
    pub(crate) fn new(
        kernel: &'a mut Kernel,
        core: &'a mut LpCore,
        lp: u64,
        index: usize,
        key: &'a Key,
    ) -> Self {
        Self {
            kernel,
            core,
            lp,
            index,
            key,
            payload: &[],
            is_speculative: false,
            is_reversed: false,
        }
    }

    /// A copy for a function that is not inlined. Passing the original would keep it out of registers.
    #[inline(always)]
    pub(crate) fn reborrow(&mut self) -> Call<'_> {
        Call {
            kernel: self.kernel,
            core: self.core,
            ..*self
        }
    }

    /// Logs `effect`, if the event may be rolled back.
    #[inline(always)]
    pub(crate) fn log(&mut self, effect: Effect) {
        if self.is_speculative {
            self.kernel.effects.push(effect);
        }
    }

    /// Adds a row to `table`. The run must have output.
    pub(crate) fn emit(mut self, table: &str, row: &impl Serialize) {
        if !self.kernel.sends.is_muted() {
            let added = self.kernel.records.add(*self.key, table, row);
            self.note_row(added);
        }
    }

    pub(crate) fn note_row(&mut self, added: Result<(), String>) {
        match added {
            Ok(()) => self.log(Effect::Emitted),
            Err(fault) => self.kernel.halt(HaltCause::Fault(fault)),
        }
        self.kernel.needs_attention |= self.kernel.records.is_backed_up();
    }

    #[track_caller]
    pub(crate) fn stop(self) {
        match self.kernel.rules.may_stop {
            true => self.kernel.halt(HaltCause::Stop),
            false => self.kernel.fail_at(
                Location::caller(),
                format_args!(
                    "asked to stop the run, but the model does not say that it may\n  \
                 make its `may_stop` return true"
                ),
            ),
        }
    }

    #[track_caller]
    pub(crate) fn retire(self) {
        let fixed = self.kernel.rules.lp_count;
        self.kernel.retires = self.lp >= fixed;
        if !self.kernel.retires {
            self.kernel.fail_at(Location::caller(), format_args!(
                "asked to retire, but the first {fixed} LPs are fixed\n  only those that `has_transient_lps` adds can"
            ));
        }
    }
}
