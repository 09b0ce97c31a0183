//! The collective calls of ranks that share one process, built on a single way to exchange values.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;

use nodewarp_shmpool::__private::Piece;
use nodewarp_shmpool::{Layout, Plain, Pool};
use parking_lot::Mutex;

use super::world::{Collectives, Shared, SharedPool, givers};
use crate::event::store::Envelope;
use crate::gvt::board::Words;
use crate::gvt::{self};

pub(crate) type Offer = Arc<dyn Any + Send + Sync>;

pub(crate) trait InProcess: Sized {
    /// This rank, and how many there are.
    fn place(&self) -> (usize, usize);

    /// Waits for an offer from every rank, and returns them all, by rank.
    fn exchange_offers(&self, offer: Offer) -> Arc<[Offer]>;

    /// A world may change the layout of its pools of `T`.
    fn adjust<T: 'static>(&self, layout: Layout) -> Layout {
        layout
    }

    /// Between processes, this rank would now send or receive a message of so many `bytes`.
    fn note_message(&self, _peer: usize, _bytes: usize) {}

    /// This rank is about to read what it has gathered.
    fn note_gathered(&self, _all: &[Vec<u8>]) {}

    fn exchange<T: Send + Sync + 'static>(&self, value: T) -> Offers<T> {
        Offers(self.exchange_offers(Arc::new(value)), PhantomData)
    }
}

/// Collects the offers of one exchange after another.
#[derive(Default)]
pub(crate) struct OfferTable {
    offers: Vec<(usize, Offer)>,
    last: Arc<[Offer]>,
}

impl OfferTable {
    /// Adds the offer of a rank with this [`place`](InProcess::place). Returns whether it was the last.
    pub(crate) fn add(&mut self, (rank, size): (usize, usize), offer: Offer) -> bool {
        self.offers.push((rank, offer));
        let is_last = self.offers.len() == size;
        if is_last {
            self.offers.sort_by_key(|(rank, _)| *rank);
            self.last = self.offers.drain(..).map(|(_, offer)| offer).collect();
        }
        is_last
    }

    /// Those of the last complete exchange, by rank.
    pub(crate) fn last(&self) -> Arc<[Offer]> {
        self.last.clone()
    }
}

/// One value from each rank.
pub(crate) struct Offers<T>(Arc<[Offer]>, PhantomData<T>);

impl<T: 'static> Offers<T> {
    pub(crate) fn of(&self, rank: usize) -> &T {
        let offer = self.0[rank].downcast_ref();
        offer.expect("all ranks make the same calls")
    }
}

/// Merges all ranks' values. Only rank 0 does the merging, so that the total work grows with the
/// number of ranks and not with its square.
fn reduce(world: &impl InProcess, value: u64, merge: fn(u64, u64) -> u64) -> u64 {
    let (offers, (rank, size)) = (world.exchange(value), world.place());
    let others = if rank == 0 { size } else { 0 };
    let merged = (1..others).fold(value, |all, rank| merge(all, *offers.of(rank)));
    *world.exchange(merged).of(0)
}

fn pool<T: Plain>(world: &impl InProcess, group: &[usize], layout: Layout) -> SharedPool<T> {
    let makes = group.len() > 1 && group[0] == world.rank();
    let made = makes
        .then(|| Pool::for_threads(world.adjust::<T>(layout)).map(Arc::new))
        .transpose();
    let offers = world.exchange(made.as_ref().ok().cloned().flatten());
    // Only the rank that made the pool has the error. One rank is enough to report the cause.
    made.map(|_| offers.of(group[0]).clone())
}

/// What each rank gives to a gather.
pub(crate) struct Gathered(pub(crate) Vec<u8>);

impl<W: InProcess> Collectives for W {
    fn rank(&self) -> usize {
        self.place().0
    }

    fn size(&self) -> usize {
        self.place().1
    }

    fn least(&self, value: u64) -> u64 {
        reduce(self, value, u64::min)
    }

    fn sum(&self, value: u64) -> u64 {
        reduce(self, value, u64::wrapping_add)
    }

    fn all_gather(&self, word: u32) -> Vec<u32> {
        let offers = self.exchange(word);
        (0..self.size()).map(|rank| *offers.of(rank)).collect()
    }

    fn gather_bytes(&self, bytes: Vec<u8>) -> Vec<Vec<u8>> {
        let offers = self.exchange(Gathered(bytes));
        let wanted = if self.rank() == 0 { self.size() } else { 0 };
        let all = Vec::from_iter((0..wanted).map(|rank| offers.of(rank).0.clone()));
        self.note_gathered(&all);
        all
    }

    fn gather_level(&self, stride: usize, bytes: Vec<u8>) -> Vec<Vec<u8>> {
        let offers = self.exchange(bytes);
        let all = Vec::from_iter(
            givers(self.rank(), stride, self.size()).map(|rank| offers.of(rank).clone()),
        );
        self.note_gathered(&all);
        all
    }

    fn broadcast_bytes(&self, root: usize, bytes: Vec<u8>) -> Vec<u8> {
        self.exchange(bytes).of(root).clone()
    }

    fn swap_blocks(&self, for_ranks: Vec<Vec<Vec<u8>>>) -> Vec<Vec<u8>> {
        let note = |peer, blocks: &Vec<Vec<u8>>| {
            blocks
                .iter()
                .for_each(|block| self.note_message(peer, block.len()))
        };
        (for_ranks.iter().enumerate()).for_each(|(peer, blocks)| note(peer, blocks));
        let offers = self.exchange(Mutex::new(for_ranks));
        let from = |peer| {
            let blocks = std::mem::take(&mut offers.of(peer).lock()[self.rank()]);
            note(peer, &blocks);
            blocks
        };
        (0..self.size()).flat_map(from).collect()
    }

    fn event_pool(&self, group: &[usize], layout: Layout) -> SharedPool<Envelope> {
        pool(self, group, layout)
    }

    fn pipe_pool(&self, group: &[usize], layout: Layout) -> SharedPool<Piece> {
        pool(self, group, layout)
    }

    fn words(&self, mates: &[usize], len: usize) -> Shared<Words> {
        let made = (mates[0] == self.rank()).then(|| gvt::private_words(len));
        let words = self.exchange(made).of(mates[0]).clone();
        Ok(words.expect("the first mate made it"))
    }
}
