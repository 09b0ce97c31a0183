//! Evens out load, whatever the links. Loads here are in shares: a rank should hold 1.

use std::cmp::Reverse;
use std::collections::BTreeSet;

/// Rescales the loads of more than `ranks` LPs so that they sum to `ranks`. An LP that outweighs a
/// share counts as one, so it gets a rank to itself and the others divide the rest.
pub(super) fn to_shares(loads: &mut [f64], ranks: usize) {
    let mut sorted = loads.to_vec();
    let (heaviest, &mut unit, _) = sorted.select_nth_unstable_by(ranks - 1, |a, b| b.total_cmp(a));
    heaviest.sort_unstable_by(f64::total_cmp);
    // No share exceeds this many units, so the cap loses nothing and keeps the sums finite.
    let cap = loads.len() as f64;
    let in_units = |load: f64| {
        if load == unit {
            1.0
        } else {
            (load / unit.abs()).min(cap)
        }
    };
    let (heaviest, rest) = sorted.split_at(ranks - 1);
    let mut sum: f64 = rest.iter().map(|&load| in_units(load)).sum();
    let mut share = sum;
    for (index, &load) in heaviest.iter().enumerate() {
        sum += in_units(load);
        share = share.min(sum / (index + 2) as f64);
    }
    loads
        .iter_mut()
        .for_each(|load| *load = (in_units(*load) / share).min(1.0));
}

/// The load of each of `count` owners.
pub(super) fn totals(loads: &[f64], owners: &[u32], count: usize) -> Vec<f64> {
    let mut totals = vec![0.0; count];
    for (load, &owner) in loads.iter().zip(owners) {
        totals[owner as usize] += load;
    }
    totals
}

fn heaviest(loads: &[f64]) -> f64 {
    loads.iter().copied().fold(0.0, f64::max)
}

/// The load of the busiest rank.
pub(super) fn peak(loads: &[f64], owners: &[u32], ranks: usize) -> f64 {
    heaviest(&totals(loads, owners, ranks))
}

/// A peak that these loads can be packed to.
pub(super) fn attainable(loads: &[f64], ranks: usize) -> f64 {
    match heaviest(loads) {
        slight @ ..0.01 => 1.0 + slight,
        _ => peak(loads, &pack(loads, ranks, None), ranks),
    }
}

/// Moves nodes until no rank holds more than `limit`, if that can be done.
pub(super) fn level(loads: &[f64], mut owners: Vec<u32>, ranks: usize, limit: f64) -> Vec<u32> {
    // Keep ever fewer nodes on their present ranks, which leaves more room for those that must
    // move. The last try keeps none, and reaches the peak of `attainable`.
    let wished = owners.clone();
    for wishes in [Some((&wished[..], limit)), Some((&wished[..], 0.8)), None] {
        if peak(loads, &owners, ranks) > limit {
            owners = pack(loads, ranks, wishes);
        }
    }
    owners
}

/// Places the heaviest first: on the rank wished for while it has the room, else on the idlest.
fn pack(loads: &[f64], ranks: usize, wishes: Option<(&[u32], f64)>) -> Vec<u32> {
    // Floats that are not negative sort as their bits do.
    let mut order: Vec<_> = (0..loads.len()).collect();
    order.sort_by_key(|&node| Reverse(loads[node].abs().to_bits()));
    let mut held = vec![0.0_f64; ranks];
    let mut by_load: BTreeSet<_> = (0..ranks).map(|rank| (0, rank)).collect();
    let mut owners = vec![0; loads.len()];
    for node in order {
        let rank = match wishes {
            Some((wished, room)) if held[wished[node] as usize] + loads[node] <= room => {
                wished[node] as usize
            }
            _ => by_load.first().map_or(0, |idlest| idlest.1),
        };
        by_load.remove(&(held[rank].to_bits(), rank));
        held[rank] += loads[node];
        by_load.insert((held[rank].to_bits(), rank));
        owners[node] = rank as u32;
    }
    owners
}
