//! Writes the rows that the ranks have released, so that the files are those of a sequential run.
//!
//! The rows are split by key among the *writers*, which are the ranks of rank 0's node. Each merges its
//! part, and they then append in turn. So the work is shared, and a file is the start of the whole at every
//! moment. Only rank 0 writes a pipe, a few rows, and rows that may call for a header.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use nodewarp_shmpool::__private::meter::{Access, note};

use super::layout::Layout;
use super::world::World;
use crate::Error;
use crate::engine::Rank;
use crate::event::key::Key;
use crate::gvt::board::Words;
use crate::output::file::{FileIdentity, OutputFile};
use crate::output::run::{put_key, take_key};

/// A writer gets at least about this much. The test cluster's small runs should have several too.
const LEAST_PART_BYTES: usize = if cfg!(test) { 100 } else { 32 << 10 };
/// The writers may be threads of one process, which can have only so many files open.
const MOST_HANDLES: usize = 256;
/// MPI cannot send much more at once.
const MOST_BLOCK_BYTES: usize = 1 << 30;
/// Each writer's word has a pair of cache lines.
const STRIDE: usize = 16;
/// In a writer's word: one before it has failed.
const FAILED: u64 = u64::MAX;

/// What a rank bids to lead a meeting. The least bid wins, and has its rank in these low bits.
const RANK_BITS: u32 = 24;
const HAS_FAILED: u64 = 0;
const HAS_NEW_KIND: u64 = 1;
const HAS_NOTHING: u64 = u64::MAX >> RANK_BITS;

pub(super) struct Writers {
    /// In the order in which they write. The first is rank 0.
    ranks: Vec<usize>,
    /// On their node: for each writer, the number of the last meeting in which its turn has come.
    turns: Option<Words>,
    meetings: u64,
    has_failed: bool,
}

impl Writers {
    /// Rank 0 has the `files`, and the other writers get them too.
    pub(super) fn find(world: &dyn World, layout: &Layout, files: &mut Vec<OutputFile>) -> Self {
        let (identities, (mut ranks, most)): (Option<Vec<FileIdentity>>, (Vec<usize>, usize)) =
            world.decide(|| {
                let most = MOST_HANDLES / files.len().max(1);
                (
                    files.iter().map(OutputFile::identity).collect(),
                    (layout.ranks.clone(), most.max(1)),
                )
            });
        let identities = identities.filter(|_| layout.ranks == ranks);
        let turns = (identities.as_ref()).and_then(|_| {
            let seats = Vec::from_iter(0..ranks.len());
            world.on_node().words(&seats, ranks.len() * STRIDE).ok()
        });
        let is_on_node = layout.ranks == ranks;
        ranks.truncate(most);
        let joins = ranks[1..].contains(&world.rank());
        let join = |identity| OutputFile::join("--output", identity);
        let joined: Option<Vec<_>> =
            (identities.as_ref().filter(|_| joins)).and_then(|all| all.iter().map(join).collect());
        let is_ready = !is_on_node || turns.is_some() && (joined.is_some() || !joins);
        match world.first_where(!is_ready) {
            Some(_) => ranks.truncate(1),
            None => files.extend(joined.into_iter().flatten()),
        }
        Self {
            ranks,
            turns,
            meetings: 0,
            has_failed: false,
        }
    }

    /// All ranks must call this together. An error fails the run, and nothing more is written.
    pub(super) fn write(&mut self, rank: &mut Rank, world: &dyn World) {
        self.meetings += 1;
        let splitters = self.agree_on_splitters(rank, world);
        let parts = rank
            .records()
            .deal(splitters.as_deref().unwrap_or_default());
        let Some(splitters) = splitters else {
            return;
        };
        let mut for_ranks = vec![Vec::new(); world.size()];
        for (&writer, part) in self.ranks.iter().zip(parts) {
            for_ranks[writer] = match part.len() {
                1..=MOST_BLOCK_BYTES => vec![part],
                _ => part.chunks(MOST_BLOCK_BYTES).map(<[u8]>::to_vec).collect(),
            };
        }
        let dealt = world.swap_blocks(for_ranks).concat();
        let outcome = match self.ranks[..=splitters.len()].binary_search(&world.rank()) {
            Ok(_) if splitters.is_empty() => self.write_alone(rank, &dealt),
            Ok(place) => self.write_in_turn(rank, &dealt, (place, splitters.len() + 1), world),
            Err(_) => Ok(()),
        };
        if let Err(error) = outcome {
            self.has_failed = true;
            rank.fail_to_write(error);
        }
    }

    /// Returns once all that was released is in the files, and rank 0 knows their lengths. Every rank fails
    /// if a writer has.
    pub(super) fn finish_for_pause(&self, rank: &mut Rank, world: &dyn World) {
        let error = rank.error().filter(|_| self.has_failed);
        let outcome = world
            .agree(error.map_or(Ok(()), Err))
            .and_then(|()| self.catch_up(&mut rank.files().lock()));
        outcome.unwrap_or_else(|error| rank.fail_to_write(error));
    }

    /// The keys at which one writer's rows end and the next one's begin, from the rank that has the most.
    /// `None` if nothing is to be written.
    fn agree_on_splitters(&self, rank: &mut Rank, world: &dyn World) -> Option<Vec<Key>> {
        let records = rank.records();
        let bid = match records.released_bytes() as u64 {
            _ if self.has_failed => HAS_FAILED,
            _ if records.has_new_kind() => HAS_NEW_KIND,
            bytes => HAS_NOTHING - bytes.min(u32::MAX.into()),
        };
        let least = world.least(bid << RANK_BITS | world.rank() as u64);
        let (bid, leader) = (least >> RANK_BITS, (least % (1 << RANK_BITS)) as usize);
        let parts = match bid {
            HAS_FAILED | HAS_NOTHING => return None,
            HAS_NEW_KIND => 1,
            _ => ((HAS_NOTHING - bid) as usize * world.size() / LEAST_PART_BYTES)
                .min(self.ranks.len()),
        };
        let mut bytes = Vec::new();
        if parts > 1 {
            if world.rank() == leader {
                (records.run().splitters(parts)).for_each(|key| put_key(key, &mut bytes));
            }
            bytes = world.broadcast_bytes(leader, bytes);
        }
        let mut rest = &bytes[..];
        Some(Vec::from_iter((1..parts).map(|_| take_key(&mut rest))))
    }

    fn catch_up(&self, files: &mut [OutputFile]) -> Result<(), Error> {
        match self.ranks.len() {
            1 => Ok(()),
            _ => files.iter_mut().try_for_each(OutputFile::catch_up),
        }
    }

    fn write_alone(&self, rank: &mut Rank, dealt: &[u8]) -> Result<(), Error> {
        let files = rank.files();
        let files = &mut *files.lock();
        self.catch_up(files)?;
        rank.records().write_dealt(dealt, files)?;
        (files.iter_mut().try_for_each(OutputFile::flush)).inspect_err(|_| files.clear())
    }

    /// The rank has this `place` among so many `writers`.
    fn write_in_turn(
        &self,
        rank: &mut Rank,
        dealt: &[u8],
        (place, writers): (usize, usize),
        world: &dyn World,
    ) -> Result<(), Error> {
        let texts = rank.records().texts_of(dealt);
        let turn = if place == 0 {
            self.meetings
        } else {
            self.await_turn(place, world)
        };
        let files = rank.files();
        let files = &mut *files.lock();
        let append = |(file, text): (&mut OutputFile, &Vec<u8>)| {
            file.catch_up()?;
            file.write(text)?;
            file.flush()
        };
        let mut wanted = files
            .iter_mut()
            .zip(&texts)
            .filter(|(_, text)| turn != FAILED && !text.is_empty());
        let outcome = wanted.try_for_each(append).inspect_err(|_| files.clear());
        let next = self.turn_of((place + 1) % writers, Access::Store);
        next.store(if outcome.is_ok() { turn } else { FAILED }, Release);
        // Rank 0 keeps its files locked until all are through, which tells its watchdog that rows are being written.
        if place == 0 {
            self.await_turn(place, world);
        }
        outcome
    }

    /// Returns the number of this meeting, or [`FAILED`].
    fn await_turn(&self, place: usize, world: &dyn World) -> u64 {
        loop {
            // Ordering: pairs with the Release in `write_in_turn`, so that the appends come in that order.
            let turn = self.turn_of(place, Access::Load).load(Acquire);
            if turn >= self.meetings {
                return turn;
            }
            world.linger();
        }
    }

    fn turn_of(&self, place: usize, access: Access) -> &AtomicU64 {
        let words = self.turns.as_deref().expect("writers share words").as_ref();
        note(access, &words[place * STRIDE]);
        &words[place * STRIDE]
    }
}
