//! The format of packed LPs: *blocks* of items, in postcard's encoding. Each block can be read on its own.
//!
//! Checkpoints hold these, so a change here needs a new version of their format.

use serde::{Deserialize, Serialize, Serializer};

use crate::event::key::Key;
use crate::random::clcg4::Lanes;
use crate::{Error, Rng};

/// A block is passed on once it has this much. The test cluster's small runs have several too.
const BLOCK_BYTES: usize = if cfg!(test) { 1 << 8 } else { 1 << 18 };

/// How the paths of a [shape](crate::model::packing::Shape) start.
pub(super) const STATE: &str = "state";
pub(super) const MESSAGE: &str = "message";

#[derive(Serialize, Deserialize)]
pub(super) enum Item<'a> {
    Lp {
        id: u64,
        sent: u64,
        handled: u64,
        /// See [`put_stream`].
        #[serde(borrow)]
        streams: Bytes<'a>,
        #[serde(borrow)]
        state: Bytes<'a>,
    },
    Event {
        lp: u64,
        #[serde(with = "PackedKey")]
        key: Key,
        #[serde(borrow)]
        message: Bytes<'a>,
        #[serde(borrow)]
        payload: Bytes<'a>,
    },
    /// Its LP is the key's sender.
    Timer {
        #[serde(with = "PackedKey")]
        key: Key,
        #[serde(borrow)]
        message: Bytes<'a>,
    },
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Key")]
struct PackedKey {
    #[serde(with = "postcard::fixint::le")]
    time: u64,
    order: u64,
    #[serde(with = "postcard::fixint::le")]
    tie: u64,
    sender: u64,
}

/// Bytes that serde writes in one call. It would write a plain slice byte by byte.
#[derive(Deserialize)]
pub(super) struct Bytes<'a>(pub(super) &'a [u8]);

impl Serialize for Bytes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

impl<'a> Item<'a> {
    /// Takes the first item off `block`.
    pub(super) fn take(block: &mut &'a [u8]) -> Result<Self, Error> {
        let taken = postcard::take_from_bytes(block);
        let (item, rest) =
            taken.map_err(|cause| Error::failed(format!("an item cannot be read: {cause}")))?;
        *block = rest;
        Ok(item)
    }

    /// The LP that it belongs to.
    pub(super) fn lp(&self) -> u64 {
        match *self {
            Self::Lp { id: lp, .. } | Self::Event { lp, .. } => lp,
            Self::Timer { key, .. } => key.sender,
        }
    }
}

/// Appends the four lanes from which the stream's next draw follows.
pub(super) fn put_stream(stream: &Rng, bytes: &mut Vec<u8>) {
    bytes.extend_from_slice(stream.mark().start().map(u32::to_le_bytes).as_flattened());
}

pub(super) fn streams(bytes: &[u8]) -> impl ExactSizeIterator<Item = Rng> {
    let (words, _) = bytes.as_chunks();
    let lanes = |lanes: &[_; 4]| -> Lanes { lanes.map(u32::from_le_bytes) };
    words.as_chunks().0.iter().map(lanes).map(Rng::new)
}

/// Where packed LPs go. It may have several destinations, numbered from 0, such as one for each rank.
pub(crate) trait Sink {
    /// The destination of an LP, or `None` if it is not to be packed. It is asked for each of the LP's items.
    fn destination_of(&mut self, lp: u64) -> Option<usize>;

    fn put(&mut self, destination: usize, block: &[u8]) -> Result<(), Error>;
}

/// Where packed LPs come from.
pub(crate) trait Source {
    fn next_block(&mut self) -> Result<Option<&[u8]>, Error>;
}

impl Source for std::slice::Iter<'_, Vec<u8>> {
    fn next_block(&mut self) -> Result<Option<&[u8]>, Error> {
        Ok(self.next().map(Vec::as_slice))
    }
}

/// Gathers items into blocks.
pub(super) struct Packer<'s> {
    pub(super) sink: &'s mut dyn Sink,
    blocks: Vec<Vec<u8>>,
}

impl<'s> Packer<'s> {
    pub(super) fn new(sink: &'s mut dyn Sink) -> Self {
        let blocks = Vec::new();
        Self { sink, blocks }
    }

    pub(super) fn add(&mut self, destination: usize, item: &Item) -> Result<(), Error> {
        if destination >= self.blocks.len() {
            self.blocks.resize(destination + 1, Vec::new());
        }
        let block = &mut self.blocks[destination];
        postcard::to_io(item, &mut *block).expect("an item is plain, and memory takes it");
        if block.len() >= BLOCK_BYTES {
            self.sink.put(destination, block)?;
            block.clear();
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<(), Error> {
        let mut open = (self.blocks.iter().enumerate()).filter(|(_, block)| !block.is_empty());
        open.try_for_each(|(destination, block)| self.sink.put(destination, block))
    }
}

/// The error for a state or message (`what`) that cannot be packed or unpacked (`done`).
#[cold]
pub(super) fn refusal(what: &str, lp: u64, done: &str, cause: &str) -> Error {
    Error::failed(format!("{what} of LP {lp} cannot be {done}: {cause}"))
}
