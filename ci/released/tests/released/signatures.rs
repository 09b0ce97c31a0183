//! The signatures, bounds, fields and traits of `nodewarp`. Nothing here runs.
//!
//! Never edit this file. If it stops building or passing, so have programs that users wrote.

use std::fmt::{Debug, Display};
use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use nodewarp::clap::Args;
use nodewarp::rand_core::{self, Infallible, TryRng};
use nodewarp::serde_json::Value;
use nodewarp::{
    Context, Error, GroupSize, GvtCounts, GvtScope, Journaled, JournaledVec, Mapping, Message,
    Model, Options, Program, Rng, Saving, Sends, Setup, SimTime, StopReason, Summary, Synch, Tally,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Auto;

fn traits() {
    has!(Error: Auto + Clone + Debug + Eq + std::error::Error + Serialize + DeserializeOwned);
    has!(GroupSize: Auto + Copy + Debug + Default + Eq);
    has!(GvtCounts: Auto + Copy + Debug + Serialize + DeserializeOwned);
    has!(GvtScope: Auto + Copy + Debug + Default + Eq);
    has!(Mapping: Send + Sync + Unpin + Clone + Debug);
    has!(Options: Send + Sync + Unpin + Clone + Debug + Default);
    has!(Program: Unpin);
    has!(Rng: Auto + Debug + TryRng<Error = Infallible> + rand_core::Rng);
    has!(Saving: Auto + Copy + Debug + Eq);
    has!(Sends: Auto + Copy + Debug + Default + Eq + Serialize + DeserializeOwned);
    has!(Setup: Send + Unpin + UnwindSafe);
    has!(StopReason: Auto + Copy + Debug + Eq + Serialize + DeserializeOwned);
    has!(Summary: Auto + Clone + Debug + Display + Serialize + DeserializeOwned);
    has!(Synch: Auto + Copy + Debug + Display + Eq + Serialize + DeserializeOwned);
    has!(Tally: Auto + Clone + Debug + Default);
    has!(Journaled<u8>: UnwindSafe + RefUnwindSafe);
    has!(f64: SimTime);
    has!(u64: SimTime);
}

fn messages<T: Message, Unsent: Send + 'static, const N: usize>() {
    has!(T: Copy + Debug + Send + 'static);
    has!(((), bool, char, f32, f64, Duration): Message);
    has!((u8, u16, u32, u64, u128, usize): Message);
    has!((i8, i16, i32, i64, i128, isize): Message);
    has!(((T,), (T, T), (T, T, T), (T, T, T, T), (T, T, T, T, T)): Message);
    has!(([T; N], Option<T>, PhantomData<Unsent>): Message);

    #[derive(Clone, Copy, Debug)]
    struct ByHand;
    // SAFETY: it holds nothing.
    unsafe impl Message for ByHand {}
}

fn time<T: SimTime>() {
    has!(T: Message + Default + PartialOrd + Display + Sync);
    let _: [fn(Options, T) -> Options; 2] = [Options::end, Options::max_opt_lookahead];
}

/// The least that a model has, with the weakest types that it may have.
struct Least<'a, Time, Sent, State, Undo, Record>(
    &'a str,
    PhantomData<fn(Time, Sent, State, Undo, Record)>,
);

impl<Time: SimTime, Sent: Message, State: Clone + Debug, Undo: 'static, Record: Serialize> Model
    for Least<'_, Time, Sent, State, Undo, Record>
{
    type Time = Time;
    type Message = Sent;
    type State = State;
    type Undo = Undo;
    type Record = Record;

    fn lp_count(&self) -> u64 {
        0
    }

    fn init(&self, _: &mut Context<Self>) -> State {
        unreachable!("it has no LPs")
    }

    fn forward(&self, _: &mut State, _: &Sent, _: &mut Context<'_, Self>) -> Undo {
        unreachable!("it has no LPs")
    }
}

fn model<M: Model>() {
    has!(M: Sync);
    has!(M::Time: SimTime);
    has!(M::Message: Message);
    has!(M::State: Clone + Debug);
    has!(M::Undo: 'static);
    has!(M::Record: Serialize);
    let _: fn(&M) -> u64 = M::lp_count;
    let _: fn(&M, &mut Context<M>) -> M::State = M::init;
    let _: fn(&M, &mut M::State, &M::Message, &mut Context<M>) -> M::Undo = M::forward;
    let _: fn(&M, &mut M::State, &M::Message, M::Undo) = M::reverse;
    let _: fn(&M, &M::State, &M::Message) -> Saving = M::saving;
    let _: fn(&M, u64, M::Time, &M::Message, M::Undo) = M::commit;
    let _: fn(&M, u64, &M::State, M::Time, &mut Tally) = M::finish;
    let _: fn(&M, &Tally, M::Time) -> Value = M::results;
    let _: fn(&M) -> Option<M::Time> = M::end_time;
    let _: fn(&M) -> M::Time = M::lookahead;
    let _: fn(&M) -> Mapping = M::mapping;
    let _: fn(&M) -> usize = M::streams_per_lp;
    let _: fn(&M) -> bool = M::may_stop;
    let _: [fn(&M, &Options) -> Result<Summary, Error>; 2] =
        [nodewarp::run::<M>, nodewarp::verify::<M>];
}

fn context<'a, M: Model + 'a, Make: FnOnce() -> M::Record, Text: Display>() {
    has!(Context<'a, M>: Unpin);
    let _: fn(&Context<'a, M>) -> M::Time = Context::now;
    let _: [fn(&Context<'a, M>) -> u64; 2] = [Context::lp, Context::sender];
    let _: fn(&Context<'a, M>) -> Option<M::Time> = Context::end_time;
    let _: for<'b> fn(&'b mut Context<'a, M>) -> &'b mut Rng = Context::rng;
    let _: for<'b> fn(&'b mut Context<'a, M>, usize) -> &'b mut Rng = Context::stream;
    let _: fn(&mut Context<'a, M>, u64, M::Time, M::Message) = Context::send;
    let _: fn(&mut Context<'a, M>, u64, M::Time, i16, M::Message) = Context::send_with_priority;
    let _: fn(&mut Context<'a, M>, M::Record) = Context::emit;
    let _: fn(&mut Context<'a, M>, Make) = Context::emit_with;
    let _: fn(&mut Context<'a, M>) = Context::stop;
    let _: fn(&mut Context<'a, M>, Text) = Context::fail;
}

fn programs<A: Args, M: Model, Whole: Model + Args, Build, P: AsRef<Path>, Text: Display>()
where
    Build: Fn(A, &Setup) -> Result<M, Error> + 'static,
{
    let _: fn() -> ExitCode = nodewarp::main::<Whole>;
    let _: fn(Build) -> ExitCode = nodewarp::main_with::<A, M>;
    let _: fn(&str) -> Program = Program::new;
    let _: [fn(Program, &str) -> Program; 2] = [Program::about, Program::version];
    let _: fn(Program, &str, Build) -> Program = Program::model::<A, M>;
    let _: fn(Program) -> ExitCode = Program::main;
    let _: fn(usize) -> Setup = Setup::new;
    let _: fn(&Setup) -> usize = Setup::ranks;
    let _: fn(&Setup, P, u64) -> Result<String, Error> = Setup::read_text;
    let _: [fn(Text) -> Error; 2] = [Error::usage, Error::failed];
    let _: fn(&Error) -> u8 = Error::exit_code;
}

fn options<P: Into<PathBuf>, Place: Fn(u64, usize) -> usize + Send + Sync + 'static>() {
    let _: fn() -> Options = Options::new;
    let _: fn(Options, Synch) -> Options = Options::synch;
    let _: [fn(Options, usize) -> Options; 2] = [Options::ranks, Options::batch];
    let _: fn(Options, GroupSize) -> Options = Options::group_size;
    let _: fn(Options, GvtScope) -> Options = Options::gvt;
    let _: [fn(Options, u64) -> Options; 3] =
        [Options::gvt_interval, Options::max_memory, Options::seed];
    let _: fn(Options, Mapping) -> Options = Options::mapping;
    let _: fn(Options, [u32; 4]) -> Options = Options::rng_seeds;
    let _: fn(Options, Duration) -> Options = Options::wall_limit;
    let _: fn(Options, Arc<AtomicBool>) -> Options = Options::interrupt;
    let _: [fn(Options, P) -> Options; 3] = [Options::output, Options::report, Options::stats];
    let _: fn(Options, bool) -> Options = Options::progress;
    let _: [fn() -> Mapping; 2] = [Mapping::block, Mapping::round_robin];
    let _: fn(Place) -> Mapping = Mapping::custom;
    let _: fn(usize) -> GroupSize = GroupSize::Ranks;
    let _ = [GroupSize::L2, GroupSize::L3, GroupSize::Numa];
    let _ = [GroupSize::Package, GroupSize::Node];
}

fn random() {
    let _: fn(&mut Rng) -> f64 = Rng::uniform;
    let _: fn(&mut Rng, Range<u64>) -> u64 = Rng::integer;
    let _: fn(&mut Rng, f64) -> f64 = Rng::exponential;
    let _: [fn(&mut Rng, f64, f64) -> f64; 2] = [Rng::normal, Rng::lognormal];
    let _: [fn(&mut Rng, f64, f64) -> f64; 3] = [Rng::gamma, Rng::weibull, Rng::pareto];
    let _: [fn(&mut Rng, f64) -> u64; 2] = [Rng::poisson, Rng::geometric];
    let _: fn(&mut Rng, u64, f64) -> u64 = Rng::binomial;
}

fn tally() {
    let _: fn(&mut Tally, &str, u64) = Tally::add_count;
    let _: [fn(&mut Tally, &str, f64); 3] = [Tally::add_sum, Tally::add_min, Tally::add_max];
    let _: fn(&mut Tally, &str, i64, u64) = Tally::add_histogram;
    let _: fn(&mut Tally, &str, usize, &str, f64) = Tally::add_top;
    let _: fn(&Tally, &str) -> u64 = Tally::count;
    let _: fn(&Tally, &str) -> f64 = Tally::sum;
    let _: [fn(&Tally, &str) -> Option<f64>; 2] = [Tally::min, Tally::max];
    let _: fn(&Tally, &str) -> Vec<(i64, u64)> = Tally::histogram;
    let _: for<'a> fn(&'a Tally, &str) -> Vec<(&'a str, f64)> = Tally::top;
    let _: fn(&Tally) -> Value = Tally::to_json;
}

fn journals<T: Clone, Any, Shown: Debug, Empty: Default, R, Look, Change>()
where
    Look: FnOnce(&[T]) -> R,
    Change: FnOnce(&mut T) -> R,
{
    has!(JournaledVec<Any>: Clone + Default + Unpin);
    let _: [fn(Vec<Any>) -> JournaledVec<Any>; 2] = [From::from, FromIterator::from_iter];
    has!(JournaledVec<Shown>: Debug);
    let _: fn() -> JournaledVec<T> = JournaledVec::new;
    let _: fn(&JournaledVec<T>) -> usize = JournaledVec::len;
    let _: fn(&JournaledVec<T>) -> bool = JournaledVec::is_empty;
    let _: fn(&JournaledVec<T>, usize) -> T = JournaledVec::get;
    let _: fn(&JournaledVec<T>, Look) -> R = JournaledVec::read::<R>;
    let _: fn(&mut JournaledVec<T>, usize, T) = JournaledVec::set;
    let _: fn(&mut JournaledVec<T>, usize, Change) -> R = JournaledVec::update::<R>;
    let _: fn(&mut JournaledVec<T>, T) = JournaledVec::push;
    let _: fn(&mut JournaledVec<T>) -> Option<T> = JournaledVec::pop;

    has!(Journaled<Any>: Unpin);
    let _: fn(&Journaled<Any>) -> &Any = Deref::deref;
    has!(Journaled<T>: Clone);
    has!(Journaled<Shown>: Debug);
    has!(Journaled<Empty>: Default);
    let _: fn(T) -> Journaled<T> = Journaled::new;
    let _: fn(&mut Journaled<T>, T) = Journaled::set;
    let _: fn(&mut Journaled<T>) -> &mut T = Journaled::edit;
}

fn fields(s: Summary) {
    let _: (u32, Synch, StopReason, bool) = (s.schema, s.synch, s.stop_reason, s.clean_cut);
    let _: (String, String, Option<String>, Value) = (s.model, s.digest, s.hint, s.results);
    let _: [usize; 4] = [s.ranks, s.nodes, s.groups, s.gvt.allreduce_ranks];
    let _: [u64; 3] = [s.events_committed, s.events_processed, s.events_rolled_back];
    let _: [u64; 3] = [s.events_checked, s.lps, s.peak_event_bytes];
    let _: [f64; 3] = [s.final_time, s.efficiency, s.event_rate];
    let _: [f64; 2] = [s.setup_seconds, s.run_seconds];
    let _: (Sends, GvtCounts) = (s.sends, s.gvt);
    let _: [u64; 3] = [s.sends.local, s.sends.pool, s.sends.mpi];
    let _: [u64; 2] = [s.gvt.rounds, s.gvt.allreduces];
}
