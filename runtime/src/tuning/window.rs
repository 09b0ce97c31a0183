//! Steers optimism: how many uncommitted events a rank may hold, which is its *window*.
//!
//! The window counts events, not simulated time, so it needs no knowledge of the model's time scale
//! and bounds memory directly. It grows while waiting costs more than rollbacks do, and shrinks
//! otherwise. A rank that loses much to both shortens its batches first.

use std::time::Duration;

const FIRST_WINDOW: f64 = 256.0;
const WINDOW_AFTER_MOVE: f64 = 64.0;
pub(super) const LEAST_WINDOW: f64 = 8.0;
/// A deeper history than this falls out of the cache, and costs more than the waiting that it saves.
const GREATEST_WINDOW: f64 = 8192.0;
/// The window holds at most this much work.
pub(super) const GREATEST_LEAD: Duration = Duration::from_millis(20);

/// A rolled-back event costs about this many events' time: to run, to undo, and to cancel.
const ROLLBACK_COST: f64 = 3.0;
/// Rollbacks may cost this share of the time even when nothing waits, as small batches cost too.
const TOLERATED_WASTE: f64 = 0.03;
/// A rank neither sends nor receives within a batch, so long batches cause rollbacks between close neighbours. A
/// smaller window would shorten them too, but it makes all ranks wait for this one. So above both of these shares,
/// only the batch shrinks. Below half of the second it doubles again: many models wait and are undone only at their
/// start, and slow growth cost `tlm` a third of its predicted speed on 128 ranks.
const MUCH_WAITING: f64 = 0.3;
const MUCH_UNDONE: f64 = 0.1;

/// What rollbacks have cost a rank since the start.
#[derive(Clone, Copy, Default)]
pub(crate) struct Waste {
    pub(crate) rolled_back: u64,
    /// The time that restoring large states took on top of that.
    pub(crate) restoring: Duration,
}

/// What happened since the window last changed.
#[derive(Default)]
struct Period {
    processed: u64,
    waste_before: Waste,
    busy: Duration,
    waiting: Duration,
}

/// What the window follows.
#[derive(Clone, Copy)]
pub(super) enum Steering {
    ByWaste,
    /// The user has bounded optimism in simulated time, so the window grows to its cap.
    Open,
    /// The rank is not speculating, so nothing can be learnt.
    Frozen,
}

pub(super) struct Window {
    events: f64,
    longest_batch: f64,
    period: Period,
}

impl Window {
    pub(super) fn new() -> Self {
        Self {
            events: FIRST_WINDOW,
            longest_batch: GREATEST_WINDOW,
            period: Period::default(),
        }
    }

    pub(super) fn events(&self) -> usize {
        self.events as usize
    }

    pub(super) fn longest_batch(&self) -> usize {
        self.longest_batch as usize
    }

    /// LPs have moved, and their events may cost far more than this rank's did.
    pub(super) fn start_afresh(&mut self, can_be_rolled_back: bool) {
        self.longest_batch = GREATEST_WINDOW;
        self.events = match can_be_rolled_back {
            true => self.events.min(WINDOW_AFTER_MOVE),
            false => GREATEST_WINDOW,
        };
    }

    pub(super) fn note_step(&mut self, processed: usize, spent: Duration) {
        self.period.processed += processed as u64;
        match processed {
            0 => self.period.waiting += spent,
            _ => self.period.busy += spent,
        }
    }

    /// Changes the window or shortens the present `batch`, if enough has happened to judge them.
    pub(super) fn steer(&mut self, steering: Steering, waste: Waste, batch: usize) {
        let period = &self.period;
        let processed = period.processed as f64;
        if period.processed == 0 || (processed < self.events && period.busy < GREATEST_LEAD) {
            return;
        }
        let busy = period.busy.as_secs_f64().max(1e-9);
        let waiting = period.waiting.as_secs_f64();
        let stalled = waiting / (waiting + busy);
        let undone = (waste.rolled_back - period.waste_before.rolled_back) as f64 / processed;
        let restoring = (waste.restoring - period.waste_before.restoring).as_secs_f64() / busy;
        let mut factor: f64 = match steering {
            Steering::Open => 2.0,
            Steering::Frozen => 1.0,
            Steering::ByWaste if undone > 0.5 => 0.5,
            Steering::ByWaste if undone * ROLLBACK_COST + restoring > stalled + TOLERATED_WASTE => {
                0.9
            }
            Steering::ByWaste => 1.1,
        };
        if stalled > MUCH_WAITING && undone > MUCH_UNDONE && batch > 1 {
            (self.longest_batch, factor) = (batch as f64 * 0.7, factor.max(1.0));
        } else if undone < MUCH_UNDONE / 2.0 {
            self.longest_batch = (self.longest_batch * 2.0).min(GREATEST_WINDOW);
        }
        let affordable = GREATEST_LEAD.as_secs_f64() / busy * processed;
        self.events = (self.events * factor)
            .min(affordable)
            .clamp(LEAST_WINDOW, GREATEST_WINDOW);
        self.period = Period {
            waste_before: waste,
            ..Period::default()
        };
    }

    pub(super) fn halve(&mut self) {
        self.events = (self.events / 2.0).max(LEAST_WINDOW);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rank_that_waits_and_is_undone_shortens_its_batch_before_its_window() {
        let (mut window, mut waste) = (Window::new(), Waste::default());
        // The batch and the window after some periods, each with so many of 10,000 events undone.
        let mut after = |periods, undone, waiting_micros| {
            let batch = |window: &Window| window.longest_batch().min(16);
            for _ in 0..periods {
                window.note_step(10_000, Duration::from_micros(1000));
                window.note_step(0, Duration::from_micros(waiting_micros));
                waste.rolled_back += undone;
                window.steer(Steering::ByWaste, waste, batch(&window));
            }
            (batch(&window), window.events())
        };
        assert_eq!(after(1, 6000, 0), (16, 128));
        assert_eq!(after(5, 6000, 1000), (1, 128));
        assert_eq!(after(1, 6000, 1000), (1, 64));
        assert_eq!(after(4, 0, 0), (16, 93));
    }
}
