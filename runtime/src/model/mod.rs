//! What a model author implements and calls.

pub(crate) mod chart;
pub(crate) mod context;
pub(crate) mod control;
pub(crate) mod packing;
pub(crate) mod rows;

use std::any::{TypeId, type_name};
use std::fmt::Debug;
use std::time::Duration;

use serde::Serialize;

use crate::links::{Declaration, Reach};
use crate::{
    Chart, Context, Control, Links, Mapping, Message, Order, Packing, Rows, Sampling, SimTime,
    Statistic, Tally,
};

/// The most LPs that are partitioned by default. Rank 0 partitions alone and every rank holds the
/// result, so a larger model must ask for it.
const MOST_LPS_TO_PARTITION: u64 = 1 << 22;

/// A simulation: logical processes (LPs), numbered from 0, that send each other timed events.
///
/// The value itself holds the parameters, and is shared by all LPs. Whatever changes belongs in
/// [`State`](Self::State). A handler may run speculatively and more than once, so it must depend
/// only on its arguments, and affect only the state and the [`Context`].
pub trait Model: Sync + Sized {
    /// `f64`, or `u64` ticks.
    type Time: SimTime;
    /// What an event carries.
    type Message: Message;
    /// One LP's state. It may own heap memory; an enum gives several kinds of LP.
    type State: Clone + Debug;
    /// What [`reverse`](Self::reverse) needs to take an event back. With `()`, the runtime saves
    /// the state instead and the model needs no `reverse`.
    type Undo: 'static;
    /// A row of `--output`, given to [`Context::emit`]. `()` if there is none.
    type Record: Serialize;

    /// The most bytes in one [payload](Context::send_with_payload), up to 1 GiB. A generous value
    /// costs nothing. With the default of 0, the model has no payloads and pays nothing for them.
    const MAX_PAYLOAD: usize = 0;

    /// Lets the runtime pack an LP as bytes, with its events and timers, for checkpoints and for
    /// load balancing. Derive serde's `Serialize` and `Deserialize` for the state and the message,
    /// and write:
    ///
    /// ```text
    /// const PACKING: Packing<Self> = Packing::SERDE;
    /// ```
    const PACKING: Packing<Self> = Packing::NONE;

    /// How many LPs there are, over all ranks.
    fn lp_count(&self) -> u64;

    /// Makes the state of LP [`ctx.lp()`](Context::lp) at time 0, and sends its first events.
    fn init(&self, ctx: &mut Context<Self>) -> Self::State;

    /// Handles one event.
    fn forward(
        &self,
        state: &mut Self::State,
        message: &Self::Message,
        ctx: &mut Context<Self>,
    ) -> Self::Undo;

    /// Restores `state` exactly as it was before `forward`. The runtime itself takes back sends,
    /// records and random draws. Called for events whose [`saving`](Self::saving) is `Reverse`.
    #[allow(unused_variables)]
    fn reverse(&self, state: &mut Self::State, message: &Self::Message, undo: Self::Undo) {
        panic!("{} has no `reverse` for {message:?}", type_name::<Self>());
    }

    /// [`reverse`](Self::reverse), for a model that needs the event's LP or time: write this one
    /// instead. By default it calls `reverse`.
    #[allow(unused_variables)]
    fn reverse_at(
        &self,
        lp: u64,
        time: Self::Time,
        state: &mut Self::State,
        message: &Self::Message,
        undo: Self::Undo,
    ) {
        self.reverse(state, message, undo);
    }

    /// For a generated undo record that has timed a slow copy: the estimated time of recent copies.
    #[doc(hidden)]
    #[inline(always)]
    fn __nanos_of_copies(_undo: &Self::Undo) -> u32 {
        0
    }

    /// How this event would be rolled back. By default: by a copy of the state if
    /// [`Undo`](Self::Undo) is `()`, else by [`reverse`](Self::reverse).
    #[allow(unused_variables)]
    fn saving(&self, state: &Self::State, message: &Self::Message) -> Saving {
        if TypeId::of::<Self::Undo>() == TypeId::of::<()>() {
            Saving::Copy
        } else {
            Saving::Reverse
        }
    }

    /// Called once for each event that can no longer be rolled back, in order for each LP: the
    /// place for effects outside the simulation. The LP's state is not passed, as it may by now
    /// be speculative.
    #[allow(unused_variables)]
    fn commit(&self, lp: u64, time: Self::Time, message: &Self::Message, undo: Self::Undo) {}

    /// Declares what handlers [observe](Context::observe) and [change](Context::change). The figures go to
    /// [`Summary::statistics`](crate::Summary::statistics), and with [samples](Self::sampling) also to each of those and
    /// to the table `statistics`. They take no room in the states, and no visit to an LP.
    fn statistics(&self) -> &[Statistic] {
        &[]
    }

    /// Adds one LP's final figures to `tally`. `end` is the time at which the run stopped, or that
    /// of the last event if it had no end time.
    #[allow(unused_variables)]
    fn finish(&self, lp: u64, state: &Self::State, end: Self::Time, tally: &mut Tally) {}

    /// Turns the tally of all LPs into the summary's `results`. By default: every figure by name.
    #[allow(unused_variables)]
    fn results(&self, tally: &Tally, end: Self::Time) -> serde_json::Value {
        tally.to_json()
    }

    /// Turns the same tally into charts, which head the page of `--report`. By default none.
    #[allow(unused_variables)]
    fn charts(&self, tally: &Tally, end: Self::Time) -> Vec<Chart> {
        Vec::new()
    }

    /// Names the tables that [`Context::emit_to`] writes, each with rows of any one type.
    /// `--output DIR/` gets `NAME.csv` for each, and `records.csv` for the [`Record`](Self::Record)s.
    /// A single file gets only the records, or the first table if `Record` is `()`.
    fn tables(&self) -> &[&str] {
        &[]
    }

    /// Writes one LP's last rows, if the run has output. They follow all others, in order of LP.
    /// `end` is as in [`finish`](Self::finish).
    #[allow(unused_variables)]
    fn final_rows(&self, lp: u64, state: &Self::State, end: Self::Time, rows: &mut Rows<Self>) {
        rows.has_no_final_rows = true;
    }

    /// Whether [`sample`](Self::sample) and [`control`](Self::control) are called, and how often. By default never, or
    /// [on request](Sampling::OnRequest) if the model has [statistics](Self::statistics).
    fn sampling(&self) -> Sampling<Self::Time> {
        Sampling::Never
    }

    /// Reports one LP's state after all events before `time`, and none of the others. The times are
    /// 1, 2, 3, … periods, below the end time and while events are left. Each has a `tally` of its
    /// own, which goes to [`Summary::samples`](crate::Summary::samples) and the report.
    #[allow(unused_variables)]
    fn sample(
        &self,
        lp: u64,
        state: &Self::State,
        time: Self::Time,
        tally: &mut Tally,
        rows: &mut Rows<Self>,
    ) {
        rows.has_no_sample = true;
    }

    /// Steers the whole model at a sample. `tally` has the totals of all LPs, and the
    /// [statistics](Tally::observed) since the sample before. Like a handler, this must depend only on its arguments:
    /// every rank calls it.
    #[allow(unused_variables)]
    fn control(&self, tally: &Tally, control: &mut Control<Self>) {
        control.is_unused = true;
    }

    /// Whether the run ends at the sample that came to `tally`, over all LPs. No event at or after
    /// `time` has then run. This needs no [`may_stop`](Self::may_stop).
    #[allow(unused_variables)]
    fn stops_at_sample(&self, tally: &Tally, time: Self::Time) -> bool {
        false
    }

    /// The end time when `--end` is not given. By default the run lasts while there are events.
    fn end_time(&self) -> Option<Self::Time> {
        None
    }

    /// How long a [`Time`](Self::Time) of 1 is, if the model says. `--end` and the other options in
    /// simulated time then take units, as in `--end=10ms`.
    fn time_unit(&self) -> Option<Duration> {
        None
    }

    /// The least delay of an event that `forward` sends to another LP; 0 by default. A positive
    /// one allows conservative runs and speeds up optimistic ones. Every mode enforces it.
    fn lookahead(&self) -> Self::Time {
        Self::Time::default()
    }

    /// Declares whom LP `lp` may send to in `forward`, and with what least delay. By default any LP
    /// may send to any other. Every mode enforces it, and the [lookahead](Self::lookahead) too.
    ///
    /// Only the links that cross ranks then hold a rank back, and the runtime
    /// [partitions](Mapping::partition) the LPs so that few do.
    ///
    /// ```
    /// # struct Ring { lps: u64 }
    /// # impl Ring {
    /// fn links(&self, lp: u64, links: &mut nodewarp::Links<f64>) {
    ///     links.to((lp + 1) % self.lps, 0.5);
    /// }
    /// # }
    /// ```
    #[allow(unused_variables)]
    fn links(&self, lp: u64, links: &mut Links<Self::Time>) {
        links.declared.reach = Reach::Undeclared;
    }

    /// Which rank has which LP. It affects speed, never results. By default a partition if the
    /// model declares [links](Self::links) and has up to 2^22 LPs, else blocks.
    fn mapping(&self) -> Mapping {
        match self.lp_count() <= MOST_LPS_TO_PARTITION
            && has_links(self.lp_count(), &|declared| {
                Links::fill(declared, |links| self.links(0, links))
            }) {
            true => Mapping::partition(),
            false => Mapping::block(),
        }
    }

    /// How events of one time are ordered.
    fn order(&self) -> Order {
        Order::new()
    }

    /// Whether the ids from [`lp_count`](Self::lp_count) up to 2^60 are LPs too, which come and go.
    ///
    /// The first event for such an LP [makes](Self::make) it, and it takes memory until it
    /// [retires](Context::retire). Only the lookahead binds sends to and from it, not links. All
    /// states of such a model are saved by copy.
    ///
    /// Its random streams follow from the seed, its id and the time of its first event. So where a
    /// changed option makes it start at another time, it draws other numbers. For common random
    /// numbers, let a fixed LP draw them, and send them in the first message.
    #[inline(always)]
    fn has_transient_lps(&self) -> bool {
        false
    }

    /// The state of a [transient](Self::has_transient_lps) LP before its first event. It may be
    /// called any number of times, also for LPs that only speculation sends to.
    fn make(&self, lp: u64) -> Self::State {
        panic!("{} has no `make` for LP {lp}", type_name::<Self>());
    }

    /// Whether `message` may be the first event of a [transient](Self::has_transient_lps) LP. By default any may.
    /// If it may not, it fails where its LP has retired or was never made, which catches a late event or timer.
    #[allow(unused_variables)]
    #[inline(always)]
    fn makes_lp(&self, message: &Self::Message) -> bool {
        true
    }

    /// How many random streams each LP has; 1 by default. See [`Context::stream`].
    fn streams_per_lp(&self) -> usize {
        1
    }

    /// Whether the model may call [`Context::stop`]. Every event then stays revocable until GVT
    /// passes it, as some rank may yet stop the run before it.
    fn may_stop(&self) -> bool {
        false
    }
}

/// Whether a model has a `links` of its own. `declare` calls it for LP 0. A panic there is reported
/// later, when the links are read.
pub(crate) fn has_links(lp_count: u64, declare: &dyn Fn(&mut Declaration)) -> bool {
    let mut declared = Declaration::new();
    let ask = std::panic::AssertUnwindSafe(|| declare(&mut declared));
    lp_count > 0 && (std::panic::catch_unwind(ask).is_err() || declared.reach != Reach::Undeclared)
}

/// How an event is rolled back. See [`Model::saving`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Saving {
    /// The runtime clones the state: before the event if that is cheap, and else now and then,
    /// running `forward` again from the last clone to roll back.
    Copy,
    /// The runtime calls [`Model::reverse`].
    Reverse,
}
