//! The [`Rules`] as a model.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::cargo;
use super::rules::{CELLS, DRAW_RANGE, Mishap, Rules, Send, TIMERS, Token};
use super::study::{HELD, SEEN, Study};
use super::survey::TABLES;
use crate::event::key::mix;
use crate::links::Reach;
use crate::{
    Context, Control, JournaledVec, Links, Model, Order, Packing, Rows, Sampling, Saving,
    Statistic, Tally, Timer,
};

pub(super) struct Tangle {
    pub(super) rules: Rules,
    /// For each LP, a hash of the events that `commit` was called for, in order.
    pub(super) commits: Mutex<BTreeMap<u64, u64>>,
}

impl Tangle {
    fn send_all(&self, sends: Vec<Send>, timers: &mut [Timer], ctx: &mut Context<Self>) {
        for send in sends {
            match send.timer {
                Some(place) => timers[place] = ctx.set_timer(send.delay, send.token),
                None => {
                    let payload = self.rules.cargo.bytes(send.label);
                    ctx.send_with_priority_and_payload(
                        send.to,
                        send.delay,
                        send.priority,
                        send.token,
                        &payload,
                    )
                }
            }
        }
    }
}

impl Model for Tangle {
    type Time = u64;
    type Message = Token;
    /// The hash, for each cell the hash of the last event that fell on it, and the timers.
    type State = (u64, JournaledVec<u64>, [Timer; TIMERS]);
    /// The hash, the cell and the timers as they were.
    type Undo = (u64, u64, [Timer; TIMERS]);
    type Record = (u64, u64, u64);

    const MAX_PAYLOAD: usize = cargo::LARGEST;
    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        self.rules.lps
    }

    fn lookahead(&self) -> u64 {
        self.rules.lookahead
    }

    fn links(&self, lp: u64, links: &mut Links<u64>) {
        match self.rules.links {
            None => links.declared.reach = Reach::Undeclared,
            Some(0) if lp == 1 => links.anywhere(),
            Some(_) => {
                links.load(1.0 + (lp % 3) as f64);
                for to in self.rules.neighbours(lp).map(|to| to % self.rules.lps) {
                    links.to(to, self.rules.least_delay(lp, to));
                }
            }
        }
    }

    fn streams_per_lp(&self) -> usize {
        2
    }

    fn may_stop(&self) -> bool {
        matches!(self.rules.mishap, Some((Mishap::Stop, _)))
    }

    fn init(&self, ctx: &mut Context<Self>) -> Self::State {
        let lp = ctx.lp();
        let sends = self
            .rules
            .start(lp, &mut |stream| ctx.stream(stream).integer(0..DRAW_RANGE));
        self.send_all(sends, &mut [], ctx);
        if self.rules.study.observes {
            ctx.change(HELD, 1);
        }
        self.make(lp)
    }

    fn order(&self) -> Order {
        self.rules.order()
    }

    fn has_transient_lps(&self) -> bool {
        self.rules.transients > 0
    }

    fn make(&self, lp: u64) -> Self::State {
        if self.rules.cannot_make(lp) {
            std::panic::resume_unwind(Box::new("no such LP"));
        }
        (lp, vec![0; CELLS].into(), Default::default())
    }

    fn saving(&self, _: &Self::State, token: &Token) -> Saving {
        // Copied events come in long runs in some models, so that one copy serves many.
        let odds = match self.rules.mishap {
            Some((Mishap::Panic, _)) => 2,
            _ => [2, 16][self.rules.spread as usize % 2],
        };
        if !(token.1 >> 40).is_multiple_of(odds) {
            Saving::Copy
        } else {
            Saving::Reverse
        }
    }

    fn forward(
        &self,
        (hash, cells, timers): &mut Self::State,
        token: &Token,
        ctx: &mut Context<Self>,
    ) -> Self::Undo {
        let (lp, cell) = (ctx.lp(), self.rules.cell_of(*token));
        let undo = (*hash, cells.get(cell), *timers);
        let seen = (token.0, token.1 ^ cargo::checksum(ctx.payload()));
        let mut draw = |stream| ctx.stream(stream).integer(0..DRAW_RANGE);
        let sends;
        (*hash, sends) = self.rules.handle(lp, (undo.0, undo.1), seen, &mut draw);
        cells.set(cell, *hash);
        self.send_all(sends, timers, ctx);
        if let Some(place) = self.rules.cancelled_at(*hash) {
            ctx.cancel_timer(timers[place]);
        }
        if self.rules.retires_at(lp, *hash) {
            ctx.retire();
        }
        ctx.emit((ctx.now(), lp, *hash));
        if self.rules.study.observes {
            let (value, change) = Study::observation(*hash);
            ctx.observe(SEEN, value as f64);
            ctx.change(HELD, change);
        }
        match self.rules.mishap_at(*hash) {
            Some(Mishap::Stop) => ctx.stop(),
            Some(Mishap::Fail) => ctx.fail(*hash),
            // Unlike `panic!`, this prints nothing and needs no hook.
            Some(Mishap::Panic) => std::panic::resume_unwind(Box::new(hash.to_string())),
            None => {}
        }
        undo
    }

    fn reverse(&self, (hash, cells, timers): &mut Self::State, token: &Token, undo: Self::Undo) {
        (*hash, *timers) = (undo.0, undo.2);
        cells.set(self.rules.cell_of(*token), undo.1);
    }

    fn commit(&self, lp: u64, time: u64, _: &Token, undo: Self::Undo) {
        let mut all = self.commits.lock();
        let commits = all.entry(lp).or_default();
        *commits = mix(*commits ^ time ^ undo.0);
    }

    fn tables(&self) -> &[&str] {
        &TABLES
    }

    fn sampling(&self) -> Sampling<u64> {
        (self.rules.survey.period).map_or(Sampling::Never, Sampling::Every)
    }

    fn sample(
        &self,
        lp: u64,
        state: &Self::State,
        time: u64,
        tally: &mut Tally,
        rows: &mut Rows<Self>,
    ) {
        (self.rules.survey).visit((lp, state.0, time), Some(tally), rows);
    }

    fn statistics(&self) -> &[Statistic] {
        if self.rules.study.observes {
            &[SEEN, HELD]
        } else {
            &[]
        }
    }

    fn control(&self, tally: &Tally, control: &mut Control<Self>) {
        let (level, count) = (tally.observed(HELD).level(), tally.observed(SEEN).count());
        control.is_unused = !self.rules.study.controls;
        for (to, token, change) in Study::orders(
            &self.rules,
            control.now(),
            tally.count("hashes"),
            level,
            count,
        ) {
            match to {
                Some(to) => control.send(to, token),
                None => control.send_to_all(token),
            }
            control.change(HELD, change);
        }
    }

    fn stops_at_sample(&self, tally: &Tally, time: u64) -> bool {
        self.rules.survey.stops(tally.count("hashes"), time)
    }

    fn final_rows(&self, lp: u64, state: &Self::State, end: u64, rows: &mut Rows<Self>) {
        self.rules.survey.visit((lp, state.0, end), None, rows);
    }

    fn finish(&self, lp: u64, (hash, ..): &Self::State, _: u64, tally: &mut Tally) {
        tally.add_count("hashes", mix(hash ^ lp) >> 32);
    }
}
