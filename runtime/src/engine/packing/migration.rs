//! Collects the packed LPs that leave a rank.
//!
//! They are all in memory at once until they are sent, so packing fails if they exceed a given size.

use super::items::Sink;
use crate::Error;
use crate::placement::mapping::Placement;

/// What goes to one rank.
#[derive(Clone, Default)]
pub(crate) struct Shipment {
    /// LPs, events and timers.
    pub(crate) items: u64,
    pub(crate) blocks: Vec<Vec<u8>>,
}

pub(crate) struct MigrationBuffer<'p> {
    /// Where the LPs are to be.
    placement: &'p Placement,
    /// By rank.
    pub(crate) shipments: Vec<Shipment>,
    /// How many more bytes may be packed. `None` once there were too many.
    pub(crate) room: Option<u64>,
}

impl<'p> MigrationBuffer<'p> {
    pub(crate) fn new(placement: &'p Placement, ranks: usize, room: u64) -> Self {
        Self {
            placement,
            shipments: vec![Shipment::default(); ranks],
            room: Some(room),
        }
    }
}

impl Sink for MigrationBuffer<'_> {
    fn destination_of(&mut self, lp: u64) -> Option<usize> {
        let rank = self.placement.other_rank_of_any(lp)?;
        self.shipments[rank].items += 1;
        Some(rank)
    }

    fn put(&mut self, rank: usize, block: &[u8]) -> Result<(), Error> {
        // MPI cannot send a longer block in one message.
        let bytes = i32::try_from(block.len()).ok();
        self.room = (self.room.zip(bytes)).and_then(|(room, bytes)| room.checked_sub(bytes as u64));
        (self.room).ok_or_else(|| Error::failed("there is no room to pack the LPs"))?;
        self.shipments[rank].blocks.push(block.to_vec());
        Ok(())
    }
}
