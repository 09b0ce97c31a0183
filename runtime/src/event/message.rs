//! A model's messages, for code that is compiled once and knows only their size.
//!
//! A run has one message type. Every [`RawMessage`] in it is a value of that type, and every slot has
//! room for one. The `unsafe` code that reads and writes slots rests on that. It holds because a rank's
//! kernel and its LPs are built from the same model, and ranks compare their models at set-up.

use std::any::TypeId;
use std::mem::MaybeUninit;

use crate::Message;

/// What the engine knows of the message type.
#[derive(Clone, Copy)]
pub(crate) struct MessageType {
    pub(crate) id: TypeId,
    pub(crate) size: usize,
    pub(crate) align: usize,
    is_same: unsafe fn(RawMessage, RawMessage) -> bool,
    describe: unsafe fn(RawMessage) -> String,
}

impl MessageType {
    pub(crate) const fn of<P: Message>() -> Self {
        Self {
            id: TypeId::of::<P>(),
            size: size_of::<P>(),
            align: align_of::<P>(),
            // SAFETY: they are called only with the run's messages, which are of type `P`.
            is_same: |a, b| unsafe { a.read::<P>().__is_same(&b.read()) },
            // SAFETY: as above.
            describe: |message| format!("{:?}", unsafe { message.read::<P>() }),
        }
    }

    /// Takes `bytes` for a message. They need not be aligned.
    #[inline(always)]
    pub(crate) fn raw<'a>(&self, bytes: &'a [MaybeUninit<u8>]) -> RawMessage<'a> {
        RawMessage {
            bytes,
            align: self.align,
        }
    }

    /// Whether no handler could tell the two apart.
    pub(crate) fn is_same(&self, a: RawMessage, b: RawMessage) -> bool {
        // SAFETY: a run has one message type.
        unsafe { (self.is_same)(a, b) }
    }

    /// The message's `Debug` text.
    pub(crate) fn describe(&self, message: RawMessage) -> String {
        // SAFETY: a run has one message type.
        unsafe { (self.describe)(message) }
    }
}

/// The bytes of a message. Some may be padding, and so uninitialised.
#[derive(Clone, Copy)]
pub(crate) struct RawMessage<'a> {
    pub(crate) bytes: &'a [MaybeUninit<u8>],
    pub(crate) align: usize,
}

impl RawMessage<'_> {
    /// For a slot whose message is never read.
    pub(crate) const NONE: Self = Self {
        bytes: &[],
        align: 1,
    };

    /// # Safety
    ///
    /// `P` must be the run's message type.
    pub(crate) unsafe fn read<P: Message>(self) -> P {
        assert_eq!(self.bytes.len(), size_of::<P>());
        // SAFETY: the caller's promise.
        unsafe { self.bytes.as_ptr().cast::<P>().read_unaligned() }
    }
}

/// A message that can be sent: the value itself, which a handler's send writes straight from its
/// registers, or its bytes.
pub(crate) trait AnyMessage: Copy {
    fn align(&self) -> usize;

    fn as_raw(&self) -> RawMessage<'_>;

    /// # Safety
    ///
    /// There must be room for the message at `place`, which need not be aligned.
    unsafe fn write_to(self, place: *mut u8);
}

impl<P: Message> AnyMessage for P {
    #[inline(always)]
    fn align(&self) -> usize {
        align_of::<P>()
    }

    #[inline(always)]
    fn as_raw(&self) -> RawMessage<'_> {
        // SAFETY: any byte is a valid `MaybeUninit<u8>`.
        let bytes =
            unsafe { std::slice::from_raw_parts(std::ptr::from_ref(self).cast(), size_of::<P>()) };
        RawMessage {
            bytes,
            align: align_of::<P>(),
        }
    }

    #[inline(always)]
    unsafe fn write_to(self, place: *mut u8) {
        // SAFETY: the caller's promise.
        unsafe { place.cast::<P>().write_unaligned(self) };
    }
}

impl AnyMessage for RawMessage<'_> {
    #[inline(always)]
    fn align(&self) -> usize {
        self.align
    }

    #[inline(always)]
    fn as_raw(&self) -> RawMessage<'_> {
        *self
    }

    #[inline(always)]
    unsafe fn write_to(self, place: *mut u8) {
        // SAFETY: the caller's promise.
        unsafe { place.copy_from_nonoverlapping(self.bytes.as_ptr().cast(), self.bytes.len()) };
    }
}

/// Keeps messages that are in no slot, such as those of timers, each under a number.
pub(crate) struct MessageSlab {
    pub(crate) message_type: MessageType,
    bytes: Vec<MaybeUninit<u8>>,
    /// The offsets in `bytes` that hold no message.
    free: Vec<usize>,
}

/// The only handle to a message in a [`MessageSlab`].
pub(crate) struct SlabPlace(usize);

impl MessageSlab {
    pub(crate) fn new(message_type: MessageType) -> Self {
        Self {
            message_type,
            bytes: Vec::new(),
            free: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, message: impl AnyMessage) -> SlabPlace {
        let offset = self.free.pop().unwrap_or_else(|| self.grow());
        // SAFETY: each offset is followed by room for the run's message type.
        unsafe { message.write_to(self.bytes.as_mut_ptr().add(offset).cast()) };
        SlabPlace(offset)
    }

    #[inline(never)]
    fn grow(&mut self) -> usize {
        let offset = self.bytes.len();
        self.bytes
            .resize(offset + self.message_type.size, MaybeUninit::uninit());
        offset
    }

    pub(crate) fn get(&self, place: &SlabPlace) -> RawMessage<'_> {
        self.message_type
            .raw(&self.bytes[place.0..][..self.message_type.size])
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, place: SlabPlace) {
        self.free.push(place.0);
    }

    /// Whether it has `len` messages in room for many more.
    pub(crate) fn is_sparse(&self, len: usize) -> bool {
        self.free.len() > 1024.max(4 * len)
    }

    /// Frees the spare room. `places` must be those of all its messages.
    pub(crate) fn compact<'a>(&mut self, places: impl Iterator<Item = &'a mut SlabPlace>) {
        let before = std::mem::replace(self, Self::new(self.message_type));
        places.for_each(|place| *place = self.insert(before.get(place)));
    }
}
