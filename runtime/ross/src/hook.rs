//! The GVT hook, and the end time: all that a model can change about the course of a run.
//!
//! Both change only in a pause, when all ranks stand still. An event that changes either *asks* for that.
//! The engine pauses right after it, if it commits, and all ranks then take over what it has set. A
//! trigger at a time is a barrier, at which the engine pauses too. So the hook sees the same on every layout.

use std::cell::Cell;

use nodewarp::__hosted::{Place, Resume};
use nodewarp::Error;
use nodewarp::mpi::traits::{Communicator, Root};

use crate::c::{self, gvt_hook_trigger, tw_event_sig};
use crate::course::Course;
use crate::order;
use crate::process::{self, Local, Warning, World, global};
use crate::queue::Queue;
use crate::sends::watch::WATCH;
use crate::sends::{OUTBOX, Phase};

static BY_ROUNDS: Warning = Warning::new();
static TOO_LATE: Warning = Warning::new();
static IN_THE_PAST: Warning = Warning::new();

pub(crate) struct Hook {
    pub(crate) world: Local<World>,
    /// What holds on all ranks.
    course: Local<Cell<Course>>,
    /// What an event of this rank has asked for, once that has committed.
    asked: Local<Cell<Option<Course>>>,
    /// If the trigger is a time: the place at which the hook is due.
    due_at: Local<Cell<Option<Place>>>,
    /// The GVT that the hook saw last.
    last_call: Local<Cell<Option<Place>>>,
    /// Whether events may be pending that lie beyond the end.
    has_changed: Local<Cell<bool>>,
}

impl Hook {
    pub(crate) fn new(world: World) -> Self {
        Course::read().write();
        Self {
            world: Local(world),
            course: Local(Cell::new(Course::read())),
            asked: Local(Cell::new(None)),
            due_at: Local(Cell::new(None)),
            last_call: Local(Cell::new(None)),
            has_changed: Local(Cell::new(false)),
        }
    }

    #[inline(always)]
    pub(crate) fn end(&self) -> f64 {
        // SAFETY: no reference into a cell exists.
        unsafe { (*self.course.as_ptr()).end }
    }

    /// What the handler that has just run has changed, if anything. The globals are restored.
    pub(crate) fn take_change(&self) -> Option<Course> {
        let (old, new) = (self.course.get(), Course::read());
        old.write();
        let is_heeded = global!(g_tw_synchronization_protocol) != c::OPTIMISTIC_DEBUG;
        (is_heeded && !(old.end == new.end && old.has_trigger_of(&new))).then_some(new)
    }

    /// An event that has asked for this `course` has committed. If `is_late`, later ones may have too.
    pub(crate) fn ask(&self, course: Course, is_late: bool) {
        let old = self.course.get();
        let mut asked = self.asked.get().unwrap_or(old);
        asked.merge(&course, &old);
        self.asked.set(Some(asked));
        if is_late {
            TOO_LATE.give(
                "an event has changed g_tw_ts_end or the GVT hook's trigger when later events may have committed\n  \
                 the result depends on the layout, unless the change is made by a forward handler with --synch=3",
            );
        }
    }

    pub(crate) fn wants_pause(&self) -> bool {
        // SAFETY: no reference into a cell exists.
        unsafe {
            (*self.asked.as_ptr()).is_some() || is_round_due(&(*self.course.as_ptr()).trigger)
        }
    }

    /// All ranks call it, before the first event and in each pause.
    pub(crate) fn pause(&self, queue: &mut Queue) -> Resume {
        WATCH.forget_local();
        if queue.is_first {
            queue.exchange();
            queue.is_first = false;
            // `init` may have called for the hook, on some ranks only.
            let course = Course::read();
            let claim = course.is_hook_called_for().then_some(0);
            (self.share_trigger(course, claim).iter()).for_each(Course::write);
            self.agree_on_course(None);
        } else if let Some(course) = self.asked_anywhere() {
            course.write();
            self.agree_on_course(None);
        }
        let mut first = self.first_event(queue);
        let catch_up = self.catch_up_for_round(first);
        if let Some(gvt) = self.due(first).filter(|_| catch_up.is_none()) {
            self.call(queue, gvt, self.is_over(first));
            queue.exchange();
            first = self.first_event(queue);
            self.agree_on_course(first);
        }
        let end = self.end().to_bits();
        if self.is_over(first) {
            queue.drop_all();
            return Resume {
                end,
                ..Resume::default()
            };
        }
        // As in ROSS, an event that is pending at a new end time still runs.
        let after_end = Place {
            time: end + 1,
            ..Place::default()
        };
        let has_end =
            self.end() < f64::MAX && (self.has_changed.get() || self.due_at.get().is_some());
        let barrier = self
            .due_at
            .get()
            .into_iter()
            .chain(has_end.then_some(after_end))
            .chain(catch_up)
            .min();
        Resume {
            first,
            barrier,
            end,
        }
    }

    fn is_over(&self, first: Option<Place>) -> bool {
        first.is_none_or(|first| f64::from_bits(first.time) > self.end())
    }

    /// If any rank has asked for anything: the end that this rank wants, with the first new trigger.
    fn asked_anywhere(&self) -> Option<Course> {
        let (asked, old) = (self.asked.take(), self.course.get());
        let claim = asked.map(|asked| asked.has_trigger_of(&old).into());
        self.share_trigger(asked.unwrap_or(old), claim)
    }

    /// Gives `course` the trigger of the first rank with the least `claim`, if any has one.
    fn share_trigger(&self, mut course: Course, claim: Option<u64>) -> Option<Course> {
        let own = claim.map_or([u64::MAX; 2], |claim| [claim, process::rank()]);
        let rank = i32::try_from(self.world.least(own)[1]).ok()?;
        let mut words = Vec::from_iter(course.trigger_words());
        (self.world.0.0.process_at_rank(rank)).broadcast_into(&mut words[..]);
        course.set_trigger_words(&words);
        Some(course)
    }

    /// A pause for a round may find LPs at different times. The hook then waits until all have
    /// reached this place, so that it sees no event that has run after its GVT.
    fn catch_up_for_round(&self, first: Option<Place>) -> Option<Place> {
        is_round_due(&self.course.get().trigger).then_some(())?;
        // SAFETY: ROSS's contract.
        let latest = process::lps().map(|lp| unsafe { (*lp).nw.latest }.to_bits());
        let latest = self.world.max(latest.max().unwrap_or(0));
        (first?.time <= latest).then(|| Place {
            time: latest + 1,
            ..Place::default()
        })
    }

    /// The earliest event of any rank.
    fn first_event(&self, queue: &mut Queue) -> Option<Place> {
        let words = |place: Place| {
            [
                place.time,
                place.class,
                (place.position >> 64) as u64,
                place.position as u64,
            ]
        };
        let [time, class, high, low] = self
            .world
            .least(queue.pending.first().map_or([u64::MAX; 4], words));
        let position = u128::from(high) << 64 | u128::from(low);
        (time != u64::MAX).then_some(Place {
            time,
            class,
            position,
        })
    }

    /// Takes over the globals. If the hook has just run, `first` is the earliest event.
    fn agree_on_course(&self, first: Option<Place>) {
        let (mut course, old) = (Course::read(), self.course.get());
        // It is enough that one rank has changed the end.
        let end = if course.end == old.end {
            u64::MAX
        } else {
            course.end.to_bits()
        };
        let end = self.world.min(end);
        course.end = if end == u64::MAX {
            old.end
        } else {
            f64::from_bits(end)
        };
        self.has_changed
            .update(|has| has || end != u64::MAX || first.is_some());

        let (is_heeded, is_called_for) = (is_heeded(), course.is_hook_called_for());
        let trigger = &mut course.trigger;
        let is_timed = is_heeded
            && trigger.status == c::GVT_HOOK_STATUS_timestamp
            && !trigger.sig_at.recv_ts.is_nan();
        let mut due_at = is_timed.then(|| order::before(&trigger.sig_at));
        let mark = due_at.map_or(0, |place| {
            place.time ^ place.class ^ (place.position >> 64) as u64
        });
        let rounds = (trigger.status == c::GVT_HOOK_STATUS_every_n_gvt)
            .then_some(trigger.every_n_gvt.nums as u64);
        let kind = trigger.status << 2 | u32::from(is_heeded) << 1 | u32::from(is_called_for);
        if !(self.world).is_same_on_all(rounds.unwrap_or(mark) ^ u64::from(kind) << 32) {
            let why = "the ranks gave different triggers to the GVT hook, or only some have a hook";
            self.world.agree::<()>(Err(Error::failed(why)));
        }
        if is_heeded && rounds.is_some() {
            warn_of_rounds(trigger);
        }
        if let Some(first) = first.filter(|_| is_timed && due_at <= self.last_call.get()) {
            if process::rank() == 0 {
                IN_THE_PAST.give(format_args!(
                    "the GVT hook asks to be called at time {}, which has passed\n  as in ROSS, it is called after one more event",
                    trigger.sig_at.recv_ts
                ));
            }
            due_at = Some(Place {
                position: first.position + 1,
                ..first
            });
        }
        self.due_at.set(due_at);
        self.course.set(course);
        course.write();
    }

    /// The GVT that the hook is to see, if it is due before the `first` event.
    fn due(&self, first: Option<Place>) -> Option<tw_event_sig> {
        let course @ Course { trigger, .. } = self.course.get();
        is_heeded().then_some(())?;
        let is_due = match trigger.status {
            c::GVT_HOOK_STATUS_model_call => course.is_hook_called_for(),
            c::GVT_HOOK_STATUS_every_n_gvt => is_round_due(&trigger),
            _ => self
                .due_at
                .get()
                .is_some_and(|at| self.is_over(first) || first > Some(at)),
        };
        let mut gvt = trigger.sig_at;
        if trigger.status == c::GVT_HOOK_STATUS_every_n_gvt {
            gvt.recv_ts = first.map_or(self.end(), |first| f64::from_bits(first.time));
            (gvt.priority, gvt.event_tiebreaker[0]) = (0.0, 0.0);
        }
        is_due.then_some(gvt)
    }

    fn call(&self, queue: &mut Queue, gvt: tw_event_sig, is_over: bool) {
        self.last_call.set(Some(order::before(&gvt)));
        // SAFETY: ROSS's contract.
        unsafe {
            let (pe, trigger) = (c::g_tw_pe, &raw mut c::g_tw_gvt_hook_trigger);
            ((*pe).GVT, (*pe).GVT_sig, (*pe).cur_event) = (gvt.recv_ts, gvt, (*pe).abort_event);
            match (*trigger).status {
                c::GVT_HOOK_STATUS_model_call => (*trigger).sig_at = global!(g_tw_max_sig),
                c::GVT_HOOK_STATUS_every_n_gvt => {
                    (*trigger).every_n_gvt.starting_at = c::g_tw_gvt_done as i32
                }
                _ => (*trigger).status = c::GVT_HOOK_STATUS_disabled,
            }
            // Rollbacks and commits have left other times there.
            if process::ranks() > 1 {
                c::nw_c_set_kp_times();
            }
            OUTBOX.phase.set(Phase::Hook);
            queue.lend(|| c::nw_c_call_hook(is_over));
            OUTBOX.phase.set(Phase::Commit);
            // An event that the hook has added may come before what it saw as GVT.
            ((*pe).GVT, (*pe).GVT_sig) = (0.0, std::mem::zeroed());
        }
        process::flush();
    }
}

fn is_heeded() -> bool {
    global!(g_tw_gvt_hook).is_some()
        && global!(g_tw_synchronization_protocol) != c::OPTIMISTIC_DEBUG
}

fn is_round_due(trigger: &gvt_hook_trigger) -> bool {
    let every = trigger.every_n_gvt;
    trigger.status == c::GVT_HOOK_STATUS_every_n_gvt
        && is_heeded()
        && (global!(g_tw_gvt_done) as i32).wrapping_sub(every.starting_at) >= every.nums
}

/// As in ROSS, a sequential run turns that trigger off.
fn warn_of_rounds(trigger: &mut gvt_hook_trigger) {
    if process::ranks() == 1 {
        trigger.status = c::GVT_HOOK_STATUS_disabled;
        BY_ROUNDS.give(
            "a sequential run has no GVT rounds, so tw_trigger_gvt_hook_every never calls the hook",
        );
    } else if process::rank() == 0 {
        BY_ROUNDS.give(
            "GVT rounds come at other times in each run, and so does the hook of tw_trigger_gvt_hook_every\n  \
             with tw_trigger_gvt_hook_at it sees the same on every layout",
        );
    }
}
