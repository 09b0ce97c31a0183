//! A pause: all ranks stop, with no history and no event in flight, so that LPs can be packed, or a
//! host can act.
//!
//! No rank has to catch up for a pause. Each commits its final events, and rolls back the rest. So LPs
//! pause at different times, but none will ever get an event in its past.

use super::drain::Drain;
use crate::event::key::{Key, Stamp};
use crate::gvt::report::{Flag, Flags, Report};

/// What all ranks have paused for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pause {
    /// The flags of the latest round, which include every purpose that some rank asked for.
    pub(crate) flags: Flags,
    /// Whether it is at the run's cut, so that no event follows.
    pub(crate) is_last: bool,
}

pub(super) struct Pauses {
    current: Option<(Pause, Drain)>,
    wanted: Flags,
    /// GVT at the last pause. The next pause waits for a later GVT, so that the run always advances.
    last_gvt: Key,
}

impl Pauses {
    pub(super) fn new() -> Self {
        Self {
            current: None,
            wanted: Flags::default(),
            last_gvt: Key::least_at(Stamp::ZERO),
        }
    }

    pub(super) fn ask_for(&mut self, purpose: Flag) {
        self.wanted = self.wanted.with(Flag::Pause, true).with(purpose, true);
    }

    /// For the rank's reports.
    pub(super) fn wanted(&self) -> Flags {
        self.wanted
    }

    pub(super) fn is_under_way(&self) -> bool {
        self.current.is_some()
    }

    pub(super) fn reached(&self) -> Option<Pause> {
        let (pause, drain) = self.current?;
        drain.is_over().then_some(pause)
    }

    /// Whether `round` asks for a pause, and one may begin.
    pub(super) fn is_due(&self, round: &Report, gvt: Key) -> bool {
        round.flags.has(Flag::Pause) && !round.flags.has(Flag::Faulty) && gvt > self.last_gvt
    }

    pub(super) fn begin(&mut self, flags: Flags, gvt: Key) {
        let is_last = false;
        self.last_gvt = gvt;
        self.current = Some((Pause { flags, is_last }, Drain::Begun));
    }

    pub(super) fn lower_last_gvt(&mut self, gvt: Key) {
        self.last_gvt = self.last_gvt.min(gvt);
    }

    pub(super) fn begin_last(&mut self, flags: Flags) {
        let is_last = true;
        self.current = Some((Pause { flags, is_last }, Drain::Begun));
    }

    pub(super) fn note_round(&mut self, round: &Report) {
        if let Some((pause, drain)) = &mut self.current {
            drain.note_round(round);
            // What was asked for in the meantime is served too.
            pause.flags = round.flags;
        }
    }

    /// Ends the pause, and returns whether it was the last. A rank that asked too late must ask again.
    pub(super) fn end(&mut self) -> bool {
        self.wanted = Flags::default();
        self.current.take().is_some_and(|(pause, _)| pause.is_last)
    }
}
