//! Moves LPs between paused ranks: pack, agree that they fit, exchange and unpack.

use serde::{Deserialize, Serialize};

use super::world::World;
use crate::Error;
use crate::console::print_warning;
use crate::engine::packing::migration::{MigrationBuffer, Shipment};
use crate::engine::{Placed, Rank};

/// What a rank reports before a move.
#[derive(Serialize, Deserialize)]
struct Departures {
    /// For each rank that it sends to: that rank, the number of items and their bytes. `None` if
    /// there was not the memory to pack them.
    sizes: Option<Vec<(usize, u64, u64)>>,
    fault: Option<Error>,
}

pub(super) enum Migration {
    /// So many LPs have moved.
    Made(u64),
    NoRoom,
    /// The model's LPs have turned out not to be packable.
    Impossible,
}

/// Moves the LPs to where they are `placed`. Nothing changes until all ranks know that they need at most
/// `room` bytes for that.
pub(super) fn migrate(
    rank: &mut Rank,
    placed: Placed,
    room: u64,
    world: &dyn World,
) -> Result<Migration, Error> {
    let (shipments, departures) = pack_leavers(rank, &placed, world.size(), room / 2);
    let (arrivals, is_unpackable) = world.confer(&departures, arrivals);
    if is_unpackable {
        return Ok(Migration::Impossible);
    }
    let fits = arrivals.is_some_and(|arrivals| match arrivals[world.rank()] {
        (0, _) => true,
        (items, bytes) => rank.bytes_to_host(&placed.placement, items, bytes) <= room,
    });
    if world.first_where(!fits).is_some() {
        return Ok(Migration::NoRoom);
    }
    let blocks = shipments.into_iter().map(|shipment| shipment.blocks);
    let blocks = world.swap_blocks(blocks.collect());
    let left = world.agree(rank.migrate(placed, &blocks))?;
    Ok(Migration::Made(world.sum(left)))
}

/// Packs the LPs that `placed` puts on other ranks, in at most `room` bytes.
fn pack_leavers(
    rank: &mut Rank,
    placed: &Placed,
    ranks: usize,
    room: u64,
) -> (Vec<Shipment>, Departures) {
    let mut buffer = MigrationBuffer::new(&placed.placement, ranks, room);
    let fault = match rank.pack(&mut buffer) {
        Ok(findings) => findings.loss.map(Error::failed),
        Err(error) => Some(error),
    };
    let size = |(to, shipment): (usize, &Shipment)| {
        let bytes = shipment.blocks.iter().map(|block| block.len() as u64).sum();
        (shipment.items > 0).then_some((to, shipment.items, bytes))
    };
    let departures = Departures {
        sizes: (buffer.room).map(|_| {
            buffer
                .shipments
                .iter()
                .enumerate()
                .filter_map(size)
                .collect()
        }),
        fault: fault.filter(|_| buffer.room.is_some()),
    };
    (buffer.shipments, departures)
}

/// Returns the items and bytes that each rank will receive, if all had room to pack them, and
/// whether the model's LPs turned out not to be packable.
fn arrivals(all: Vec<Departures>) -> (Option<Vec<(u64, u64)>>, bool) {
    if let Some(fault) = all.iter().find_map(|departures| departures.fault.as_ref()) {
        print_warning(format_args!("the load is not balanced, as {fault}"));
        return (None, true);
    }
    let mut arrivals = vec![(0, 0); all.len()];
    for departures in all {
        let Some(sizes) = departures.sizes else {
            return (None, false);
        };
        for (to, items, bytes) in sizes {
            arrivals[to] = (arrivals[to].0 + items, arrivals[to].1 + bytes);
        }
    }
    (Some(arrivals), false)
}
