//! Which cores of one node have each shared cache line, and how long it takes another to get it.
//!
//! Only the lines of queues, GVT boards and null messages are followed. Caches never fill up.

use rustc_hash::FxHashMap;

use super::costs::READ_OCCUPANCY;
use super::machine::{MOST_CORES, Machine};

/// A set of a node's cores.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct CoreSet([u64; MOST_CORES / 64]);

impl CoreSet {
    pub(super) fn set(&mut self, core: usize, is_in: bool) {
        let (word, bit) = (&mut self.0[core / 64], core % 64);
        *word = *word & !(1 << bit) | u64::from(is_in) << bit;
    }

    pub(super) fn has(&self, core: usize) -> bool {
        self.0[core / 64] >> (core % 64) & 1 == 1
    }

    fn only(core: usize) -> Self {
        let mut set = Self::default();
        set.set(core, true);
        set
    }

    pub(super) fn cores(self) -> impl Iterator<Item = usize> {
        self.0.into_iter().enumerate().flat_map(|(place, word)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            (rests.take_while(|&rest| rest != 0))
                .map(move |rest| place * 64 + rest.trailing_zeros() as usize)
        })
    }
}

/// Times are nanoseconds into the run.
struct Line {
    holders: CoreSet,
    /// The core that wrote it last, and when that core has it.
    writer: usize,
    arrives: f64,
    /// Until then it is on its way to another core, or locked.
    busy_until: f64,
    /// The core that last read it without writing. For the head of a queue, that is its owner.
    reader: usize,
}

/// What getting one line comes to.
#[derive(Clone, Copy, Default)]
pub(super) struct Transfer {
    /// When the core has it, and how long it was under way.
    pub(super) done: f64,
    pub(super) latency: f64,
    /// The cores that have lost their copies.
    pub(super) evicted: CoreSet,
}

#[derive(Default)]
pub(super) struct Caches {
    lines: FxHashMap<usize, Line>,
}

impl Caches {
    /// A line belongs to the first core that uses it.
    fn line(&mut self, number: usize, core: usize) -> &mut Line {
        let holders = CoreSet::only(core);
        let new = || Line {
            holders,
            writer: core,
            arrives: 0.0,
            busy_until: 0.0,
            reader: core,
        };
        self.lines.entry(number).or_insert_with(new)
    }

    pub(super) fn read(
        &mut self,
        machine: &Machine,
        number: usize,
        core: usize,
        now: f64,
    ) -> Transfer {
        let line = self.line(number, core);
        line.reader = core;
        if line.holders.has(core) {
            let done = if line.writer == core {
                line.arrives
            } else {
                now
            };
            return Transfer {
                done,
                ..Transfer::default()
            };
        }
        let first_mate = core - core % machine.cores_per_l3;
        let mate =
            (first_mate..first_mate + machine.cores_per_l3).find(|&mate| line.holders.has(mate));
        let (start, latency) = (
            now.max(line.busy_until),
            machine.line_nanos(mate.unwrap_or(line.writer), core),
        );
        if mate.is_none() {
            line.busy_until = start + latency * READ_OCCUPANCY;
        }
        line.holders.set(core, true);
        Transfer {
            done: start + latency,
            latency,
            ..Transfer::default()
        }
    }

    pub(super) fn write(
        &mut self,
        machine: &Machine,
        number: usize,
        core: usize,
        now: f64,
    ) -> Transfer {
        let line = self.line(number, core);
        let mut evicted = std::mem::replace(&mut line.holders, CoreSet::only(core));
        evicted.set(core, false);
        let latency =
            (evicted.cores().map(|other| machine.line_nanos(other, core))).fold(0.0, f64::max);
        if latency > 0.0 {
            let start = now.max(line.busy_until);
            let occupancy =
                (machine.contended_add_ns).map_or(latency / 2.0, |nanos| nanos.min(latency));
            (line.writer, line.arrives, line.busy_until) =
                (core, start + latency, start + occupancy);
        }
        Transfer {
            done: line.arrives,
            latency,
            evicted,
        }
    }

    /// Keeps others from the line of a lock until `time`. Returns the core that owns its queue.
    pub(super) fn hold_until(&mut self, number: usize, core: usize, time: f64) -> usize {
        let line = self.line(number, core);
        line.busy_until = line.busy_until.max(time);
        line.reader
    }
}
