//! Averages over the last three quarters of a run, whenever it ends.
//!
//! The width needs all local times as of one step. So every LP notes its own at the same *marked*
//! steps, 16 to each doubling of the step, and forgets those that are too old to count.

use std::collections::VecDeque;

use nodewarp::Tally;
use serde::{Deserialize, Serialize};

/// How far an LP has got.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Progress {
    pub(super) time: f64,
    pub(super) advances: u64,
}

/// Marked steps in order, each with the progress before it.
pub(super) type Marks = VecDeque<(u64, Progress)>;

/// Two doublings, with both ends.
pub(super) const KEPT: usize = 33;

fn spacing(step: u64) -> u64 {
    1 << (step / 16).max(1).ilog2()
}

/// The marked step after this one.
pub(super) fn after(mark: u64) -> u64 {
    mark + spacing(mark)
}

/// The first marked step that counts in a run of this length.
pub(super) fn first(steps: f64) -> u64 {
    let quarter = steps as u64 / 4;
    quarter - quarter % spacing(quarter)
}

/// The marked steps that count, but for the first.
fn later(steps: f64) -> impl Iterator<Item = u64> {
    let marks = std::iter::successors(Some(after(first(steps))), |&mark| Some(after(mark)));
    marks.take_while(move |&mark| (mark as f64) < steps)
}

/// Adds an LP to the tally. At steps that it has not noted, its progress was what it is at `last`.
pub(super) fn add(marks: &Marks, last: Progress, steps: f64, tally: &mut Tally) {
    let at = |step| {
        let noted = marks.iter().find(|&&(mark, _)| mark == step);
        noted.map_or(last, |&(_, progress)| progress)
    };
    let start = at(first(steps));
    tally.add_count("advances", last.advances - start.advances);
    tally.add_sum("gain", last.time - start.time);
    for (index, Progress { time, .. }) in later(steps).map(at).chain([last]).enumerate() {
        tally.add_sum(&format!("time_{index}"), time);
        tally.add_sum(&format!("square_{index}"), time * time);
    }
}

/// The root of the mean variance of the local times.
pub(super) fn width(tally: &Tally, size: u64, steps: f64) -> f64 {
    let count = later(steps).count() + 1;
    let variances = (0..count).map(|index| {
        let mean = |name| tally.sum(&format!("{name}_{index}")) / size as f64;
        (mean("square") - mean("time").powi(2)).max(0.0)
    });
    (variances.sum::<f64>() / count as f64).sqrt()
}
