//! What a [predicted](crate::Options::predict) run adds to its summary.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A prediction. None of it was measured on the machine that it names.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Predicted {
    /// The machine's name.
    pub machine: String,
    /// How many times as fast as a sequential run this one would be.
    pub speedup: f64,
    /// The least speed-up that the uncertain costs allow.
    pub low: f64,
    /// The greatest.
    pub high: f64,
    /// All events over the longest chain of them. If events cost the same, no number of ranks beats it.
    pub parallelism: f64,
    /// The LP with the most events. They are a chain of their own, so they bound `parallelism`.
    pub busiest_lp: u64,
    /// Its share of all events.
    pub busiest_lp_share: f64,
    /// Where the ranks' time goes.
    pub shares: Shares,
}

/// Shares of all ranks' time. They add up to 1.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shares {
    /// Events that commit, and samples.
    pub events: f64,
    /// Events that are rolled back, and undoing them.
    pub undone: f64,
    /// Keeping what a rollback would need.
    pub saving: f64,
    /// Passing events through a pool.
    pub queues: f64,
    /// Passing them by MPI.
    pub mpi: f64,
    /// GVT rounds and null messages.
    pub gvt: f64,
    /// Merging and writing rows.
    pub output: f64,
    /// Having nothing to run, and meetings of all ranks.
    pub waiting: f64,
}

impl Predicted {
    /// Gives `line` each label and text for the plain summary.
    pub(super) fn show(&self, mut line: impl FnMut(&str, String) -> fmt::Result) -> fmt::Result {
        let number = |value: f64| {
            format!(
                "{value:.*}",
                if value < 10.0 {
                    2
                } else {
                    usize::from(value < 100.0)
                }
            )
        };
        let [speedup, low, high, parallelism] =
            [self.speedup, self.low, self.high, self.parallelism].map(number);
        line(
            "speed-up",
            format!("predicted {speedup} times sequential, from {low} to {high}"),
        )?;
        let Shares {
            events,
            undone,
            saving,
            queues,
            mpi,
            gvt,
            output,
            waiting,
        } = self.shares;
        let names = [
            "events", "undone", "saving", "queues", "MPI", "GVT", "output", "waiting",
        ];
        let shares = names
            .into_iter()
            .zip([events, undone, saving, queues, mpi, gvt, output, waiting]);
        let shown = (shares.filter(|(_, share)| *share >= 0.005))
            .map(|(name, share)| format!("{:.0}% {name}", 100.0 * share));
        line("time", Vec::from_iter(shown).join(", "))?;
        let mut text = format!("allows a speed-up of at most {parallelism}");
        if self.busiest_lp_share * self.parallelism >= 0.25 {
            let (lp, bound) = (self.busiest_lp, number(1.0 / self.busiest_lp_share));
            text += &format!("; the events of LP {lp} alone allow {bound}");
        }
        line("the model", text)
    }
}
