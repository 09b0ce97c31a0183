//! LP 0 sends bursts of events, each of which runs in the span of time after the one it was sent in.

use std::marker::PhantomData;

use nodewarp::{Context, Error, Model, Setup};

use crate::payload::Cargo;

const LOOKAHEAD: u64 = 1 << 32;
const SPAN: u64 = 1 << 40;
const DRIPS: u64 = 500;
const LATE: u64 = 1 << 50;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Phase {
    /// To itself, all at once, when the burst before has run.
    Own,
    /// Likewise to LP 1.
    Other,
    /// To itself, a few at a time, while the burst before runs.
    DripOwn,
    /// Likewise to LP 1.
    DripOther,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    #[arg(long, value_delimiter = ',')]
    phases: Vec<Phase>,
    /// In each burst.
    #[arg(long)]
    events: u64,
    /// A burst's events have one time, not random ones.
    #[arg(long)]
    tied: bool,
    /// One event in this many runs only after all bursts.
    #[arg(long, default_value_t = u64::MAX)]
    lasting: u64,
    /// The lasting events go to and fro, and the run never ends.
    #[arg(long)]
    endless: bool,
}

pub(crate) struct Bursts<C>(Args, PhantomData<C>);

impl<C: Cargo> Bursts<C> {
    pub(crate) fn build(args: Args, _: &Setup) -> Result<Self, Error> {
        Ok(Self(args, PhantomData))
    }

    /// Orders have odd times, and all other events even ones.
    fn order(ctx: &mut Context<Self>, time: u64) {
        ctx.send(0, (time | 1) - ctx.now(), C::made_from(0));
    }

    fn send(&self, ctx: &mut Context<Self>, to: u64, number: u64) {
        let start = match (number + 1).is_multiple_of(self.0.lasting) {
            true => LATE,
            false => (ctx.now() / SPAN + 1) * SPAN,
        };
        let spread = if self.0.tied { 1 } else { SPAN / 4 };
        let time = start + 2 * ctx.rng().integer(0..spread);
        ctx.send(to, time - ctx.now(), C::made_from(time % 1000));
    }
}

impl<C: Cargo> Model for Bursts<C> {
    type Time = u64;
    type Message = C;
    /// How many events the LP has sent in bursts.
    type State = u64;
    type Undo = ();
    type Record = ();

    fn lp_count(&self) -> u64 {
        2
    }

    fn lookahead(&self) -> u64 {
        LOOKAHEAD
    }

    fn init(&self, ctx: &mut Context<Self>) -> u64 {
        if ctx.lp() != 0 {
            return 0;
        }
        for (span, phase) in (1..).zip(&self.0.phases) {
            match phase {
                Phase::Own | Phase::Other => Self::order(ctx, span * SPAN + SPAN / 4 * 3),
                _ => (0..DRIPS).for_each(|drip| {
                    Self::order(ctx, span * SPAN + drip * (SPAN / 2 / DRIPS));
                }),
            }
        }
        0
    }

    fn forward(&self, sent: &mut u64, cargo: &C, ctx: &mut Context<Self>) {
        let now = ctx.now();
        if now.is_multiple_of(2) {
            assert!(*cargo == C::made_from(now % 1000));
            if self.0.endless && now >= LATE {
                let to = ctx.sender();
                ctx.send(to, SPAN, C::made_from((now + SPAN) % 1000));
            }
            return;
        }
        let (to, count) = match self.0.phases[(now / SPAN - 1) as usize] {
            Phase::Own => (0, self.0.events),
            Phase::Other => (1, self.0.events),
            Phase::DripOwn => (0, self.0.events / DRIPS),
            Phase::DripOther => (1, self.0.events / DRIPS),
        };
        (*sent..*sent + count).for_each(|number| self.send(ctx, to, number));
        *sent += count;
    }
}
