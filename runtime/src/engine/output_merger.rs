//! Takes committed rows to the output files, which rank 0 has.
//!
//! After each GVT round a rank sends rank 0 the rows that have become final. A settled round shows that
//! all that was sent two rounds earlier has arrived, so rank 0 can merge and write the rows up to there.

use super::failure::{Failure, Fallible};
use crate::Error;
use crate::event::key::{Key, Stamp};
use crate::kernel::Kernel;
use crate::output::Records;
use crate::output::file::{OutputFile, SharedFiles, close_all};

pub(super) struct OutputMerger {
    is_root: bool,
    is_alone: bool,
    files: SharedFiles,
    /// The keys below which all ranks had sent their rows, one and two rounds ago.
    shipped_below: [Key; 2],
}

impl OutputMerger {
    pub(super) fn new(rank: usize, ranks: usize, files: Vec<OutputFile>) -> Self {
        Self {
            is_root: rank == 0,
            is_alone: ranks == 1,
            files: SharedFiles::new(files.into()),
            shipped_below: [Key::least_at(Stamp::ZERO); 2],
        }
    }

    /// Acts on a round's result, after which the rows below `final_below` are final. Rank 0
    /// `may_write` only if the round is settled.
    pub(super) fn pass_on(
        &mut self,
        kernel: &mut Kernel,
        final_below: Key,
        may_write: bool,
    ) -> Fallible {
        let [last, arrived_below] = self.shipped_below;
        self.shipped_below = [final_below, last];
        let Kernel {
            records, router, ..
        } = kernel;
        if !self.is_root {
            records.ship(final_below, |key, bytes| router.send_rows(key, bytes));
        } else if may_write {
            let below = if self.is_alone {
                final_below
            } else {
                arrived_below
            };
            records
                .write(below, &mut self.files.lock())
                .map_err(Failure::everywhere)?;
        }
        Ok(())
    }

    /// On rank 0 during a pause, when all rows that were sent have arrived: writes those below `bound`,
    /// and returns once they are saved.
    pub(super) fn write_arrived(&mut self, records: &mut Records, bound: Key) -> Result<(), Error> {
        debug_assert!(self.is_root);
        let mut files = self.files.lock();
        records.write(bound.min(self.shipped_below[0]), &mut files)?;
        files.iter_mut().try_for_each(OutputFile::save)
    }

    pub(super) fn files(&self) -> SharedFiles {
        self.files.clone()
    }

    pub(super) fn close(&mut self) -> Fallible {
        close_all(&mut self.files.lock()).map_err(Failure::everywhere)
    }
}
