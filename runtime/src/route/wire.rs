//! The bytes of a packet: its sender's GVT epoch, then tagged items in the order they were sent.
//!
//! Ranks run one binary, which set-up checks, so values travel as their own bytes. A message may
//! have padding, which is why a packet's bytes are `MaybeUninit`.

use std::mem::MaybeUninit;

use crate::event::message::{MessageType, RawMessage};
use crate::event::store::{Envelope, Serial};

/// The most bytes of a payload in one item. Eight such items all but fill a packet.
pub(crate) const MOST_PIECE_BYTES: usize = 4064;
const USUAL_CAPACITY: usize = 32 << 10;

const EVENT: u8 = 0;
const ANTI_MESSAGE: u8 = 1;
const NULL_MESSAGE: u8 = 2;
const PIECE: u8 = 3;
const EVENT_AFTER_PIECES: u8 = 4;

/// One thing in a packet.
pub(crate) enum Item<'a> {
    Event(Envelope, RawMessage<'a>),
    /// The next bytes of an event's payload, of which `left` are still to come, these included.
    Piece {
        serial: Serial,
        left: u32,
        bytes: &'a [u8],
    },
    /// An event that follows the pieces of its payload.
    EventAfterPieces(Envelope, RawMessage<'a>),
    AntiMessage {
        serial: Serial,
        lp: u64,
        earliest: u64,
    },
    /// A null message: rank `from` will send no more events before this raw time.
    NullMessage {
        from: usize,
        time: u64,
    },
}

impl Item<'_> {
    #[inline(always)]
    pub(crate) fn encoded_len(&self) -> usize {
        1 + match self {
            Self::Event(_, message) | Self::EventAfterPieces(_, message) => {
                size_of::<Envelope>() + message.bytes.len()
            }
            Self::Piece { bytes, .. } => size_of::<Serial>() + 2 * size_of::<u32>() + bytes.len(),
            Self::AntiMessage { .. } => size_of::<[u64; 3]>(),
            Self::NullMessage { .. } => size_of::<(usize, u64)>(),
        }
    }
}

/// The size that no packet of a model with such messages exceeds.
pub(crate) fn capacity(message_type: &MessageType) -> usize {
    USUAL_CAPACITY.max(size_of::<u64>() + 1 + size_of::<Envelope>() + message_type.size)
}

/// What a packet in a bundle takes beyond its bytes: its receiver and its length.
pub(crate) const LABEL_BYTES: usize = 2 * size_of::<u32>();

/// A batch of items from one rank to another. All ranks of a run use one message type in them.
/// Between [gateways](super::gateways) it is a *bundle* of such packets instead.
#[derive(Default)]
pub(crate) struct Packet {
    pub(crate) bytes: Vec<MaybeUninit<u8>>,
}

impl Packet {
    pub(crate) fn new(epoch: u64, room: usize) -> Self {
        let bytes = Vec::with_capacity(room);
        let mut packet = Self { bytes };
        packet.write(epoch);
        packet
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, item: Item<'_>) {
        self.bytes.reserve(item.encoded_len());
        match item {
            Item::Event(envelope, message) => {
                self.write(EVENT);
                self.write(envelope);
                self.bytes.extend_from_slice(message.bytes);
            }
            Item::Piece {
                serial,
                left,
                bytes,
            } => {
                self.write(PIECE);
                self.write(serial);
                self.write(left);
                self.write_bytes(bytes);
            }
            Item::EventAfterPieces(envelope, message) => {
                self.write(EVENT_AFTER_PIECES);
                self.write(envelope);
                self.bytes.extend_from_slice(message.bytes);
            }
            Item::AntiMessage {
                serial,
                lp,
                earliest,
            } => {
                self.write(ANTI_MESSAGE);
                self.write([serial.0, lp, earliest]);
            }
            Item::NullMessage { from, time } => {
                self.write(NULL_MESSAGE);
                self.write((from, time));
            }
        }
    }

    /// Adds a packet for the rank `to` to this bundle.
    pub(super) fn enclose(&mut self, to: usize, packet: &Self) {
        self.write([to as u32, packet.bytes.len() as u32]);
        self.bytes.extend_from_slice(&packet.bytes);
    }

    /// The packets of this bundle, each with its receiver.
    pub(crate) fn enclosed(&self) -> impl Iterator<Item = (usize, Self)> {
        let mut rest = &self.bytes[..];
        std::iter::from_fn(move || {
            // SAFETY: a bundle comes from `enclose`, and this mirrors the write there.
            let [to, len]: [u32; 2] = (!rest.is_empty()).then(|| unsafe { read(&mut rest) })?;
            let bytes = take(&mut rest, len as usize).to_vec();
            Some((to as usize, Self { bytes }))
        })
    }

    fn write_bytes(&mut self, bytes: &[u8]) {
        self.write(bytes.len() as u32);
        // SAFETY: any byte is a valid `MaybeUninit<u8>`.
        let bytes = unsafe { std::slice::from_raw_parts(bytes.as_ptr().cast(), bytes.len()) };
        self.bytes.extend_from_slice(bytes);
    }

    #[inline(always)]
    fn write<V>(&mut self, value: V) {
        self.bytes.reserve(size_of::<V>());
        let len = self.bytes.len();
        // SAFETY: the room was just reserved, and any byte is a valid `MaybeUninit<u8>`.
        unsafe {
            let end = self.bytes.as_mut_ptr().add(len);
            end.cast::<V>().write_unaligned(value);
            self.bytes.set_len(len + size_of::<V>());
        }
    }

    /// Visits the items in order, and returns the epoch.
    #[inline]
    pub(crate) fn unpack<'p>(
        &'p self,
        message_type: &MessageType,
        mut visit: impl FnMut(Item<'_>),
    ) -> u64 {
        let rest = &mut &self.bytes[..];
        let message = |rest: &mut &'p [_]| message_type.raw(take(rest, message_type.size));
        // SAFETY: a packet comes from `new` and `push`, in this program and with this message type, and
        // each read mirrors a write there. Lengths are checked, so nothing is read out of bounds.
        unsafe {
            let epoch = read(rest);
            while !rest.is_empty() {
                match read(rest) {
                    EVENT => visit(Item::Event(read(rest), message(rest))),
                    PIECE => visit(Item::Piece {
                        serial: read(rest),
                        left: read(rest),
                        bytes: read_bytes(rest),
                    }),
                    EVENT_AFTER_PIECES => visit(Item::EventAfterPieces(read(rest), message(rest))),
                    ANTI_MESSAGE => {
                        let [serial, lp, earliest] = read(rest);
                        visit(Item::AntiMessage {
                            serial: Serial(serial),
                            lp,
                            earliest,
                        });
                    }
                    tag => {
                        assert_eq!(tag, NULL_MESSAGE, "a packet is damaged");
                        let (from, time) = read(rest);
                        visit(Item::NullMessage { from, time });
                    }
                }
            }
            epoch
        }
    }
}

#[inline(always)]
fn take<'a>(rest: &mut &'a [MaybeUninit<u8>], len: usize) -> &'a [MaybeUninit<u8>] {
    rest.split_off(..len).expect("a packet is cut short")
}

/// # Safety
///
/// The next bytes must have been written as a `V`.
#[inline(always)]
unsafe fn read<V>(rest: &mut &[MaybeUninit<u8>]) -> V {
    let bytes = take(rest, size_of::<V>());
    // SAFETY: the caller's promise.
    unsafe { bytes.as_ptr().cast::<V>().read_unaligned() }
}

/// # Safety
///
/// The next bytes must be from `write_bytes`.
unsafe fn read_bytes<'a>(rest: &mut &'a [MaybeUninit<u8>]) -> &'a [u8] {
    // SAFETY: the caller's promise.
    unsafe {
        let len: u32 = read(rest);
        take(rest, len as usize).assume_init_ref()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::event::key::Key;
    use crate::event::message::AnyMessage;

    /// It has padding, and an alignment above the packet's.
    type Padded = (u8, Option<u128>);

    const PADDED: MessageType = MessageType::of::<Padded>();

    fn describe(item: &Item<'_>) -> String {
        match item {
            Item::Event(b, message) => {
                format!("{:?}", (b.key, b.lp, b.serial(), PADDED.describe(*message)))
            }
            Item::EventAfterPieces(b, message) => format!(
                "after pieces {:?}",
                (b.key, b.lp, b.serial(), PADDED.describe(*message))
            ),
            Item::Piece {
                serial,
                left,
                bytes,
            } => format!("{:?}", (serial, left, bytes)),
            Item::AntiMessage {
                serial,
                lp,
                earliest,
            } => format!("{:?}", (serial, lp, earliest)),
            Item::NullMessage { from, time } => format!("{:?}", (from, time)),
        }
    }

    proptest! {
        #[test]
        fn items_come_out_as_they_went_in(
            epoch: u64,
            inputs in prop::collection::vec(any::<(u8, [u64; 6], Padded, Vec<u8>)>(), 0..40),
        ) {
            let mut packet = Packet::new(epoch, 0);
            let (mut written, mut len) = (Vec::new(), size_of::<u64>());
            for (kind, [time, order, tie, sender, lp, serial], message, bytes) in inputs {
                let (key, serial) = (Key { time, order, tie, sender }, Serial(serial >> 2));
                let item = match kind % 5 {
                    0 => Item::Event(Envelope::new(key, lp).with_serial(serial), message.as_raw()),
                    1 => Item::AntiMessage { serial, lp, earliest: time },
                    2 => Item::NullMessage { from: lp as usize, time },
                    3 => Item::EventAfterPieces(Envelope::new(key, lp).with_serial(serial), message.as_raw()),
                    _ => Item::Piece { serial, left: lp as u32, bytes: &bytes },
                };
                written.push(describe(&item));
                len += item.encoded_len();
                packet.push(item);
            }
            let mut read = Vec::new();
            prop_assert_eq!(packet.unpack(&PADDED, |item| read.push(describe(&item))), epoch);
            prop_assert_eq!(read, written);
            prop_assert_eq!(packet.bytes.len(), len);
        }
    }
}
