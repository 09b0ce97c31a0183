//! Gives ranks their pools and GVT boards, and does without where memory cannot be shared.

use std::sync::Arc;

use nodewarp_shmpool::{Layout as PoolLayout, Plain, Pool};

use super::layout::{Layout, list_of, partition, place_in};
use super::world::World;
use crate::console::print_warning;
use crate::gvt::{self, Seat};
use crate::links::channels::Channels;
use crate::route::promises::Promises;
use crate::{Error, GvtScope};

/// The groups that really have a pool, and this rank's pool.
pub(crate) fn share_pool<T: Plain>(
    world: &impl World,
    layout: &Layout,
    slots: usize,
    heap_bytes: usize,
) -> (Vec<Vec<usize>>, Option<Arc<Pool<T>>>) {
    let group = &layout.groups[list_of(&layout.groups, world.rank())];
    let pool = world.pool(
        group,
        PoolLayout::new(group.len(), slots).heap_bytes(heap_bytes),
    );
    let instead = "its events go over MPI";
    let groups = split_failed(
        world,
        &layout.groups,
        pool.as_ref().err(),
        "event pool",
        instead,
    );
    (groups, pool.ok().flatten())
}

/// The ranks that lead a board, and this rank's seat.
pub(super) fn share_board(
    world: &impl World,
    layout: &Layout,
    scope: GvtScope,
) -> (Vec<usize>, Seat) {
    let rank = world.rank();
    let wanted = match scope {
        GvtScope::Node => layout.nodes.clone(),
        GvtScope::Flat => partition(0..world.size(), |rank| rank),
    };
    let mates = &wanted[list_of(&wanted, rank)];
    let words = world.words(mates, gvt::board_len(mates.len()));
    let instead = "each of its ranks takes part in the Allreduce";
    let boards = split_failed(world, &wanted, words.as_ref().err(), "GVT board", instead);
    let mates = &boards[list_of(&boards, rank)];
    let seat = Seat {
        words: words.unwrap_or_else(|_| gvt::private_board(1)),
        seat: place_in(mates, rank),
        seats: mates.len(),
        boards: boards.len(),
    };
    (boards.iter().map(|mates| mates[0]).collect(), seat)
}

/// This rank's end of the null messages, which within `group` are shared words.
pub(super) fn share_promises(
    world: &impl World,
    group: &[usize],
    channels: &Channels,
) -> Result<Promises, Error> {
    let words = world.words(group, Promises::words_for(group.len()));
    let refusal = |cause| {
        Error::failed(format!(
            "cannot share null messages: {cause}\n  use --group-size=1"
        ))
    };
    let words = world.agree(words.map_err(refusal))?;
    Ok(Promises::new(channels, world.rank(), group, words))
}

/// Breaks each list in which a rank could not share memory into lists of one, and says why.
fn split_failed(
    world: &impl World,
    lists: &[Vec<usize>],
    failure: Option<&nodewarp_shmpool::Error>,
    what: &str,
    instead: &str,
) -> Vec<Vec<usize>> {
    world.confer(&failure.map(ToString::to_string), |causes| {
        if let Some((rank, Some(cause))) = causes.iter().enumerate().find(|(_, c)| c.is_some()) {
            print_warning(format_args!(
                "the group of rank {rank} has no shared {what}, so {instead}: {cause}"
            ));
        }
        let split = |list: &Vec<usize>| match list.iter().any(|&rank| causes[rank].is_some()) {
            true => list.iter().map(|&rank| vec![rank]).collect(),
            false => vec![list.clone()],
        };
        lists.iter().flat_map(split).collect()
    })
}
