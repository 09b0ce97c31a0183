//! What it takes to undo each event that may yet be rolled back. The places are used again.

use crate::events::Byte;

#[derive(Default)]
pub(crate) struct Note {
    /// The time of the LP's event before it.
    pub(crate) previous: f64,
    /// How many of its sends were for the end or later.
    pub(crate) beyond_end: u64,
    pub(crate) rare: Option<Box<Rare>>,
}

pub(crate) enum Rare {
    /// From `tw_snapshot_delta`.
    Delta(Box<[u8]>),
    /// Its handler called `tw_error`, with this line.
    Broken(String),
    /// No handler was called.
    Skipped,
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
    pub(crate) fn open(&mut self, len: usize) -> usize {
        self.free.pop().unwrap_or_else(|| self.grow(len))
    }

    #[cold]
    fn grow(&mut self, len: usize) -> usize {
        self.notes.push(Note::default());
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

    #[inline(always)]
    pub(crate) fn close(&mut self, place: usize) {
        self.free.push(place);
    }
}
