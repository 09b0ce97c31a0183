//! Sets up the memory that ranks share: event pools, GVT boards, null messages and gateways.
//!
//! Where memory cannot be shared, the run mostly goes on with a warning and takes a slower path.

use std::sync::Arc;

use nodewarp_shmpool::__private::Pipes;
use nodewarp_shmpool::{Layout as PoolLayout, Pool};

use super::layout::{Layout, list_of, partition, place_in};
use super::world::World;
use crate::console::print_warning;
use crate::event::store::Envelope;
use crate::gvt::{self, Seat};
use crate::links::channels::Channels;
use crate::route::gateways::Gateways;
use crate::route::null_messages::NullMessages;
use crate::route::transport::Transport;
use crate::{Error, GvtScope};

/// Returns the seats that share this rank's pool, and the pool. If sharing fails, the rank is alone
/// in its group. `shape` is given the size of the group.
pub(crate) fn share_pool(
    world: &dyn World,
    layout: &Layout,
    shape: impl FnOnce(usize) -> PoolLayout,
) -> (Vec<usize>, Option<Arc<Pool<Envelope>>>) {
    let node = world.on_node();
    let group = &layout.groups[list_of(&layout.groups, node.rank())];
    let pool = node.event_pool(group, shape(group.len()));
    let instead = "its events go over MPI";
    let group = unless_failed(world, group, pool.as_ref().err(), "event pool", instead);
    (group, pool.ok().flatten())
}

pub(super) fn share_board(world: &dyn World, layout: &Layout, scope: GvtScope) -> Seat {
    let node = world.on_node();
    let mates = match scope {
        GvtScope::Node => Vec::from_iter(0..node.size()),
        GvtScope::Flat => vec![node.rank()],
    };
    let path_among = |mates: &[usize]| {
        let caches = mates
            .iter()
            .map(|&seat| layout.places[seat].map_or([0; 2], |place| [place.package, place.l3]));
        gvt::Path::new(&Vec::from_iter(caches), place_in(mates, node.rank()))
    };
    let words = node.words(&mates, path_among(&mates).words);
    let instead = "each of its ranks takes part in the Allreduce";
    let mates = unless_failed(world, &mates, words.as_ref().err(), "GVT board", instead);
    let (path, leads) = (path_among(&mates), mates[0] == node.rank());
    Seat {
        words: words
            .ok()
            .filter(|_| mates.len() > 1)
            .unwrap_or_else(|| gvt::private_words(path.words)),
        path,
        leads,
        boards: world.sum(leads.into()) as usize,
    }
}

/// Sets up this rank's null messages. Within the `group` of seats, they pass through shared words.
pub(super) fn share_null_messages(
    world: &dyn World,
    (layout, group): (&Layout, &[usize]),
    channels: &Channels,
) -> Result<NullMessages, Error> {
    let words = (world.on_node()).words(group, NullMessages::words_for(group.len()));
    let refusal = |cause| {
        Error::failed(format!(
            "cannot share null messages: {cause}\n  use --group-size=1"
        ))
    };
    let words = world.agree(words.map_err(refusal))?;
    let group = layout.ranks_at(group);
    Ok(NullMessages::new(channels, world.rank(), &group, words))
}

/// A transport through gateways, unless some node cannot have them.
pub(super) fn share_gateways(
    world: &dyn World,
    layout: &Layout,
    leads: bool,
    packet_bytes: usize,
) -> Option<Box<dyn Transport>> {
    let (node, shape) = (world.on_node(), Pipes::layout(layout.ranks.len()));
    let [outward, inward] = [(); 2].map(|()| {
        let pool = match node.pipe_pool(&Vec::from_iter(0..node.size()), shape)? {
            Some(pool) => pool,
            // A rank that is alone on its node sends nothing through the pipes.
            None => Arc::new(Pool::for_threads(shape)?),
        };
        Pipes::new(pool, node.rank())
    });
    let pipes = outward.and_then(|outward| Ok([outward, inward?]));
    let cause = pipes.as_ref().err().map(ToString::to_string);
    if let Some((rank, cause)) = world.first(cause.as_ref()) {
        if world.rank() == 0 {
            print_warning(format_args!(
                "the node of rank {rank} has no shared memory for gateways, so each rank sends its own packets: {cause}"
            ));
        }
        return None;
    }
    let leaders = world.all_gather(layout.ranks[0] as u32);
    let nodes = partition(0..world.size(), |rank| leaders[rank]);
    let between_nodes = world.transport(leads, Gateways::bundle_bytes(packet_bytes));
    let gateways = Gateways::new(
        between_nodes,
        pipes.ok()?,
        (world.rank(), &nodes),
        packet_bytes,
    );
    Some(Box::new(gateways))
}

/// Returns the seats of `list`, or only this rank's seat if one of them could not share memory.
/// Rank 0 warns of the first such failure.
fn unless_failed(
    world: &dyn World,
    list: &[usize],
    failure: Option<&nodewarp_shmpool::Error>,
    what: &str,
    instead: &str,
) -> Vec<usize> {
    let Some((rank, cause)) = world.first(failure.map(ToString::to_string).as_ref()) else {
        return list.to_vec();
    };
    if world.rank() == 0 {
        print_warning(format_args!(
            "the group of rank {rank} has no shared {what}, so {instead}: {cause}"
        ));
    }
    let node = world.on_node();
    let failed = node.all_gather(failure.is_some().into());
    match list.iter().any(|&seat| failed[seat] == 1) {
        true => vec![node.rank()],
        false => list.to_vec(),
    }
}
