//! The public items that release 0.1.1 added, bar those hidden from the docs.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

// A function that is never called is here for the compiler to check.
#![allow(dead_code, deprecated, clippy::all)]

use std::fmt::Debug;
use std::hash::Hash;
use std::path::PathBuf;
use std::time::Duration;

use nodewarp::serde_json::{Value, json};
use nodewarp::{
    Cancellation, Chart, Context, Error, Journaled, JournaledVec, Kinds, Links, Mapping, Message,
    Model, Options, Order, Packing, Rows, Sampling, Setup, SimTime, Summary, Synch, Tally, Timer,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

fn is_plain<T: Copy + Debug + PartialEq + Send + Sync>(_: T) {}
fn is_stored<T: Serialize + DeserializeOwned>() {}
fn is_key<T: Default + Eq + Hash + Message>() {}

fn types<K: Copy + Debug + PartialEq, T: SimTime>(time: T) {
    is_plain([
        Cancellation::Aggressive,
        Cancellation::Lazy,
        Default::default(),
    ]);
    is_plain([Sampling::Never, Sampling::OnRequest, Sampling::Every(time)]);
    is_plain([Order::new().fifo().priority_first(), Default::default()]);
    is_key::<Timer>();
    is_stored::<(Timer, Journaled<u8>, JournaledVec<u8>)>();
    let _: fn() -> Mapping = Mapping::partition;
    let _: fn(&str, &str, &str) -> Chart = Chart::new;
    let _: fn(Chart, &str, Vec<(f64, f64)>) -> Chart = Chart::line;
    let _: fn(u64, Vec<(K, u64)>) -> Result<Kinds<K>, Error> = Kinds::new;
    let _: fn(&Kinds<K>) -> u64 = Kinds::lp_count;
    let _: fn(&Kinds<K>, K) -> u64 = Kinds::count;
    let _: fn(&Kinds<K>, K, u64) -> u64 = Kinds::lp;
    let _: fn(&Kinds<K>, u64) -> (K, u64) = Kinds::of;
    let _: fn(&mut Links<T>, u64, T) = Links::to;
    let _: fn(&mut Links<T>, u64, T, f64) = Links::to_with_traffic;
    let _: fn(&mut Links<T>) = Links::anywhere;
    let _: fn(&mut Links<T>, f64) = Links::load;
}

fn runs<T: SimTime, Path: Into<PathBuf>>(setup: &Setup, summary: Summary, text: impl Into<String>) {
    let _: fn(Options, bool) -> Options = Options::balance;
    let _: fn(Options, Cancellation) -> Options = Options::cancellation;
    let _: fn(Options, T) -> Options = Options::sample_every;
    let _: fn(Options, u64) -> Options = Options::tie_seed;
    let _: [fn(Options, Path) -> Options; 2] = [Options::checkpoint, Options::restart];
    let _: fn(Options, Duration) -> Options = Options::checkpoint_every;
    let () = setup.note(text);
    let _: [u64; 3] = [
        summary.state_copies,
        summary.null_messages,
        summary.migrations,
    ];
    let _: [u64; 2] = [summary.checkpoints, summary.events_restored];
    let _: (f64, Vec<Value>) = (summary.checkpoint_seconds, summary.samples);
}

fn model<M: Model>() {
    let _: (usize, [Packing<M>; 2]) = (M::MAX_PAYLOAD, [M::PACKING, Packing::NONE]);
    let _: fn(&M, u64, M::Time, &mut M::State, &M::Message, M::Undo) = M::reverse_at;
    let _: fn(&M, &Tally, M::Time) -> Vec<Chart> = M::charts;
    let _: fn(&M) -> &[&str] = M::tables;
    let _: fn(&M, u64, &M::State, M::Time, &mut Rows<M>) = M::final_rows;
    let _: fn(&M) -> Sampling<M::Time> = M::sampling;
    let _: fn(&M, u64, &M::State, M::Time, &mut Tally, &mut Rows<M>) = M::sample;
    let _: fn(&M, &Tally, M::Time) -> bool = M::stops_at_sample;
    let _: fn(&M) -> Option<Duration> = M::time_unit;
    let _: fn(&M, u64, &mut Links<M::Time>) = M::links;
    let _: fn(&M) -> Order = M::order;
    let _: fn(&M) -> bool = M::has_transient_lps;
    let _: fn(&M, u64) -> M::State = M::make;
    let _: fn(&M, &Options) -> Result<Summary, Error> = nodewarp::verify_ties::<M>;
}

fn context<'a, M: Model + 'a, Row: Serialize>() {
    let _: fn(&mut Context<'a, M>, u64, M::Time, M::Message, &[u8]) = Context::send_with_payload;
    let _: fn(&mut Context<'a, M>, u64, M::Time, i16, M::Message, &[u8]) =
        Context::send_with_priority_and_payload;
    let _: fn(&Context<'a, M>) -> &'a [u8] = Context::payload;
    let _: fn(&mut Context<'a, M>, M::Time, M::Message) -> Timer = Context::set_timer;
    let _: fn(&mut Context<'a, M>, Timer) = Context::cancel_timer;
    let _: fn(&mut Context<'a, M>) = Context::retire;
    let _: fn(&mut Context<'a, M>, &str, Row) = Context::emit_to;
    let _: fn(&mut Rows<'a, M>, &str, Row) = Rows::emit_to;
}

/// Each LP passes on what it has heard, and counts the times that it heard nothing for a while.
struct Gossip;

#[nodewarp::reversible]
impl Model for Gossip {
    type Time = u64;
    type Message = bool;
    type State = (u8, Timer, u64);
    type Record = ();

    const MAX_PAYLOAD: usize = 1;
    const PACKING: Packing<Self> = Packing::SERDE;

    fn lp_count(&self) -> u64 {
        6
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn order(&self) -> Order {
        Order::new().fifo()
    }

    fn init(&self, ctx: &mut Context<Self>) -> Self::State {
        ctx.send_with_payload(ctx.lp(), 1, true, &[ctx.lp() as u8]);
        Default::default()
    }

    fn forward(&self, state: &mut Self::State, is_news: &bool, ctx: &mut Context<Self>) {
        if *is_news {
            state.0 = state.0.wrapping_mul(3).wrapping_add(ctx.payload()[0]);
            ctx.cancel_timer(state.1);
            state.1 = ctx.set_timer(3, false);
            let [to, delay] = [6, 3].map(|bound| u64::from(state.0) % bound);
            ctx.send_with_priority_and_payload(to, 1 + delay, 1, true, &[state.0 ^ 5]);
        } else {
            state.2 += 1;
        }
    }

    fn finish(&self, _: u64, state: &Self::State, _: u64, tally: &mut Tally) {
        tally.add_count("silences", state.2);
    }
}

#[test]
fn payloads_timers_and_ties_have_their_released_outcome_in_the_added_modes() {
    let modes = [
        (Synch::Sequential, "sequential", 1),
        (Synch::NullMessage, "null-message", 2),
        (Synch::DeadlockRecovery, "deadlock-recovery", 2),
    ];
    for (synch, name, ranks) in modes {
        let options = Options::new()
            .end(300)
            .ranks(ranks)
            .tie_seed(7)
            .balance(false);
        let summary = json!(nodewarp::run(&Gossip, &options.synch(synch)).unwrap());
        let found = ["synch", "events_committed", "digest", "results"].map(|field| &summary[field]);
        let released = json!([name, 999, "0fc2ff474180e782", { "silences": 80 }]);
        assert_eq!(json!(found), released);
        assert_eq!(summary["sends"]["pool"] != 0, ranks > 1);
    }
}
