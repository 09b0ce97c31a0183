//! A rank's allocator for slots of one size. A slot is *out* with a user, *spare* (free, and still
//! resident) or *vacant* (free, with no memory behind it).
//!
//! Taking and returning a slot are a pop and a push, and nothing is counted per page. So it takes a
//! sort of the spare slots to find the pages that can go back to the system.

mod sort;
#[cfg(test)]
mod tests;

use std::ops::Range;

use crate::pages::{self, Advice, Paged, PagedVec, Sharing};
use crate::prefetch::prefetch_for_write;

/// Slots are fetched ahead of their use, as another core may have read them last, or this one long
/// ago. It goes in bursts of this many, so that their TLB misses overlap.
const BURST: usize = 8;
/// Vacant slots become spare this many bytes at a time.
const REFILL_BYTES: usize = 64 << 10;

/// The addresses of slots of one size. Each is *out* with a user, *spare* or *vacant*.
pub struct Stock {
    /// Spare slots, the last of which is the next to be taken.
    pub free: PagedVec<usize>,
    /// Spare slots from `boundary` on. They are used only when `free` runs out, so that their pages
    /// can empty.
    aside: PagedVec<usize>,
    boundary: usize,
    /// Runs of slots that were never used, or whose pages went back. The lowest is last.
    vacant: Vec<Range<usize>>,
    /// Where all slots lie, in ascending order.
    regions: Vec<Range<usize>>,
    /// Those out, and those in `free`.
    circulating: usize,
    slot_bytes: usize,
    sharing: Sharing,
    page: usize,
    /// The range for which huge pages were last requested.
    huge: Range<usize>,
}

impl Stock {
    /// A stock with no slots.
    pub fn new(slot_bytes: usize, sharing: Sharing) -> Self {
        Self {
            free: PagedVec::new_in(Paged),
            aside: PagedVec::new_in(Paged),
            boundary: usize::MAX,
            vacant: Vec::new(),
            regions: Vec::new(),
            circulating: 0,
            slot_bytes,
            sharing,
            page: pages::page_size(),
            huge: 0..0,
        }
    }

    /// Adds `slots` vacant slots, from `first` on.
    pub fn add_region(&mut self, first: usize, slots: usize) {
        let region = first..first + slots * self.slot_bytes;
        if !region.is_empty() {
            let place = self.vacant.partition_point(|run| run.start > first);
            self.vacant.insert(place, region.clone());
            let place = self.regions.partition_point(|other| other.start < first);
            self.regions.insert(place, region);
        }
    }

    /// How many slots are out.
    #[inline(always)]
    pub fn outstanding(&self) -> usize {
        self.circulating - self.free.len()
    }

    /// How many slots hold memory and no value.
    #[inline]
    pub fn spare(&self) -> usize {
        self.free.len() + self.aside.len()
    }

    /// Takes a slot from `free`.
    #[inline(always)]
    pub fn take(&mut self) -> Option<usize> {
        let len = self.free.len();
        if len.is_multiple_of(BURST) && len >= 2 * BURST {
            let next_burst = &self.free[len - 2 * BURST..][..BURST];
            next_burst.iter().copied().for_each(prefetch_for_write);
        }
        self.free.pop()
    }

    /// Takes back slots that were out.
    #[inline]
    pub fn take_back(&mut self, slots: &[usize]) {
        if self.boundary == usize::MAX {
            // `extend` would test the capacity for each one.
            let len = self.free.len();
            self.free.resize(len + slots.len(), 0);
            self.free[len..].copy_from_slice(slots);
        } else {
            slots.iter().for_each(|&slot| self.file(slot));
        }
    }

    fn file(&mut self, slot: usize) {
        if slot < self.boundary {
            self.free.push(slot);
        } else {
            self.aside.push(slot);
            self.circulating -= 1;
        }
    }

    /// Fills `free`, which has run out: with the slots that were set aside, or else with up to `most`
    /// vacant ones. Returns `false` if there are none.
    #[cold]
    pub fn refill(&mut self, most: usize) -> bool {
        self.end_setting_aside();
        if !self.free.is_empty() {
            return true;
        }
        let Some(run) = self.vacant.pop() else {
            return false;
        };
        let slots = (run.len().min(REFILL_BYTES).div_ceil(self.slot_bytes)).min(most);
        let end = run.start + slots * self.slot_bytes;
        self.ask_for_huge_pages(&run, end);
        let addresses = (run.start..end).step_by(self.slot_bytes);
        self.free.extend(addresses.rev());
        self.circulating += slots;
        self.vacant.extend((end < run.end).then_some(end..run.end));
        slots > 0
    }

    fn end_setting_aside(&mut self) {
        self.boundary = usize::MAX;
        self.circulating += self.aside.len();
        if self.aside.len() > self.free.len() {
            std::mem::swap(&mut self.aside, &mut self.free);
        }
        let fewer = std::mem::replace(&mut self.aside, PagedVec::new_in(Paged));
        self.free.extend(fewer);
    }

    /// `run` is the lowest vacant one, and is about to be used up to `end`.
    fn ask_for_huge_pages(&mut self, run: &Range<usize>, end: usize) {
        let Some(size) = pages::huge_page_for(self.circulating * self.slot_bytes) else {
            return;
        };
        let region = &self.regions[self.regions.partition_point(|region| region.end < end)];
        let holeless = pages::whole(&(region.start..run.end.min(region.end)), size);
        let page = end.saturating_sub(1) / size * size;
        if self.huge.contains(&page) || !holeless.contains(&page) {
            return;
        }
        if self.sharing == Sharing::Private {
            self.huge = holeless.clone();
            pages::advise(holeless, Advice::Huge);
            // A page that nothing has touched will be huge by itself.
            if page >= run.start {
                return;
            }
        } else {
            self.huge = page..page + size;
        }
        pages::make_huge(page..page + size);
    }

    /// Of the slots that hold memory, sets aside all but the lowest `slots`, now or as they come back.
    /// Returns the address from which they are set aside.
    pub fn set_aside_beyond(&mut self, slots: usize) -> usize {
        self.end_setting_aside();
        let (mut bytes, mut vacant) =
            (slots * self.slot_bytes, self.vacant.iter().rev().peekable());
        let mut address = 0;
        for region in &self.regions {
            address = address.max(region.start);
            while address < region.end && bytes > 0 {
                if let Some(run) = vacant.next_if(|run| run.start == address) {
                    address = run.end;
                    continue;
                }
                let end = vacant.peek().map_or(usize::MAX, |run| run.start);
                let step = bytes.min(end.min(region.end) - address);
                (address, bytes) = (address + step, bytes - step);
            }
            if bytes == 0 {
                break;
            }
        }
        self.boundary = address;
        self.free.retain(|&slot| {
            self.aside.extend((slot >= address).then_some(slot));
            slot < address
        });
        self.circulating -= self.aside.len();
        address
    }

    /// Returns to the system every page that has no slot out.
    ///
    /// # Safety
    ///
    /// The regions must be the caller's memory, and each spare slot must be one of theirs that
    /// nothing uses.
    pub unsafe fn sweep(&mut self) {
        self.end_setting_aside();
        let out = self.outstanding();
        let mut spare = std::mem::replace(&mut self.free, PagedVec::new_in(Paged));
        sort::sort_addresses(&mut spare);
        let mut spare = spare.into_iter().peekable();
        let mut vacant = std::mem::take(&mut self.vacant)
            .into_iter()
            .rev()
            .peekable();
        let mut holes_from = usize::MAX;
        loop {
            let starts = [spare.peek(), vacant.peek().map(|run| &run.start)];
            let Some(&start) = starts.into_iter().flatten().min() else {
                break;
            };
            let (mut end, mut holds_memory) = (start, false);
            loop {
                if spare.next_if_eq(&end).is_some() {
                    (end, holds_memory) = (end + self.slot_bytes, true);
                } else if let Some(run) = vacant.next_if(|run| run.start == end) {
                    end = run.end;
                } else {
                    break;
                }
            }
            if !holds_memory {
                self.vacant.push(start..end);
            } else if let Some(pages) = self.vacate(start..end) {
                holes_from = holes_from.min(pages.start);
                // SAFETY: all slots on these pages are spare or vacant.
                unsafe { pages::give_back(pages, self.sharing) };
            }
        }
        self.vacant.reverse();
        self.free.reverse();
        self.circulating = out + self.free.len();
        self.keep_holes(holes_from);
    }

    /// Files a run of unused slots as vacant where it has whole pages, and returns those.
    fn vacate(&mut self, run: Range<usize>) -> Option<Range<usize>> {
        let (pages, size) = (pages::whole(&run, self.page), self.slot_bytes);
        if pages.is_empty() {
            self.free.extend(run.step_by(size));
            return None;
        }
        let start = pages.start - (pages.start - run.start) % size;
        let end = pages.end + (run.end - pages.end) % size;
        self.free.extend((run.start..start).step_by(size));
        self.free.extend((end..run.end).step_by(size));
        self.vacant.push(start..end);
        Some(pages)
    }

    /// Left to itself, the kernel would in time fill the holes to make huge pages again.
    fn keep_holes(&mut self, from: usize) {
        self.huge = 0..0;
        if self.sharing == Sharing::Private {
            for region in self.regions.iter().filter(|region| region.end > from) {
                pages::advise(region.start.max(from)..region.end, Advice::NotHuge);
            }
        }
    }
}
