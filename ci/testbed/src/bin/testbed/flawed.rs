//! Ordinary models with one flaw each, which must never spoil a result or a checkpoint in silence.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::rc::Rc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use nodewarp::{Context, Links, Mapping, Message, Model, Packing, Rows, Sampling, Saving, Tally};
use serde::{Deserialize, Deserializer, Serialize};

use crate::cases::launched_rank;

const LPS: u64 = 36;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Flaw {
    None,
    /// A clone of the state shares a cell.
    SharedCell,
    /// `reverse` forgets a field. No event goes to another LP, so none is ever rolled back.
    WrongReverse,
    /// Likewise, but `reverse` panics.
    PanickingReverse,
    /// The state has a map with a fixed hasher, whose order decides what is evicted.
    FixedHasher,
    /// From time 100 on, a few LPs have a state that cannot be read back.
    SkippedField,
    /// No message can be read back.
    TaggedMessage,
    /// Rank 1's process has another mapping.
    UnevenMapping,
    /// The mapping changes its answers after `--steady-calls`.
    UnsteadyMapping,
    /// Groups of 1 to 8 LPs have links without delay among themselves.
    InstantGroups,
    /// Each LP adds half of the greatest count.
    HugeCounts,
}

#[derive(clap::Args)]
pub(crate) struct Flawed {
    flaw: Flaw,
    #[arg(long, default_value_t = 0)]
    steady_calls: u64,
    /// It declares links, to the next LP only.
    #[arg(long)]
    ring: bool,
    /// The events of the first LPs take long, so that LPs move.
    #[arg(long)]
    heavy: bool,
}

#[derive(Clone, Copy, Debug, Message, Serialize, Deserialize)]
#[serde(tag = "kind")]
pub(crate) enum Tagged {
    Letter,
}

/// With `EDITED` set, it stands for a build in which the field has become an `i64`.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(transparent)]
struct Balance(u64);

impl<'de> Deserialize<'de> for Balance {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match std::env::var_os("EDITED") {
            Some(_) => i64::deserialize(deserializer).map(|balance| Self(balance as u64)),
            None => u64::deserialize(deserializer).map(Self),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct State {
    balance: Balance,
    #[serde(skip)]
    cell: Rc<RefCell<u64>>,
    pages: Option<HashMap<u64, u64, BuildHasherDefault<DefaultHasher>>>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    is_new: bool,
}

/// The first LP and the size of an LP's group.
fn group_of(lp: u64) -> (u64, u64) {
    let mut groups = (1..).map(|size| (size * (size - 1) / 2, size));
    groups.find(|(first, size)| lp < first + size).unwrap()
}

impl Model for Flawed {
    type Time = f64;
    type Message = Option<Tagged>;
    type State = State;
    type Undo = ();
    type Record = ();

    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        LPS
    }

    fn links(&self, lp: u64, links: &mut Links<f64>) {
        let (first, size) = group_of(lp);
        if self.flaw == Flaw::InstantGroups {
            links.to(first + (lp - first + 1) % size, 0.0);
            links.to((first + size) % LPS, 1.0);
        } else if self.ring {
            links.to((lp + 1) % LPS, 1.0);
        } else {
            links.anywhere();
        }
    }

    fn mapping(&self) -> Mapping {
        let (calls, steady_calls) = (AtomicU64::new(0), self.steady_calls);
        let swaps = launched_rank() == Some(1);
        match self.flaw {
            Flaw::InstantGroups => Mapping::partition(),
            Flaw::UnevenMapping => Mapping::custom(move |lp, ranks| {
                (lp as usize + usize::from(swaps && (10..12).contains(&lp))) % ranks
            }),
            Flaw::UnsteadyMapping => Mapping::custom(move |lp, ranks| {
                (lp as usize + usize::from(calls.fetch_add(1, Relaxed) >= steady_calls)) % ranks
            }),
            _ => Mapping::block(),
        }
    }

    fn saving(&self, _: &State, _: &Self::Message) -> Saving {
        match self.flaw {
            Flaw::WrongReverse | Flaw::PanickingReverse => Saving::Reverse,
            _ => Saving::Copy,
        }
    }

    fn init(&self, ctx: &mut Context<Self>) -> State {
        let message = (self.flaw == Flaw::TaggedMessage).then_some(Tagged::Letter);
        ctx.send(ctx.lp(), 0.0, message);
        State {
            pages: (self.flaw == Flaw::FixedHasher).then(HashMap::default),
            is_new: true,
            ..State::default()
        }
    }

    fn forward(&self, state: &mut State, message: &Self::Message, ctx: &mut Context<Self>) {
        let lp = ctx.lp();
        state.balance.0 += 100;
        *state.cell.borrow_mut() += u64::from(self.flaw == Flaw::SharedCell);
        state.is_new &= !(self.flaw == Flaw::SkippedField && ctx.now() > 100.0 && lp % 16 == 5);
        if let Some(pages) = &mut state.pages {
            pages.insert(ctx.rng().integer(0..1000), 1);
            if let Some(&any) = pages.keys().next().filter(|_| pages.len() > 28) {
                state.balance.0 += any;
                pages.remove(&any);
            }
        }
        if self.heavy && lp < LPS / 3 {
            let start = std::time::Instant::now();
            while start.elapsed().as_micros() < 50 {}
        }
        let (first, size) = group_of(lp);
        let to = match self.flaw {
            Flaw::WrongReverse | Flaw::PanickingReverse => lp,
            Flaw::InstantGroups => (first + size) % LPS,
            _ if self.ring => (lp + 1) % LPS,
            _ => ctx.rng().integer(0..LPS),
        };
        let delay = 1.0 + ctx.rng().exponential(1.0);
        ctx.send(to, delay, *message);
    }

    fn reverse(&self, _: &mut State, _: &Self::Message, (): ()) {
        assert!(self.flaw == Flaw::WrongReverse, "it is not written yet");
    }

    fn sampling(&self) -> Sampling<f64> {
        Sampling::OnRequest
    }

    fn sample(&self, lp: u64, state: &State, time: f64, tally: &mut Tally, _: &mut Rows<Self>) {
        self.finish(lp, state, time, tally);
    }

    fn finish(&self, lp: u64, state: &State, _: f64, tally: &mut Tally) {
        tally.add_count("balances", (lp + 1) * state.balance.0);
        tally.add_count("huge", u64::from(self.flaw == Flaw::HugeCounts) << 63);
    }
}
