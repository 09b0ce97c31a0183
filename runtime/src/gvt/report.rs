//! What each rank contributes to a GVT round. The merge of all reports is the round's result.
//!
//! Besides GVT, a report carries all else that ranks must agree on, such as stops and pauses. Those
//! then need no messages of their own, but take effect only when a round ends.

use crate::event::key::{Key, Stamp};

/// The size of a report in words.
pub(crate) const WORDS: usize = 16;

/// Things that any one rank can make true for all.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Flag {
    /// The rank has failed, and the run ends at once.
    Abort,
    /// The rank has not yet run `init` for all of its LPs.
    Starting,
    Interrupted,
    WallLimit,
    /// The attempt is to stop, so that the run can start again with another mapping.
    StartAgain,
    /// A requested stop has taken too long to reach a clean cut.
    StopNow,
    /// No rank is to speculate, as rank 0 has found that faster or is trying it.
    NoSpeculation,
    /// The rank is over its memory limit.
    OverMemoryLimit,
    /// An event was sent to a time at or after the end.
    BeyondEnd,
    /// The rank was asked for the status, which rank 0 prints.
    Status,
    /// The rank has a pending event.
    Pending,
    /// The rank asks for a pause. Another flag says what for.
    Pause,
    Checkpoint,
    /// The pause is for moving LPs as rank 0 has planned.
    Migration,
    /// The pause is for moving all LPs back to their own ranks, as this one is short of memory.
    UndoMigration,
    /// The rank has rows that all should now write.
    Rows,
    /// The rank has lines of a trace that are final.
    Trace,
    /// Rank 0 wants to see every rank's load.
    Review,
    /// The rank has failed, or a speculative event of its own has, so it cannot pause.
    Faulty,
    /// The rank has a warning. Others may have the same, so only one is printed.
    Warning,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Flags(u64);

impl Flags {
    #[must_use]
    pub(crate) fn with(self, flag: Flag, raised: bool) -> Self {
        Self(self.0 | u64::from(raised) << flag as u32)
    }

    #[must_use]
    pub(crate) fn without(self, flag: Flag, lowered: bool) -> Self {
        Self(self.0 & !(u64::from(lowered) << flag as u32))
    }

    #[must_use]
    pub(crate) fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) fn has(self, flag: Flag) -> bool {
        self.0 >> flag as u32 & 1 == 1
    }
}

/// Whether a report's `earliest` is a [halt](crate::kernel::halts). In a settled result, nothing can undo that any more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Halted {
    No,
    /// `earliest` is just after the halt, so that its event counts as final.
    ToPause,
    ToEnd,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Report {
    /// The least of the pending events, and of all that was sent since the last report.
    pub(crate) earliest: Key,
    pub(crate) halted: Halted,
    /// The least of what was sent through the transport since the last report, or is held back
    /// from the pool, and so may not have arrived when this round ends.
    pub(crate) unconfirmed: Stamp,
    /// Packets sent before the last report and not received. Unless 0, the round gives no GVT.
    pub(crate) in_flight: i64,
    pub(crate) flags: Flags,
    /// The least raw time above every committed event.
    pub(crate) frontier: u64,
    /// An LP that extended a very long zero-delay chain since the last report.
    pub(crate) chain_lp: Option<u64>,
    // The rest are sums, for progress, statistics and steering.
    pub(crate) lps_made: u64,
    pub(crate) processed: u64,
    pub(crate) rolled_back: u64,
    pub(crate) event_bytes: u64,
    pub(crate) window: u64,
}

impl Report {
    /// Whether the round gives a GVT. It does if all packets sent before the last round have arrived.
    pub(crate) fn is_settled(&self) -> bool {
        self.in_flight == 0
    }

    /// The events that have run and were not rolled back.
    pub(crate) fn events_kept(&self) -> u64 {
        self.processed - self.rolled_back
    }

    /// Commutative and associative, as an MPI reduction needs.
    #[must_use]
    pub(crate) fn merge(self, other: Self) -> Self {
        let (earliest, halted) = (self.earliest, self.halted).min((other.earliest, other.halted));
        Self {
            earliest,
            halted,
            unconfirmed: self.unconfirmed.min(other.unconfirmed),
            in_flight: self.in_flight.wrapping_add(other.in_flight),
            flags: self.flags.union(other.flags),
            frontier: self.frontier.max(other.frontier),
            chain_lp: self.chain_lp.max(other.chain_lp),
            lps_made: self.lps_made.wrapping_add(other.lps_made),
            processed: self.processed.wrapping_add(other.processed),
            rolled_back: self.rolled_back.wrapping_add(other.rolled_back),
            event_bytes: self.event_bytes.wrapping_add(other.event_bytes),
            window: self.window.wrapping_add(other.window),
        }
    }

    pub(crate) fn to_words(self) -> [u64; WORDS] {
        [
            self.earliest.time,
            self.earliest.order,
            self.earliest.tie,
            self.earliest.sender,
            self.halted as u64,
            self.unconfirmed.time(),
            self.unconfirmed.depth(),
            self.lps_made,
            self.in_flight as u64,
            self.flags.0,
            self.frontier,
            self.chain_lp.map_or(0, |lp| lp + 1),
            self.processed,
            self.rolled_back,
            self.event_bytes,
            self.window,
        ]
    }

    pub(crate) fn from_words(words: [u64; WORDS]) -> Self {
        Self {
            earliest: Key {
                time: words[0],
                order: words[1],
                tie: words[2],
                sender: words[3],
            },
            halted: match words[4] {
                0 => Halted::No,
                1 => Halted::ToPause,
                _ => Halted::ToEnd,
            },
            unconfirmed: Stamp::new(words[5], words[6]),
            lps_made: words[7],
            in_flight: words[8] as i64,
            flags: Flags(words[9]),
            frontier: words[10],
            chain_lp: words[11].checked_sub(1),
            processed: words[12],
            rolled_back: words[13],
            event_bytes: words[14],
            window: words[15],
        }
    }

    /// [`merge`](Self::merge), on reports as words.
    pub(crate) fn merge_words(a: [u64; WORDS], b: [u64; WORDS]) -> [u64; WORDS] {
        Self::from_words(a).merge(Self::from_words(b)).to_words()
    }
}
