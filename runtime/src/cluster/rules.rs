//! A family of models in which any event out of order changes everything after it. The engine and
//! the oracle both follow these rules.

use std::ops::Range;

use super::cargo::Cargo;
use super::dice::Dice;
use super::study::Study;
use super::survey::Survey;
use crate::Order;
use crate::event::key::mix;

/// The fuel that an event passes on is one less than its own, so every run ends.
/// The other word shows what state its sender was in.
pub(super) type Token = (u64, u64);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mishap {
    Stop,
    Fail,
    Panic,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Traffic {
    Anywhere,
    /// Within this many ids upwards.
    Nearby(u64),
    /// Half of it to LP 0.
    HotSpot,
    /// Among the first few LPs, which leaves ranks idle.
    Corner,
    /// Only to later ids, so that the ranks of a block mapping form no cycle.
    Downstream,
    /// Within runs of `ISLAND` ids.
    Islands,
}

const FIRST_TRANSIENT: u64 = 1 << 59;
const ISLAND: u64 = 5;
/// The bits of a hash that the last events of a chain change, in a forgetful model.
const LOW_BITS: u64 = 0xffff;

#[derive(Clone, Debug)]
pub(super) struct Rules {
    pub(super) lps: u64,
    pub(super) start_events: u64,
    pub(super) fuel: u64,
    pub(super) traffic: Traffic,
    pub(super) lookahead: u64,
    /// If the model declares links: those between islands are longer by up to this much.
    pub(super) links: Option<u64>,
    /// Whether many events send nothing and hardly bear on later ones, which then repeat their
    /// sends after a rollback.
    pub(super) is_forgetful: bool,
    pub(super) is_fifo: bool,
    pub(super) is_priority_first: bool,
    /// Whether events set timers, and cancel earlier ones whether or not those have run.
    pub(super) has_timers: bool,
    /// How many ids of LPs that come and go are in use.
    pub(super) transients: u64,
    pub(super) cargo: Cargo,
    /// Delays above the lookahead go up to this: a small one makes ties, 0 only zero delays.
    pub(super) spread: u64,
    /// One event in this many splits into up to `fan_out`.
    pub(super) split_odds: u64,
    pub(super) fan_out: u64,
    /// What happens in one state out of so many, whether the real run or only speculation gets there.
    pub(super) mishap: Option<(Mishap, u64)>,
    pub(super) survey: Survey,
    pub(super) study: Study,
}

pub(super) struct Send {
    pub(super) to: u64,
    pub(super) delay: u64,
    pub(super) priority: i16,
    pub(super) token: Token,
    /// That of its payload. A timer has none.
    pub(super) label: u64,
    /// If it is a timer, where the LP keeps its handle.
    pub(super) timer: Option<usize>,
}

impl Rules {
    pub(super) fn generate(dice: &mut Dice) -> Self {
        let (lps, start_events) = (dice.pick(&[1, 2, 3, 7, 17, 40, 100]), dice.pick(&[1, 1, 4]));
        let events = dice.pick(&[100, 400, 1500]);
        let mishap = (
            dice.pick(&[Mishap::Stop, Mishap::Fail, Mishap::Panic, Mishap::Panic]),
            events,
        );
        Self {
            lps,
            start_events,
            fuel: events / (lps * start_events) + 1,
            traffic: dice.pick(&[
                Traffic::Anywhere,
                Traffic::Nearby(2),
                Traffic::HotSpot,
                Traffic::Corner,
                Traffic::Downstream,
                Traffic::Islands,
            ]),
            links: dice.pick(&[None, None, Some(0), Some(4), Some(300)]),
            is_forgetful: dice.one_in(3),
            is_fifo: dice.one_in(4),
            is_priority_first: dice.one_in(4),
            has_timers: dice.one_in(3),
            transients: dice.pick(&[0, 0, 0, 0, 0, 0, 2, 40]),
            lookahead: dice.pick(&[0, 0, 1, 5]),
            spread: dice.pick(&[0, 1, 3, 20, 1000]),
            split_odds: dice.pick(&[1, 4, 50]),
            fan_out: dice.pick(&[1, 2, 12]),
            mishap: dice.one_in(4).then_some(mishap),
            cargo: Cargo::generate(dice),
            survey: Survey::default(),
            study: Study::default(),
        }
    }

    /// What LP `lp` sends at the start. These sends need not respect the lookahead or the links.
    pub(super) fn start(&self, lp: u64, draw: &mut dyn FnMut(usize) -> u64) -> Vec<Send> {
        let mut sends = Vec::new();
        for _ in 0..self.start_events {
            let send = self.send(lp, mix(draw(0)), self.fuel);
            sends.push(Send {
                to: if send.token.1.is_multiple_of(5) {
                    (send.token.1 >> 8) % self.lps
                } else {
                    send.to
                },
                delay: send.delay / 2,
                ..send
            });
        }
        sends
    }

    /// Which of an LP's cells the event reads and writes.
    pub(super) fn cell_of(&self, (fuel, seen): Token) -> usize {
        match fuel {
            0 => 0,
            _ => 1 + seen as usize % (CELLS - 1),
        }
    }

    /// The LP's next hash, and what it sends. `draw` takes a number from one of two streams.
    pub(super) fn handle(
        &self,
        lp: u64,
        (before, cell): (u64, u64),
        (fuel, seen): Token,
        draw: &mut dyn FnMut(usize) -> u64,
    ) -> (u64, Vec<Send>) {
        let low = if self.is_forgetful { LOW_BITS } else { 0 };
        if self.is_forgetful && fuel == 0 {
            return (before ^ mix(before ^ cell ^ seen) & low, Vec::new());
        }
        let mut hash = mix(((before ^ cell) & !low).rotate_left(1) ^ seen ^ 1);
        for _ in 0..hash % 4 {
            hash = mix(hash ^ draw(hash as usize % 2));
        }
        let splits = (hash >> 8).is_multiple_of(self.split_odds);
        let children = fuel.min(if splits {
            1 + (hash >> 20) % self.fan_out
        } else {
            1
        });
        let send = |child| self.send(lp, mix(hash ^ child), fuel / children - 1);
        let mut sends = Vec::from_iter((0..children).map(send));
        if self.is_forgetful {
            // After a rollback this has the key that it had, and often another message or payload.
            let mut last = self.send(lp, mix(!hash), 0);
            last.token.1 ^= before & 1;
            last.label ^= before >> 1 & 1;
            sends.push(last);
        }
        if self.has_timers && fuel > 0 {
            // A word that is a multiple of 4 makes a send to the LP itself.
            let send = self.send(lp, mix(hash.rotate_left(9)) << 2, fuel.min(2) - 1);
            let timer = Some((hash >> 40) as usize % TIMERS);
            sends.push(Send {
                priority: 0,
                delay: send.delay * (1 + hash % 3),
                timer,
                ..send
            });
        }
        (hash & !low | before & low, sends)
    }

    /// Which timer an event cancels that leaves this hash. It does so after its sends.
    pub(super) fn cancelled_at(&self, hash: u64) -> Option<usize> {
        (self.has_timers && hash >> 44 & 3 > 0).then_some((hash >> 48) as usize % TIMERS)
    }

    pub(super) fn retires_at(&self, lp: u64, hash: u64) -> bool {
        lp >= FIRST_TRANSIENT && (hash >> 52).is_multiple_of(3)
    }

    /// A fixed or transient LP, by chance.
    pub(super) fn any_lp(&self, word: u64) -> u64 {
        let number = word % (self.lps + self.transients);
        number
            .checked_sub(self.lps)
            .map_or(number, |number| FIRST_TRANSIENT + number)
    }

    /// Whether `make` panics for it.
    pub(super) fn cannot_make(&self, lp: u64) -> bool {
        lp == FIRST_TRANSIENT + 39 && matches!(self.mishap, Some((Mishap::Fail, _)))
    }

    pub(super) fn order(&self) -> Order {
        let order = if self.is_fifo {
            Order::new().fifo()
        } else {
            Order::new()
        };
        if self.is_priority_first {
            order.priority_first()
        } else {
            order
        }
    }

    /// The LPs that `from` may send to.
    pub(super) fn neighbours(&self, from: u64) -> Range<u64> {
        let island = from / ISLAND * ISLAND;
        match self.traffic {
            Traffic::Anywhere | Traffic::HotSpot => 0..self.lps,
            Traffic::Nearby(reach) => from + 1..from + 1 + reach,
            Traffic::Corner => 0..self.lps.min(3),
            Traffic::Downstream => from..self.lps.min(from + 4),
            Traffic::Islands => island..self.lps.min(island + ISLAND),
        }
    }

    pub(super) fn least_delay(&self, from: u64, to: u64) -> u64 {
        match self.links {
            _ if to == from => 0,
            _ if from.max(to) >= FIRST_TRANSIENT => self.lookahead,
            Some(most @ 1..) if from / ISLAND != to / ISLAND => {
                self.lookahead + 1 + mix(from << 32 | to) % most
            }
            _ => self.lookahead,
        }
    }

    fn send(&self, from: u64, word: u64, fuel: u64) -> Send {
        let neighbours = self.neighbours(from % self.lps);
        let to = match self.traffic {
            _ if word.is_multiple_of(4) => from,
            _ if self.transients > 0 && word.is_multiple_of(3) => {
                FIRST_TRANSIENT + (word >> 8) % self.transients
            }
            Traffic::HotSpot if word % 4 == 1 || word % 8 == 2 => 0,
            _ => (neighbours.start + (word >> 8) % (neighbours.end - neighbours.start)) % self.lps,
        };
        // Now and then a timer far in the future.
        let scale = if (word >> 24).is_multiple_of(64) {
            100
        } else {
            1
        };
        Send {
            to,
            delay: self.least_delay(from, to) + (word >> 32) % (self.spread + 1) * scale,
            priority: ((word >> 4) % 3) as i16 - 1,
            token: (fuel, word),
            label: word,
            timer: None,
        }
    }

    pub(super) fn mishap_at(&self, hash: u64) -> Option<Mishap> {
        let (mishap, odds) = self.mishap?;
        (hash >> 16).is_multiple_of(odds).then_some(mishap)
    }
}

pub(super) const DRAW_RANGE: u64 = 1 << 32;
pub(super) const TIMERS: usize = 3;
pub(super) const CELLS: usize = 4;
