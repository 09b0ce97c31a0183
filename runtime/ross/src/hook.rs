//! The GVT hook at set times. Each is one of the engine's samples, so on any layout it comes after
//! exactly the events before its time.

use std::cell::Cell;

use nodewarp::Error;

use crate::c;
use crate::process::{Local, World, global};
use crate::sends::{OUTBOX, Phase};

pub(crate) struct Hook {
    pub(crate) world: Local<World>,
    next: Local<Cell<Option<f64>>>,
}

impl Hook {
    /// All ranks must call it, as they must `call_up_to`.
    pub(crate) fn new(world: World) -> Self {
        let (world, next) = (Local(world), Local(Cell::new(None)));
        let hook = Self { world, next };
        hook.read_trigger();
        hook
    }

    /// The time of the next call.
    pub(crate) fn next(&self) -> Option<f64> {
        self.next.get()
    }

    fn read_trigger(&self) {
        let is_set = global!(nw_hook_is_set) && global!(g_tw_gvt_hook).is_some();
        let next = is_set.then_some(global!(nw_hook_time));
        if !self
            .world
            .is_same_on_all(next.map_or(u64::MAX, f64::to_bits))
        {
            let why = "the ranks gave different times to tw_trigger_gvt_hook_at";
            self.world.agree::<()>(Err(Error::failed(why)));
        }
        self.next.set(next.filter(|time| !time.is_nan()));
    }

    /// Calls the hook for as long as it is due at `time`, or once if the events are over.
    pub(crate) fn call_up_to(&self, time: f64, is_over: bool) {
        while let Some(due) = self.next().filter(|&due| due <= time) {
            let gvt = if is_over { due } else { time };
            let before = OUTBOX.phase.replace(Phase::Hook);
            // SAFETY: ROSS's contract.
            unsafe {
                let pe = c::g_tw_pe;
                ((*pe).GVT, (*pe).GVT_sig.recv_ts) = (gvt, gvt);
                ((*pe).cur_event, c::nw_hook_is_set) = ((*pe).abort_event, false);
                if (&raw const c::g_tw_gvt_hook).read().is_some() {
                    c::nw_c_call_hook(is_over);
                }
            }
            OUTBOX.phase.set(before);
            self.read_trigger();
            if is_over {
                return;
            }
            if self.next() == Some(due) {
                let why =
                    format!("the GVT hook at time {due} asks to be called at that time again");
                self.world.agree::<()>(Err(Error::failed(why)));
            }
        }
    }
}
