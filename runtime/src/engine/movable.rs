//! What it takes to move LPs between ranks, whatever the model.

use super::gauge::Load;
use super::packed::Sink;
use super::standing::Packable;
use crate::Error;
use crate::links::channels::Channels;
use crate::links::table::LinkTable;
use crate::placement::mapping::Placement;

/// A rank's view of where the LPs are, and of what follows from that.
pub(crate) struct Placed {
    pub(crate) placement: Placement,
    /// `None` if the model declares no links.
    pub(crate) links: Option<LinkTable>,
    pub(crate) channels: Channels,
}

pub(crate) trait Movable: Packable {
    fn take_load(&mut self) -> Load;

    fn set_probing(&mut self, is_probing: bool);

    /// Some LPs, each with a weight for the time that it takes.
    fn probes(&self) -> &[(u64, f64)];

    /// The memory that the rank would need for its part of `placement`, if so many `items` of so
    /// many packed `bytes` came to it.
    fn bytes_to_host(&self, placement: &Placement, items: u64, bytes: u64) -> u64;

    /// During a pause: drops the LPs that are now elsewhere, returns how many those were, and takes
    /// in those of `blocks`. No rank may resume until all have done so. An error must fail the run.
    fn settle(&mut self, placed: Placed, blocks: &[Vec<u8>]) -> Result<u64, Error>;
}

/// The LPs that leave a rank, packed.
pub(crate) struct Luggage<'p> {
    placement: &'p Placement,
    /// For each rank: how many items go to it, and their blocks.
    pub(crate) lots: Vec<(u64, Vec<Vec<u8>>)>,
    /// How many more bytes may be packed. `None` once there were too many.
    pub(crate) room: Option<u64>,
}

impl<'p> Luggage<'p> {
    pub(crate) fn new(placement: &'p Placement, ranks: usize, room: u64) -> Self {
        Self {
            placement,
            lots: vec![(0, Vec::new()); ranks],
            room: Some(room),
        }
    }
}

impl Sink for Luggage<'_> {
    fn lot_of(&mut self, lp: u64) -> Option<usize> {
        let rank = self.placement.other_rank_of_any(lp)?;
        self.lots[rank].0 += 1;
        Some(rank)
    }

    fn put(&mut self, rank: usize, block: &[u8]) -> Result<(), Error> {
        // That is also MPI's limit on a message.
        let bytes = i32::try_from(block.len()).ok();
        self.room = (self.room.zip(bytes)).and_then(|(room, bytes)| room.checked_sub(bytes as u64));
        (self.room).ok_or_else(|| Error::failed("there is no room to pack the LPs"))?;
        self.lots[rank].1.push(block.to_vec());
        Ok(())
    }
}
