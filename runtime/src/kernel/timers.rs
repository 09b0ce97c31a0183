//! How a handler sets and cancels timers, and the effects that undo both. The timers themselves are
//! kept in [`Timers`](crate::event::timers::Timers).

use std::panic::Location;

use super::Call;
use super::effects::Effect;
use crate::event::message::AnyMessage;
use crate::{SimTime, Timer};

impl Call<'_> {
    #[inline]
    #[track_caller]
    pub(crate) fn set_timer(&mut self, delay: impl SimTime, message: impl AnyMessage) -> Timer {
        let lp = self.lp;
        let Some(time) = delay.add_to(self.key.time) else {
            self.reborrow()
                .refuse_send(lp, delay.to_value(), Location::caller());
            return Timer::default();
        };
        let key = self.child_key(time, 0);
        let timer = Timer { lp, tie: key.tie };
        let kernel = &mut *self.kernel;
        if kernel.sends.noted.is_some() {
            kernel.note(key, None, { message }.as_raw());
        }
        if !kernel.sends.is_muted() {
            if kernel.timers.is_full() {
                kernel.run_out_of_memory();
                return Timer::default();
            }
            kernel.router.count_timer();
            kernel.timers.set(&mut kernel.store, &key, message);
            self.log(Effect::TimerSet(timer));
        }
        self.core.sent += 1;
        timer
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn cancel_timer(&mut self, timer: Timer) {
        if timer.lp != self.lp {
            return self.reborrow().refuse_cancel(timer);
        }
        let kernel = &mut *self.kernel;
        let effect = self.is_speculative.then(|| kernel.effects.end());
        if !kernel.sends.is_muted()
            && let Some(index) = kernel
                .timers
                .cancel(&mut kernel.store, timer, self.key, effect)
        {
            kernel.effects.push(Effect::TimerCancelled(index));
        }
    }

    #[cold]
    #[track_caller]
    fn refuse_cancel(self, timer: Timer) {
        if timer != Timer::default() {
            self.kernel.fail_at(
                Location::caller(),
                format_args!(
                    "cancelled a timer of LP {}\n  an LP can cancel only its own timers",
                    timer.lp
                ),
            );
        }
    }
}
