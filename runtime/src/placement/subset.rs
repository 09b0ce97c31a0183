//! A set of LP ids that finds each member's index through a bitmap with counts, without hashing.

/// Ids are covered by pages of this many words, and pages with no member take no room.
const PAGE_WORDS: usize = 64;
const PAGE_IDS: u64 = 64 * PAGE_WORDS as u64;

#[derive(Clone, Copy, Default)]
struct Word {
    /// A bit for each of 64 ids.
    members: u64,
    /// How many members come before them.
    before: usize,
}

pub(super) struct Subset {
    ids: Vec<u64>,
    /// Where each page starts in `words`, whose first page is the empty one.
    pages: Vec<usize>,
    words: Vec<Word>,
    /// Whether no word has a gap between its members.
    has_only_runs: bool,
}

impl Subset {
    /// `ids` must grow, and lie below `bound`.
    pub(super) fn new(ids: Vec<u64>, bound: u64) -> Self {
        let mut pages = vec![0; bound.div_ceil(PAGE_IDS) as usize];
        let mut words = vec![Word::default(); PAGE_WORDS];
        for (index, &id) in ids.iter().enumerate() {
            let page = &mut pages[(id / PAGE_IDS) as usize];
            if *page == 0 {
                *page = words.len();
                words.resize(*page + PAGE_WORDS, Word::default());
            }
            let word = &mut words[*page + (id % PAGE_IDS / 64) as usize];
            if word.members == 0 {
                word.before = index;
            }
            word.members |= 1 << (id % 64);
        }
        let is_run = |pair: &[u64]| pair[0] + 1 == pair[1] || pair[0] / 64 != pair[1] / 64;
        let has_only_runs = ids.windows(2).all(is_run);
        Self {
            ids,
            pages,
            words,
            has_only_runs,
        }
    }

    #[inline(always)]
    fn word(&self, id: u64) -> Word {
        self.words[self.pages[(id / PAGE_IDS) as usize] + (id % PAGE_IDS / 64) as usize]
    }

    #[inline(always)]
    pub(super) fn has(&self, id: u64) -> bool {
        self.word(id).members >> (id % 64) & 1 == 1
    }

    /// The number of a member, or `usize::MAX` for any other id.
    #[inline(always)]
    pub(super) fn index_of(&self, id: u64) -> usize {
        let (Word { members, before }, bit) = (self.word(id), id as u32 % 64);
        if members >> bit & 1 == 0 {
            return usize::MAX;
        }
        // Avoid counting bits where possible: it takes a dozen instructions unless the build
        // targets a processor that has one for it.
        let earlier = match self.has_only_runs {
            true => bit - members.trailing_zeros(),
            false => (members & ((1 << bit) - 1)).count_ones(),
        };
        before + earlier as usize
    }

    pub(super) fn id_at(&self, index: usize) -> u64 {
        self.ids[index]
    }
}
