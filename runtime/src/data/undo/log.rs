//! The undo record of one event: a stack of closures, packed into words.
//!
//! An entry is the closure's captures, and then a function that knows their type. The first few lie
//! in the record itself. The rest, and any that own memory, go to a buffer that is used again.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
use std::time::Instant;

type Word = MaybeUninit<*const ()>;

/// Takes the closure that ends at the pointer, runs it on the state or drops it, and returns how
/// many words it took up.
type Take<S> = unsafe fn(*const Word, Option<&mut S>) -> usize;

const INLINE_WORDS: usize = 10;
const MOST_SPARE_BUFFERS: usize = 4096;
const MOST_SPARE_WORDS: usize = 128;

/// Plain data of more bytes may be slow to copy, as may anything that owns memory.
const SMALL_BYTES: usize = 1024;
/// One such copy in this many is timed, and so is each copy that follows a slow one.
const COPIES_PER_SAMPLE: u32 = 19;
const SLOW_NANOS: u32 = 1000;

/// The bit of [`Recorder::saved`] that stands for the whole state.
pub(super) const WHOLE: u64 = 1 << 63;

/// Entries that did not fit inline. It is used boxed, so that it adds only one word to a record.
#[derive(Default)]
struct Buffer(Vec<Word>);

thread_local! {
    #[allow(clippy::vec_box)]
    static SPARE: RefCell<Vec<Box<Buffer>>> = const { RefCell::new(Vec::new()) };
    /// How many copies are left until one is timed, and how many that one stands for.
    static SAMPLE: Cell<(u32, u32)> = const { Cell::new((1, 1)) };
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
    used: u32,
    nanos_of_copies: u32,
    spill: Spill<S>,
}

impl<S> Undo<S> {
    /// Takes the event back.
    #[inline]
    pub fn apply(mut self, state: &mut S) {
        self.spill.empty(Some(state));
        // SAFETY: see the field; `self` ends here.
        unsafe { take_all(&self.inline[..self.used as usize], Some(state)) };
    }

    /// The estimated time of the copies since the last timed one, if this record timed a slow copy.
    /// Otherwise 0.
    #[inline(always)]
    pub fn nanos_of_copies(&self) -> u32 {
        self.nanos_of_copies
    }

    #[inline(always)]
    fn push<F: FnOnce(&mut S) + 'static>(&mut self, entry: F) {
        let end = self.used as usize + words_of::<F>() + 1;
        if !mem::needs_drop::<F>() && end <= INLINE_WORDS && self.spill.0.is_none() {
            // SAFETY: the room ends at `end`, which is in bounds.
            unsafe { write(self.inline.as_mut_ptr().add(self.used as usize), entry) };
            self.used = end as u32;
        } else {
            self.spill.0 = Some(Spill::push(self.spill.0.take(), entry));
        }
    }
}

/// The present time, if the next copy is to be timed.
#[inline]
fn start_sample() -> Option<Instant> {
    let (left, stands_for) = SAMPLE.get();
    SAMPLE.set((left.saturating_sub(1), stands_for));
    (left <= 1).then(Instant::now)
}

/// Ends the timing of a copy. If it was slow, returns the estimated nanoseconds of all copies since
/// the last timed one, and otherwise 0.
#[cold]
fn end_sample(start: Instant) -> u32 {
    let nanos = u32::try_from(start.elapsed().as_nanos()).unwrap_or(u32::MAX);
    let is_slow = nanos >= SLOW_NANOS;
    let next = if is_slow { 1 } else { COPIES_PER_SAMPLE };
    let (_, stands_for) = SAMPLE.replace((next, next));
    nanos.saturating_mul(stands_for) * u32::from(is_slow)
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
                nanos_of_copies: 0,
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

    /// Clones a part of the state. A sample is timed, so that the engine can tell when saving the
    /// whole state now and then would be cheaper.
    #[inline(always)]
    pub(super) fn copy<T: Clone>(&self, value: &T) -> T {
        let may_be_slow = const { mem::needs_drop::<T>() || size_of::<T>() > SMALL_BYTES };
        let start = may_be_slow.then(start_sample).flatten();
        let copy = value.clone();
        if let Some(start) = start {
            let total = &mut self.undo.borrow_mut().nanos_of_copies;
            *total = total.saturating_add(end_sample(start));
        }
        copy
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
