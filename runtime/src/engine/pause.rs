//! A pause: all ranks stand still with nothing revocable and nothing under way. Every rank sees the
//! same round results, so all go through the same stages.
//!
//! No rank has to catch up for it. Each undoes what it could still be made to undo, and commits the
//! rest. So LPs stand at different times, but no event will ever reach one in its past.

use crate::event::key::{Key, Stamp};
use crate::gvt::report::{Flag, Flags, Report};

/// What all ranks have paused for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pause {
    /// Among them are the purposes that any rank asked for.
    pub(crate) flags: Flags,
    /// Whether it is at the run's cut, so that no event follows.
    pub(crate) is_last: bool,
}

enum Stage {
    Off,
    /// Nothing is sent after the first report, so a settled round after the second shows that all
    /// has arrived.
    Draining {
        pause: Pause,
        has_reported: bool,
    },
    Reached(Pause),
}

pub(super) struct Pauses {
    stage: Stage,
    wanted: Flags,
    /// GVT at the last one. The next waits for a later one, so that a run always gets on.
    last_gvt: Key,
}

impl Pauses {
    pub(super) fn new() -> Self {
        Self {
            stage: Stage::Off,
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

    #[inline]
    pub(super) fn is_under_way(&self) -> bool {
        !matches!(self.stage, Stage::Off)
    }

    #[inline]
    pub(super) fn reached(&self) -> Option<Pause> {
        match self.stage {
            Stage::Reached(pause) => Some(pause),
            _ => None,
        }
    }

    /// Begins one, if `round` calls for it.
    pub(super) fn begins(&mut self, round: &Report, gvt: Key) -> bool {
        let flags = round.flags;
        let begins = flags.has(Flag::Pause) && !flags.has(Flag::Faulty) && gvt > self.last_gvt;
        if begins {
            self.last_gvt = gvt;
            self.begin(flags, false);
        }
        begins
    }

    pub(super) fn begin(&mut self, flags: Flags, is_last: bool) {
        self.stage = Stage::Draining {
            pause: Pause { flags, is_last },
            has_reported: false,
        };
    }

    /// Acts on a round while one is under way. Returns `false` if it has to be called off.
    pub(super) fn follow(&mut self, round: &Report) -> bool {
        if let Stage::Draining {
            pause,
            has_reported,
        } = &mut self.stage
            && std::mem::replace(has_reported, true)
            && round.is_settled()
        {
            // What was asked for in the meantime is served too.
            pause.flags = round.flags;
            self.stage = Stage::Reached(*pause);
        }
        !round.flags.has(Flag::Faulty)
    }

    /// Ends it, and returns whether it was the last. A rank that asked too late must ask again.
    pub(super) fn end(&mut self) -> bool {
        self.wanted = Flags::default();
        match std::mem::replace(&mut self.stage, Stage::Off) {
            Stage::Draining { pause, .. } | Stage::Reached(pause) => pause.is_last,
            Stage::Off => unreachable!("there is no pause"),
        }
    }
}
