//! How much memory a rank may take.

use indicatif::HumanBytes;

use super::layout::Layout;
use crate::engine::Plan;
use crate::model::lp::Lp;
use crate::{Error, Model, Options, Rng};

pub(super) fn check_lps_fit<M: Model>(
    plan: &Plan<M::Time>,
    layout: &Layout,
    rank: usize,
) -> Result<(), Error> {
    let (memory, mates) = layout.node_memory(rank);
    let (lps, streams) = (plan.rules.lp_count, plan.rules.streams_per_lp as f64);
    let each = size_of::<Lp<M::State>>() as f64 + (streams - 1.0) * size_of::<Rng>() as f64;
    let needed = lps as f64 * each * mates as f64 / plan.ranks as f64;
    if needed > memory as f64 {
        return Err(Error::usage(format!(
            "the model's {lps} LPs need {} on the node of rank {rank}, which has {}\n  \
             ask for fewer LPs, or use more nodes",
            HumanBytes(needed as u64),
            HumanBytes(memory),
        )));
    }
    Ok(())
}

/// The event memory of `rank`: as asked for, but no more than its node has.
pub(crate) fn memory_limit(options: &Options, layout: &Layout, rank: usize) -> usize {
    let (memory, mates) = layout.node_memory(rank);
    // Half is left for states, for buffers, and for what one event may add at the limit.
    let share = memory / 2 / mates as u64;
    options.max_memory.map_or(share, |asked| asked.min(memory)) as usize
}
