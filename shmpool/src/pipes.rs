//! Messages of any length between the ranks of a pool, cut into its slots.
//!
//! A message is copied into the slots and out again, so this is slower than passing a value by pointer.

use std::collections::VecDeque;
use std::mem::{self, MaybeUninit};
use std::sync::Arc;

use crate::mailbox::Mailbox;
use crate::{Delivery, Error, Layout, LockCounts, Plain, Pool, Port, Slot};

const PIECE_BYTES: usize = 256;
const PIECES_PER_RANK: usize = 4096;

type Bytes = Vec<MaybeUninit<u8>>;

/// The value in a slot.
pub struct Piece([MaybeUninit<u8>; PIECE_BYTES]);

// SAFETY: it is only bytes.
unsafe impl Plain for Piece {}

/// What a piece's tag says.
struct Tag {
    label: u32,
    from: usize,
    len: usize,
    is_last: bool,
}

impl Tag {
    fn to_word(&self) -> u64 {
        let low = self.from << 10 | self.len << 1 | usize::from(self.is_last);
        u64::from(self.label) << 32 | low as u64
    }

    fn from_word(word: u64) -> Self {
        Self {
            label: (word >> 32) as u32,
            from: word as u32 as usize >> 10,
            len: word as usize >> 1 & 511,
            is_last: word & 1 == 1,
        }
    }
}

/// One rank's end. Messages from one rank to another arrive in the order sent.
pub struct Pipes {
    /// These two are declared before the pool, so dropped before it.
    port: Port<'static, Piece>,
    kept: Vec<Slot<'static, Piece>>,
    _pool: Arc<Pool<Piece>>,
    rank: usize,
    /// Messages for which there were no slots, each with its receiver and label.
    waiting: VecDeque<(usize, u32, Bytes)>,
    /// How much of the first one has gone, and how much of all of them has not.
    gone: usize,
    waiting_bytes: usize,
    /// By sender, the message that is arriving.
    arriving: Vec<Bytes>,
}

impl Pipes {
    /// The pool that so many ranks need.
    pub fn layout(ranks: usize) -> Layout {
        Layout::new(ranks, PIECES_PER_RANK)
    }

    /// Each rank's part of it.
    pub const BYTES_PER_RANK: usize = PIECES_PER_RANK * PIECE_BYTES + size_of::<Mailbox>();

    /// Takes the port of `rank`.
    pub fn new(pool: Arc<Pool<Piece>>, rank: usize) -> Result<Self, Error> {
        // SAFETY: the `Arc` keeps the pool in place, and nothing with this lifetime leaves `self`.
        let port = unsafe { &*Arc::as_ptr(&pool) }.port(rank)?;
        Ok(Self {
            port,
            kept: Vec::new(),
            arriving: vec![Vec::new(); pool.mailboxes().len()],
            _pool: pool,
            rank,
            waiting: VecDeque::new(),
            gone: 0,
            waiting_bytes: 0,
        })
    }

    /// Nothing leaves until [`flush`](Self::flush).
    pub fn send(&mut self, to: usize, label: u32, bytes: Bytes) {
        self.waiting_bytes += bytes.len();
        self.waiting.push_back((to, label, bytes));
    }

    /// Hands over as much as there are slots for. Unless it `releases` the slots that this rank has
    /// received, they stay part of their senders' backlogs.
    pub fn flush(&mut self, releases: bool) {
        while let Some(&(to, label, ref bytes)) = self.waiting.front() {
            let rest = &bytes[self.gone..];
            let len = rest.len().min(PIECE_BYTES);
            let (from, is_last) = (self.rank, len == rest.len());
            let mut piece = Piece([MaybeUninit::uninit(); PIECE_BYTES]);
            piece.0[..len].copy_from_slice(&rest[..len]);
            let tag = Tag {
                label,
                from,
                len,
                is_last,
            };
            if self.port.send(to, tag.to_word(), piece).is_err() {
                break;
            }
            self.gone += len;
            self.waiting_bytes -= len;
            if is_last {
                self.waiting.pop_front();
                self.gone = 0;
            }
        }
        if releases {
            self.kept.drain(..).for_each(|slot| self.port.release(slot));
        }
        // Released slots go back in batches. The batches are small, so that the slots waiting on all
        // other ranks together never make their sender look congested.
        let ranks = self.arriving.len();
        (self.port).flush_holding(|_| false, (PIECES_PER_RANK / 4 / ranks).min(4 * ranks));
    }

    /// Visits each message that has arrived whole, with its label.
    pub fn receive(&mut self, mut visit: impl FnMut(u32, Bytes)) {
        self.port.receive(|delivery| {
            if let Delivery::Value { tag, slot } = delivery {
                let tag = Tag::from_word(tag);
                let bytes = &mut self.arriving[tag.from];
                bytes.extend_from_slice(&slot.0[..tag.len]);
                self.kept.push(slot);
                if tag.is_last {
                    visit(tag.label, mem::take(bytes));
                }
            }
        });
    }

    /// See [`Port::lock_counts`].
    pub fn lock_counts(&self) -> LockCounts {
        self.port.lock_counts()
    }

    /// About how many bytes this rank has sent that their receivers have not released.
    pub fn backlog(&self) -> usize {
        self.waiting_bytes + self.port.outstanding() * PIECE_BYTES
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_of_what_is_mapped_lacks_only_the_rounding() {
        let pool = Pool::<Piece>::for_threads(Pipes::layout(128)).unwrap();
        let lacking = pool.addresses().len() - 128 * Pipes::BYTES_PER_RANK;
        assert!(lacking <= crate::segment::ALIGNMENT, "{lacking}");
    }

    #[test]
    fn messages_of_any_length_arrive_whole_and_in_order_through_short_queues() {
        let pool = Arc::new(Pool::for_threads(Pipes::layout(3).queue_limit(50)).unwrap());
        let mut ends = [0, 1, 2].map(|rank| Pipes::new(pool.clone(), rank).unwrap());
        let lens = [0, 1, 255, 256, 257, 3 << 20, 512];
        let message =
            |from: usize, len| Vec::from_iter((0..len).map(|at: usize| (at % 251 + from) as u8));
        for (from, len) in lens.iter().flat_map(|&len| [(1, len), (2, len)]) {
            let bytes = message(from, len).into_iter().map(MaybeUninit::new);
            ends[from].send(0, u32::MAX - from as u32, bytes.collect());
        }
        let mut arrived = [const { Vec::new() }; 3];
        for releases in [false, true] {
            for _ in 0..1000 {
                for end in &mut ends {
                    end.receive(|label, bytes| {
                        // SAFETY: all bytes that were sent had a value.
                        let bytes = unsafe { bytes.assume_init_ref() };
                        arrived[(u32::MAX - label) as usize].push(bytes.to_vec());
                    });
                    end.flush(releases);
                }
            }
            assert_eq!(ends[1].backlog() > 3 << 20, !releases);
        }
        for from in [1, 2] {
            assert!(arrived[from] == lens.map(|len| message(from, len)));
        }
    }
}
