//! The random streams of a rank's LPs, other than each LP's first, which lies beside its state.
//!
//! Most models use one stream, and pay nothing for these. The others pay for a logged effect each time
//! that a speculative event takes one.

use super::Call;
use super::effects::Effect;
use crate::Rng;
use crate::random::Mark;

/// Its methods take an LP's index among those of the rank.
pub(crate) struct Streams {
    per_lp: usize,
    all: Vec<Rng>,
}

impl Streams {
    pub(super) fn new(streams_per_lp: usize) -> Self {
        Self {
            per_lp: streams_per_lp - 1,
            all: Vec::new(),
        }
    }

    pub(crate) fn reserve(&mut self, lps: usize) {
        self.all.reserve_exact(lps * self.per_lp);
    }

    /// Adds the streams of the next LP. `stream` gets their numbers, from 1.
    pub(crate) fn push(&mut self, stream: &mut dyn FnMut(usize) -> Rng) {
        self.all.extend((1..=self.per_lp).map(stream));
    }

    #[inline]
    pub(crate) fn of(&self, index: usize) -> &[Rng] {
        &self.all[index * self.per_lp..][..self.per_lp]
    }

    #[inline]
    pub(crate) fn of_mut(&mut self, index: usize) -> &mut [Rng] {
        &mut self.all[index * self.per_lp..][..self.per_lp]
    }

    /// Puts the last LP's streams in the place of this one's.
    pub(crate) fn swap_remove(&mut self, index: usize) {
        for stream in (index * self.per_lp..(index + 1) * self.per_lp).rev() {
            self.all.swap_remove(stream);
        }
    }

    pub(crate) fn swap(&mut self, index: usize, other: usize) {
        let per_lp = self.per_lp;
        (0..per_lp).for_each(|at| self.all.swap(index * per_lp + at, other * per_lp + at));
    }

    pub(crate) fn marks(&self, index: usize) -> Vec<Mark> {
        self.of(index).iter().map(Rng::mark).collect()
    }

    pub(crate) fn rewind(&mut self, index: usize, marks: &[Mark]) {
        for (stream, &mark) in self.of_mut(index).iter_mut().zip(marks) {
            stream.rewind(mark);
        }
    }
}

impl<'a> Call<'a> {
    /// The LP's stream with this number, which is not 0.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn extra_stream(mut self, stream: usize) -> &'a mut Rng {
        let per_lp = self.kernel.rules.streams_per_lp;
        assert!(
            stream < per_lp,
            "there is no stream {stream}: `streams_per_lp` is {per_lp}"
        );
        let index = stream - 1;
        if self.is_speculative {
            let mark = self.kernel.streams.of(self.index)[index].mark();
            self.log(Effect::Stream { index, mark });
        }
        &mut self.kernel.streams.of_mut(self.index)[index]
    }
}
