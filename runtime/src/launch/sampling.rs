//! The meetings at which all ranks' tallies and statistics are merged.

use super::world::World;
use crate::Tally;
use crate::data::statistics::Accrued;
use crate::data::tally::Figures;
use crate::engine::Rank;
use crate::report::samples::Samples;

/// Merges the `tally` of the sample at the raw `time`, and has the model steer or stop the run by it. Only rank 0 adds
/// to the `samples`.
pub(super) fn take_sample(
    rank: &mut Rank,
    world: &dyn World,
    samples: &mut Samples,
    (time, tally): (u64, Tally),
) {
    let (stops, totals) = world.confer_merged(tally.0, Figures::merged, |all| {
        let mut tally = Tally(all);
        let (rows, stops) = samples.add(time, &mut tally);
        rows.iter()
            .for_each(|row| rank.emit_statistics(Some(time), row));
        (stops, rank.may_control().then_some(tally.0))
    });
    // Even a run that stops here gets its orders, as a branch may go on from its checkpoint.
    let ordered = totals.map_or(Ok(()), |all| {
        rank.control(&Tally(all), time, world.rank() == 0)
    });
    rank.end_sample(stops.and_then(|stops| ordered.map(|()| stops)));
}

/// Writes the statistics from the last sample to the `end`.
pub(super) fn write_last_row(rank: &mut Rank, world: &dyn World, samples: &Samples, end: u64) {
    let merge = |mut all: Vec<Accrued>, others: Vec<_>| {
        Accrued::merge_all(&mut all, &others);
        all
    };
    let accrued = rank.accrued();
    if !accrued.is_empty() {
        world.confer_merged(accrued, merge, |all| {
            (samples.last_rows(&all, end).iter()).for_each(|row| rank.emit_statistics(None, row));
        });
    }
}
