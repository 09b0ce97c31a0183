//! The GVT hook's trigger and the end time, as the model's globals hold them.

use crate::c::{self, gvt_hook_trigger};
use crate::process::global;

#[derive(Clone, Copy)]
pub(crate) struct Course {
    pub(crate) trigger: gvt_hook_trigger,
    pub(crate) end: f64,
}

impl Course {
    pub(crate) fn read() -> Self {
        let (trigger, end) = (global!(g_tw_gvt_hook_trigger), global!(g_tw_ts_end));
        Self {
            trigger,
            end: if end > 0.0 { end } else { 0.0 },
        }
    }

    pub(crate) fn write(&self) {
        // SAFETY: only this thread touches them.
        unsafe { (c::g_tw_gvt_hook_trigger, c::g_tw_ts_end) = (self.trigger, self.end) };
    }

    /// Whether the model has called `tw_trigger_gvt_hook_now`.
    pub(crate) fn is_hook_called_for(&self) -> bool {
        self.trigger.status == c::GVT_HOOK_STATUS_model_call
            && self.trigger.sig_at.recv_ts < f64::MAX
    }

    pub(crate) fn has_trigger_of(&self, other: &Self) -> bool {
        let used = 6 + self.trigger.sig_at.tie_lineage_length as usize;
        (self.trigger_words().take(used)).eq(other.trigger_words().take(used))
    }

    /// Adds what `asked` changes in `old`. The first trigger counts, and the earliest end.
    pub(crate) fn merge(&mut self, asked: &Self, old: &Self) {
        if self.has_trigger_of(old) {
            self.trigger = asked.trigger;
        }
        if asked.end != old.end && (self.end == old.end || asked.end < self.end) {
            self.end = asked.end;
        }
    }

    pub(crate) fn trigger_words(&self) -> impl Iterator<Item = u64> {
        let (sig, every) = (&self.trigger.sig_at, &self.trigger.every_n_gvt);
        let whole = [
            self.trigger.status,
            every.starting_at as u32,
            every.nums as u32,
            sig.tie_lineage_length,
        ];
        let real = [&sig.recv_ts, &sig.priority].into_iter();
        (whole.into_iter().map(u64::from))
            .chain(real.chain(&sig.event_tiebreaker).map(|real| real.to_bits()))
    }

    pub(crate) fn set_trigger_words(&mut self, words: &[u64]) {
        let real = |place: usize| f64::from_bits(words[4 + place]);
        let gvt_hook_trigger {
            status,
            sig_at: sig,
            every_n_gvt: every,
        } = &mut self.trigger;
        (*status, every.starting_at, every.nums) =
            (words[0] as u32, words[1] as i32, words[2] as i32);
        (sig.tie_lineage_length, sig.recv_ts, sig.priority) = (words[3] as u32, real(0), real(1));
        sig.event_tiebreaker = std::array::from_fn(|index| real(2 + index));
    }
}
