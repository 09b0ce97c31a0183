//! The undo record of one event: a stack of closures, packed into words.
//!
//! An entry is the closure's captures, and then a function that knows their type. The first few lie
//! in the record itself. The rest, and any that own memory, go to a buffer that is used again.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};

type Word = MaybeUninit<*const ()>;

/// Takes the closure that ends at the pointer, runs it on the state or drops it, and returns how
/// many words it took up.
type Take<S> = unsafe fn(*const Word, Option<&mut S>) -> usize;

const INLINE_WORDS: usize = 10;
const MOST_SPARE_BUFFERS: usize = 4096;
const MOST_SPARE_WORDS: usize = 128;

/// The bit of [`Recorder::saved`] that stands for the whole state.
pub(super) const WHOLE: u64 = 1 << 63;

/// Boxed, so that an unused one is a single word of the record.
#[derive(Default)]
struct Buffer(Vec<Word>);

thread_local! {
    #[allow(clippy::vec_box)]
    static SPARE: RefCell<Vec<Box<Buffer>>> = const { RefCell::new(Vec::new()) };
}

const fn words_of<F>() -> usize {
    size_of::<F>().div_ceil(size_of::<Word>())
}

/// # Safety
///
/// `room` must have space for `words_of::<F>() + 1` words.
#[inline(always)]
unsafe fn write<S, F: FnOnce(&mut S)>(room: *mut Word, entry: F) {
    unsafe fn take<S, F: FnOnce(&mut S)>(end: *const Word, state: Option<&mut S>) -> usize {
        // SAFETY: `write` put an `F` just before this function, and each entry is taken once.
        let entry = unsafe { end.sub(words_of::<F>()).cast::<F>().read_unaligned() };
        if let Some(state) = state {
            entry(state);
        }
        words_of::<F>()
    }
    // SAFETY: the caller gives the room, and a word has the layout of a function pointer.
    unsafe {
        room.cast::<F>().write_unaligned(entry);
        let last = room.add(words_of::<F>());
        last.cast::<Take<S>>().write(take::<S, F>);
    }
}

/// Takes every entry, the latest first. A panic leaks the rest.
///
/// # Safety
///
/// `words` must hold whole entries for `S`, which are never taken again.
#[inline]
unsafe fn take_all<S>(words: &[Word], mut state: Option<&mut S>) {
    let mut left = words.len();
    while left > 0 {
        left -= 1;
        // SAFETY: the entries are whole, so `left` is at the last word of one.
        left -= unsafe {
            let last = words.as_ptr().add(left);
            last.cast::<Take<S>>().read()(last, state.as_deref_mut())
        };
    }
}

/// The entries that come after the inline ones. The buffer holds whole entries for `S`.
struct Spill<S>(Option<Box<Buffer>>, PhantomData<fn(&mut S)>);

impl<S> Spill<S> {
    #[inline(never)]
    fn push<F: FnOnce(&mut S)>(buffer: Option<Box<Buffer>>, entry: F) -> Box<Buffer> {
        let spare = || SPARE.try_with(|spare| spare.borrow_mut().pop()).ok()?;
        let mut buffer = buffer.or_else(spare).unwrap_or_default();
        let start = buffer.0.len();
        buffer.0.resize(start + words_of::<F>() + 1, Word::uninit());
        // SAFETY: the room was just made.
        unsafe { write(buffer.0[start..].as_mut_ptr(), entry) };
        buffer
    }

    #[inline(always)]
    fn empty(&mut self, state: Option<&mut S>) {
        #[inline(never)]
        fn empty<S>(mut buffer: Box<Buffer>, state: Option<&mut S>) {
            // SAFETY: the buffer is a `Spill<S>`'s, and is cleared or freed next.
            unsafe { take_all(&buffer.0, state) };
            buffer.0.clear();
            let _ = SPARE.try_with(|spare| {
                let mut spare = spare.borrow_mut();
                if spare.len() < MOST_SPARE_BUFFERS && buffer.0.capacity() <= MOST_SPARE_WORDS {
                    spare.push(buffer);
                }
            });
        }
        if let Some(buffer) = self.0.take() {
            empty(buffer, state);
        }
    }
}

impl<S> Drop for Spill<S> {
    #[inline(always)]
    fn drop(&mut self) {
        self.empty(None);
    }
}

/// What it takes to restore a state of type `S`.
pub struct Undo<S> {
    /// The first `used` hold whole entries, of which none needs dropping.
    inline: [Word; INLINE_WORDS],
    used: usize,
    spill: Spill<S>,
}

impl<S> Undo<S> {
    /// Takes the event back.
    #[inline]
    pub fn apply(mut self, state: &mut S) {
        self.spill.empty(Some(state));
        // SAFETY: see the field; `self` ends here.
        unsafe { take_all(&self.inline[..self.used], Some(state)) };
    }

    #[inline(always)]
    fn push<F: FnOnce(&mut S) + 'static>(&mut self, entry: F) {
        let end = self.used + words_of::<F>() + 1;
        if !mem::needs_drop::<F>() && end <= INLINE_WORDS && self.spill.0.is_none() {
            // SAFETY: the room ends at `end`, which is in bounds.
            unsafe { write(self.inline.as_mut_ptr().add(self.used), entry) };
            self.used = end;
        } else {
            self.spill.0 = Some(Spill::push(self.spill.0.take(), entry));
        }
    }
}

/// Gathers an [`Undo`] while a handler runs. It is shared, as the handler's closures record too.
pub struct Recorder<S> {
    undo: RefCell<Undo<S>>,
    /// A bit for each field that has been saved in full, so that its later changes need no entry.
    /// Entries for its parts may thus run on a value that they do not expect: they must not panic.
    saved: Cell<u64>,
}

impl<S> Recorder<S> {
    /// One that records nothing unless it `is_wanted`.
    #[inline(always)]
    pub fn new(is_wanted: bool) -> Self {
        Self {
            undo: RefCell::new(Undo {
                inline: [Word::uninit(); INLINE_WORDS],
                used: 0,
                spill: Spill(None, PhantomData),
            }),
            saved: Cell::new(if is_wanted { 0 } else { WHOLE }),
        }
    }

    /// What was recorded.
    #[inline(always)]
    pub fn finish(self) -> Undo<S> {
        self.undo.into_inner()
    }

    /// Whether a change to the field with this bit, or with none, needs an entry.
    #[inline(always)]
    pub(super) fn wants(&self, field: u64) -> bool {
        self.saved.get() & (field | WHOLE) == 0
    }

    #[inline(always)]
    pub(super) fn note_saved(&self, field: u64) {
        self.saved.set(self.saved.get() | field);
    }

    #[inline(always)]
    pub(super) fn push(&self, entry: impl FnOnce(&mut S) + 'static) {
        self.undo.borrow_mut().push(entry);
    }
}
