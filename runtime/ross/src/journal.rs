//! What it takes to undo each event that may yet be rolled back. The places are used again.

use crate::c::nw_lp_marks;
use crate::course::Course;
use crate::events::Byte;

pub(crate) struct Note {
    /// What the LP had before the event.
    pub(crate) marks: nw_lp_marks,
    pub(crate) critical_path: u32,
    pub(crate) rare: Option<Box<Rare>>,
}

/// What few events do.
#[derive(Default)]
pub(crate) struct Rare {
    /// How many of its sends were for the end or later.
    pub(crate) beyond_end: u64,
    /// From `tw_snapshot_delta`.
    pub(crate) delta: Option<Box<[u8]>>,
    pub(crate) asks_for: Option<Box<Course>>,
    /// Whether no handler was called.
    pub(crate) is_skipped: bool,
    /// If its handler has called `tw_error`: with this line.
    pub(crate) last_words: Option<String>,
}

/// Each place has a note and `len` bytes, where `len` is the same in all calls.
#[derive(Default)]
pub(crate) struct Journal {
    notes: Vec<Note>,
    bytes: Vec<Byte>,
    free: Vec<usize>,
}

impl Journal {
    #[inline(always)]
    pub(crate) fn open(&mut self, note: Note, len: usize) -> usize {
        let Some(place) = self.free.pop() else {
            return self.grow(note, len);
        };
        // `close` has taken what was rare.
        std::mem::forget(std::mem::replace(self.note(place), note));
        place
    }

    #[cold]
    fn grow(&mut self, note: Note, len: usize) -> usize {
        self.notes.push(note);
        self.bytes.resize(self.notes.len() * len, Byte::uninit());
        self.notes.len() - 1
    }

    #[inline(always)]
    pub(crate) fn note(&mut self, place: usize) -> &mut Note {
        &mut self.notes[place]
    }

    #[inline(always)]
    pub(crate) fn saved(&mut self, place: usize, len: usize) -> &mut [Byte] {
        &mut self.bytes[place * len..][..len]
    }

    /// The note must have nothing rare.
    #[inline(always)]
    pub(crate) fn close(&mut self, place: usize) {
        self.free.push(place);
    }
}
