//! What a model's own work costs, from two sequential runs on this machine.
//!
//! The first is an ordinary run, and gives the total. The second times each event and some copies of
//! states. That slows it down, so it only says how the total is shared among the LPs.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::costs::{PLAIN_COPY, ROW_WRITE};
use super::machine::Machine;
use super::path::CriticalPath;
use crate::engine::any_model::{AnyModel, ModelType};
use crate::engine::rank::observed::{Observer, Ran};
use crate::engine::rank::{Part, Rank};
use crate::launch::in_process::{InProcess, Offer};
use crate::launch::session;
use crate::launch::watch::{Ticker, Watch};
use crate::launch::world::World;
use crate::route::transport::Transport;
use crate::{Error, Options, StopReason, Summary};

/// In a larger model, neighbouring LPs share their costs.
const MOST_CLASSES: u64 = 1 << 20;
/// An LP's slowest timing is left out if it is over this long, and this many times its mean. The
/// process has then most likely lost its core.
const INTERRUPTION: f64 = 20e3;
const INTERRUPTION_FACTOR: f64 = 50.0;
/// An LP is taken to cost the usual unless its mean is so many standard errors from that.
const STANDARD_ERRORS: f64 = 3.0;
/// Timing copies may take this share of the time.
const SHARE_FOR_COPIES: f64 = 0.1;
/// The time of a copy includes this much for reading the clock and making room.
const COPY_OVERHEAD: f64 = 40.0;

/// The nanoseconds of one LP's event, of cloning its state, and of dropping the clone.
#[derive(Clone, Copy, Default)]
pub(super) struct LpCosts {
    pub(super) event: f32,
    pub(super) clone: f32,
    pub(super) drop: f32,
}

/// LPs that share their costs. All transient ones are in the last class.
#[derive(Clone, Copy)]
struct Classes {
    lps: u64,
    shift: u32,
}

impl Classes {
    fn new(lps: u64) -> Self {
        Self {
            lps,
            shift: lps.div_ceil(MOST_CLASSES).next_power_of_two().ilog2(),
        }
    }

    fn of(self, lp: u64) -> usize {
        (if lp < self.lps {
            lp >> self.shift
        } else {
            (self.lps >> self.shift) + 1
        }) as usize
    }
}

/// Times are nanoseconds.
pub(super) struct Profile {
    pub(super) sequential: Summary,
    /// What the sequential run takes with these costs.
    pub(super) total: f64,
    /// A visit to an LP for a sample or for final rows, and the writing of a row.
    pub(super) visit: f64,
    pub(super) row: f64,
    pub(super) path: CriticalPath,
    classes: Classes,
    by_class: Vec<LpCosts>,
}

impl Profile {
    /// `options` must be those of a sequential run. If that stops at its wall limit, they get the time
    /// that it has reached as their end.
    pub(super) fn take(
        model: &dyn AnyModel,
        options: &mut Options,
        machine: &Machine,
        thread: &dyn World,
    ) -> Result<Self, Error> {
        let (plain, watch) = (Alone::new(thread, None), Watch::new(options, 0, 1));
        let ticker = Ticker::start(&watch, |_| {})?;
        let sequential = session::run(model, options, &plain, &watch)?;
        drop(ticker);
        if sequential.stop_reason == StopReason::WallLimit {
            options.end = Some(crate::data::time::TimeValue::Real(sequential.final_time));
        }
        (options.wall_limit, options.progress) = (None, false);

        let timer = Rc::new(EventTimer::new(model));
        let timed = Alone::new(thread, Some(timer.clone()));
        session::run(model, options, &timed, &Watch::new(options, 0, 1))?;
        let (path, spent, counted) = (timer.path.take(), plain.spent.get(), timed.spent.get());
        let each = |time: Duration, count: u64| time.as_nanos() as f64 / count.max(1) as f64;
        let rest = Duration::from_secs_f64(sequential.run_seconds)
            .saturating_sub(spent.visiting + spent.writing);
        let event = machine
            .event_ns
            .unwrap_or(each(rest, sequential.events_processed));
        let visit = machine
            .event_ns
            .unwrap_or(each(spent.visiting, spent.visits));
        let row = machine
            .event_ns
            .map_or(each(spent.writing, spent.rows), |_| ROW_WRITE);
        Ok(Self {
            total: event * path.events as f64
                + visit * counted.visits as f64
                + row * counted.rows as f64,
            by_class: timer.costs(event, machine),
            classes: timer.classes,
            sequential,
            visit,
            row,
            path,
        })
    }

    pub(super) fn of(&self, lp: u64) -> LpCosts {
        self.by_class[self.classes.of(lp)]
    }
}

/// What a sequential run does besides its events.
#[derive(Clone, Copy, Default)]
struct Spent {
    visits: u64,
    visiting: Duration,
    rows: u64,
    writing: Duration,
}

/// The world of a sequential run, which times the parts of each step.
struct Alone<'a> {
    thread: &'a dyn World,
    timer: Option<Rc<EventTimer>>,
    last_part: Cell<Instant>,
    spent: Cell<Spent>,
}

impl<'a> Alone<'a> {
    fn new(thread: &'a dyn World, timer: Option<Rc<EventTimer>>) -> Self {
        Self {
            thread,
            timer,
            last_part: Instant::now().into(),
            spent: Cell::default(),
        }
    }
}

impl InProcess for Alone<'_> {
    fn place(&self) -> (usize, usize) {
        (0, 1)
    }

    fn exchange_offers(&self, offer: Offer) -> Arc<[Offer]> {
        [offer].into()
    }
}

impl World for Alone<'_> {
    fn on_node(&self) -> &dyn World {
        self
    }

    fn transport(&self, leads: bool, packet_bytes: usize) -> Box<dyn Transport> {
        self.thread.transport(leads, packet_bytes)
    }

    fn observer(&self) -> Option<Rc<dyn Observer>> {
        Some(self.timer.clone()?)
    }

    fn after_part(&self, part: Part, rank: &mut Rank) {
        let (now, mut spent) = (Instant::now(), self.spent.get());
        let (time, rows) = (
            now - self.last_part.replace(now),
            rank.totals().rows.written,
        );
        match part {
            Part::Worked(calls) if rank.is_visiting() => {
                (spent.visits, spent.visiting) =
                    (spent.visits + calls as u64, spent.visiting + time);
            }
            _ if rows > spent.rows => (spent.rows, spent.writing) = (rows, spent.writing + time),
            _ => {}
        }
        self.spent.set(spent);
    }
}

/// Nanoseconds of one kind of work.
#[derive(Clone, Copy, Default)]
struct Timings {
    sum: f64,
    squares: f64,
    slowest: f32,
    count: u32,
}

impl Timings {
    fn add(&mut self, time: Duration) {
        if let Some(count) = self.count.checked_add(1) {
            let nanos = time.as_nanos() as f64;
            *self = Self {
                sum: self.sum + nanos,
                squares: self.squares + nanos * nanos,
                slowest: self.slowest.max(nanos as f32),
                count,
            };
        }
    }

    fn mean(&self) -> Option<f64> {
        let (slowest, count) = (f64::from(self.slowest), f64::from(self.count));
        let of_rest = (self.sum - slowest) / (count - 1.0);
        let was_interrupted =
            self.count > 1 && slowest > INTERRUPTION.max(INTERRUPTION_FACTOR * of_rest);
        (self.count > 0).then(|| {
            if was_interrupted {
                of_rest
            } else {
                self.sum / count
            }
        })
    }

    /// The mean, as far as it differs from the `usual` one by more than chance. Among many ranks, chance
    /// would otherwise make one the slowest by far.
    fn credible_mean(&self, usual: f64) -> Option<f64> {
        let (excess, count) = (self.mean()? - usual, f64::from(self.count));
        let variance_of_mean = (self.squares / count - (self.sum / count).powi(2)) / count;
        let doubt = STANDARD_ERRORS.powi(2) * variance_of_mean / (excess * excess).max(1e-9);
        Some(usual + excess * (1.0 - doubt).clamp(0.0, 1.0))
    }
}

/// Watches the second sequential run.
struct EventTimer {
    model_type: ModelType,
    classes: Classes,
    /// By class: events, clones and drops.
    timings: RefCell<Vec<[Timings; 3]>>,
    path: RefCell<CriticalPath>,
    start: Cell<Instant>,
    /// The events until the next timed copy.
    until_copy: Cell<u64>,
    running: Cell<Duration>,
}

impl EventTimer {
    fn new(model: &dyn AnyModel) -> Self {
        let classes = Classes::new(model.settings().lp_count);
        Self {
            model_type: model.model_type(),
            classes,
            timings: vec![Default::default(); classes.of(u64::MAX) + 1].into(),
            path: CriticalPath::new(classes.lps).into(),
            start: Instant::now().into(),
            until_copy: Cell::new(0),
            running: Cell::default(),
        }
    }

    /// Each class's costs, where the mean event takes `event` nanoseconds.
    fn costs(&self, event: f64, machine: &Machine) -> Vec<LpCosts> {
        let timings = self.timings.borrow();
        // The mean over all events of what `value` gives for their classes.
        let mean_of = |value: &dyn Fn(&[Timings; 3]) -> Option<f64>| {
            let known = (timings.iter())
                .filter_map(|class| Some((value(class)?, f64::from(class[0].count))));
            let (sum, count) = known.fold((0.0, 0.0), |all, (value, count)| {
                (all.0 + value * count, all.1 + count)
            });
            sum / f64::max(count, 1.0)
        };
        // Timing adds about the same to every event.
        let timed = mean_of(&|class| class[0].mean());
        let net = |class: &[Timings; 3]| {
            (class[0].credible_mean(timed)).map(|mean| (mean - (timed - event)).max(mean / 8.0))
        };
        let scale = event / mean_of(&net).max(1e-9);
        let usual = [1, 2].map(|kind| mean_of(&|class| class[kind].mean()));
        let is_given = machine.event_ns.is_some();
        let costs = |class: &[Timings; 3]| {
            let [clone, drop] = match machine.copy_ns {
                Some(nanos) => [nanos, 0.0],
                None if is_given || !self.model_type.may_be_costly_to_copy => {
                    [PLAIN_COPY * self.model_type.state_bytes as f64, 0.0]
                }
                None => [1, 2].map(|kind| {
                    (class[kind].mean().unwrap_or(usual[kind - 1]) - COPY_OVERHEAD).max(0.0)
                }),
            };
            let event = net(class)
                .filter(|_| !is_given)
                .map_or(event, |net| net * scale);
            LpCosts {
                event: event as f32,
                clone: clone as f32,
                drop: drop as f32,
            }
        };
        timings.iter().map(costs).collect()
    }
}

impl Observer for EventTimer {
    fn notes_sends(&self) -> bool {
        true
    }

    fn before_event(&self, _lp: u64) {
        self.start.set(Instant::now());
    }

    fn after_event(&self, ran: &Ran, rank: &mut Rank) -> bool {
        let time = self.start.get().elapsed();
        let [events, clones, drops] = &mut self.timings.borrow_mut()[self.classes.of(ran.lp)];
        events.add(time);
        self.running.set(self.running.get() + time);
        let path = &mut *self.path.borrow_mut();
        path.add(ran.lp, &ran.key, rank.noted_sends());
        if path.wants_sweep() {
            path.sweep(&rank.pending_keys(), |lp| rank.has_lp(lp));
        }

        self.until_copy.set(self.until_copy.get().saturating_sub(1));
        if self.model_type.may_be_costly_to_copy
            && self.until_copy.get() == 0
            && let Some((clone, drop)) = rank.time_copy(ran.lp)
        {
            clones.add(clone);
            drops.add(drop);
            let usual_event = self.running.get().as_secs_f64() / path.events as f64;
            let wait = (clone + drop).as_secs_f64() / SHARE_FOR_COPIES / usual_event.max(1e-9);
            self.until_copy.set(wait.min(1e6) as u64 + ran.key.tie % 8);
        }
        true
    }
}
