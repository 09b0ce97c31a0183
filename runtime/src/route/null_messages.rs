//! Null messages: each rank promises its neighbours a time before which it will send them no more.
//!
//! This can move a rank's horizon without a GVT round, and costs a message for each neighbour.
//!
//! A null message must not overtake the events sent before it. Through the transport it goes in their
//! packets. Within a group it is one shared word for each pair of ranks, written after the events were
//! queued and read before they are taken. So a newer one replaces one that was not yet read.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use nodewarp_shmpool::__private::meter::{Access, note};

use crate::data::time::TimeKind;
use crate::event::key::Stamp;
use crate::gvt::board::Words;
use crate::links::channels::Channels;

/// The most times that a rank sends null messages through the transport between two settled GVT rounds.
/// Ranks that advance in tiny steps could otherwise send them faster than others receive, and no round
/// would ever settle.
const MOST_ALLOWED: u32 = 128;

/// One end of a channel.
struct Neighbour {
    rank: usize,
    /// The channel's word, if that rank is in this group.
    word: Option<usize>,
    /// Raw times: the channel's least delay, and its latest promise.
    delay: u64,
    promised: u64,
}

pub(crate) struct NullMessages {
    rank: usize,
    group: Vec<usize>,
    words: Words,
    outbound: Vec<Neighbour>,
    /// In order of rank.
    inbound: Vec<Neighbour>,
    /// How many times null messages may go through the transport in this round, and how many are left.
    allowed: u32,
    allowance: u32,
    made: u64,
}

impl NullMessages {
    /// A group of `members` needs this many words. Those that one rank reads share no cache line
    /// with another's.
    pub(crate) fn words_for(members: usize) -> usize {
        members * members.next_multiple_of(16)
    }

    /// `group` lists the ranks that share `words`.
    pub(crate) fn new(channels: &Channels, rank: usize, group: &[usize], words: Words) -> Self {
        let mut this = Self {
            rank,
            group: group.to_vec(),
            words,
            outbound: Vec::new(),
            inbound: Vec::new(),
            allowed: MOST_ALLOWED,
            allowance: MOST_ALLOWED,
            made: 0,
        };
        this.set_channels(channels);
        this
    }

    /// Forgets all earlier null messages. No rank may call `read` until all have done this.
    pub(super) fn forget(&mut self) {
        for word in self.outbound.iter().filter_map(|to| to.word) {
            // Ordering: the ranks meet before the next `read`.
            (*self.words).as_ref()[word].store(0, Relaxed);
        }
        let neighbours = self.outbound.iter_mut().chain(&mut self.inbound);
        neighbours.for_each(|neighbour| neighbour.promised = 0);
    }

    /// Sets the neighbours, and [forgets](Self::forget) the earlier null messages.
    pub(super) fn set_channels(&mut self, channels: &Channels) {
        self.forget();
        let (rank, group) = (self.rank, &self.group);
        let member = |rank| group.iter().position(|&mate| mate == rank);
        let word = |from, to| Some(member(to)? * group.len().next_multiple_of(16) + member(from)?);
        let neighbour = |rank, word, delay| Neighbour {
            rank,
            word,
            delay,
            promised: 0,
        };
        self.outbound = (channels.outbound.iter())
            .map(|to| neighbour(to.to_rank, word(rank, to.to_rank), to.delay))
            .collect();
        self.inbound = (channels.inbound.iter())
            .map(|&from| neighbour(from, word(from, rank), 0))
            .collect();
    }

    /// Sends each neighbour a null message, given that this rank will run no more events below `next`.
    /// All that was sent through the pool must be in its queues. For a neighbour outside the group,
    /// `send` is called with the receiver, this rank and the time.
    pub(super) fn make(
        &mut self,
        kind: TimeKind,
        next: Stamp,
        mut send: impl FnMut(usize, usize, u64),
    ) {
        let may_send = self.allowance > 0;
        let mut has_sent = false;
        for to in &mut self.outbound {
            let time = next.after(to.delay, kind).time();
            if time > to.promised && (may_send || to.word.is_some()) {
                has_sent |= to.word.is_none();
                to.promised = time;
                self.made += 1;
                match to.word {
                    // Ordering: pairs with the Acquire in `read`, after which the receiver must
                    // find all that was queued before this.
                    Some(word) => word_at(&self.words, word, Access::Store).store(time, Release),
                    None => send(to.rank, self.rank, time),
                }
            }
        }
        self.allowance -= u32::from(has_sent);
    }

    /// Renews the allowance. It halves if GVT has given a later horizon than null messages have, as
    /// they then only slow the rounds down. Otherwise it doubles.
    pub(super) fn note_settled_round(&mut self, horizon_by_gvt: Stamp) {
        self.allowed = match horizon_by_gvt > self.horizon() {
            true => self.allowed.div_ceil(2),
            false => MOST_ALLOWED.min(2 * self.allowed),
        };
        self.allowance = self.allowed;
    }

    /// Reads the null messages from the group. The group's events must be received after this.
    pub(super) fn read(&mut self) {
        for from in &mut self.inbound {
            if let Some(word) = from.word {
                // Ordering: pairs with the Release in `make`.
                from.promised = word_at(&self.words, word, Access::Load).load(Acquire);
            }
        }
    }

    /// Takes in a null message from the transport.
    pub(super) fn accept(&mut self, from: usize, time: u64) {
        let place = self
            .inbound
            .binary_search_by_key(&from, |neighbour| neighbour.rank);
        self.inbound[place.expect("promises come only along channels")].promised = time;
    }

    /// No event that `forward` sends will arrive below this any more.
    pub(crate) fn horizon(&self) -> Stamp {
        let times = self.inbound.iter().map(|from| from.promised);
        times.min().map_or(Stamp::NEVER, |time| Stamp::new(time, 0))
    }

    pub(crate) fn made(&self) -> u64 {
        self.made
    }
}

fn word_at(words: &Words, index: usize, access: Access) -> &AtomicU64 {
    let word = &(**words).as_ref()[index];
    note(access, word);
    word
}
