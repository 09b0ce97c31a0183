//! Parallel discrete-event simulation. You write the event handlers; the runtime runs them on many
//! cores and nodes, and every run gives exactly the sequential result.
//!
//! # A model
//!
//! A [`Model`] is a set of logical processes (LPs), numbered from 0. Each has a state, and changes
//! it only when it handles an event. Through its [`Context`] a handler sends events, draws random
//! numbers and emits records.
//!
//! ```
//! use nodewarp::{Context, Message, Model, Options, Tally};
//!
//! /// LPs in a ring, which pass tokens on.
//! #[derive(clap::Args)]
//! struct Ring {
//!     #[arg(long, default_value_t = 100)]
//!     lps: u64,
//! }
//!
//! #[derive(Clone, Copy, Debug, Message)]
//! struct Token {
//!     hops: u32,
//! }
//!
//! impl Model for Ring {
//!     type Time = f64;
//!     type Message = Token;
//!     type State = u64; // tokens seen
//!     type Undo = (); // the runtime saves the state
//!     type Record = (); // no rows of output
//!
//!     fn lp_count(&self) -> u64 {
//!         self.lps
//!     }
//!
//!     fn init(&self, ctx: &mut Context<Self>) -> u64 {
//!         ctx.send(ctx.lp(), 0.0, Token { hops: 0 });
//!         0
//!     }
//!
//!     fn forward(&self, seen: &mut u64, token: &Token, ctx: &mut Context<Self>) {
//!         *seen += 1;
//!         let delay = ctx.rng().exponential(1.0);
//!         ctx.send((ctx.lp() + 1) % self.lps, delay, Token { hops: token.hops + 1 });
//!     }
//!
//!     fn finish(&self, _lp: u64, seen: &u64, _end: f64, tally: &mut Tally) {
//!         tally.add_count("seen", *seen);
//!     }
//! }
//!
//! let options = Options::new().end(50.0);
//! let summary = nodewarp::run(&Ring { lps: 100 }, &options)?;
//! assert_eq!(summary.results["seen"], summary.events_committed);
//!
//! // The model's own test: sequential, checked and parallel runs must agree.
//! nodewarp::verify(&Ring { lps: 100 }, &options)?;
//! # Ok::<(), nodewarp::Error>(())
//! ```
//!
//! # Running it
//!
//! | To get | Call |
//! |---|---|
//! | A program with the run options, summary and exit codes, as threads or under `mpirun` | [`main`], [`main_with`] or [`Program`] |
//! | A [`Summary`], from threads | [`run`] |
//! | Single events and states, for a unit test | [`Stepper`] |
//! | A [`Summary`], from an MPI communicator of your own | `run_on`, with the feature `mpi` |
//!
//! # The one rule
//!
//! An event may run too early and be rolled back, so a handler must depend only on its arguments,
//! and change only its state. That leaves out printing, clocks, globals, other random generators,
//! and iterating over a `HashMap`, whose order varies. Effects outside the simulation belong in
//! [`Model::commit`], or in records.
//!
//! A handler may meet states that the real run never reaches. A panic or [`Context::fail`] there
//! is harmless, as it counts only if its event commits. An endless loop is not.
//!
//! # Rolling back
//!
//! The runtime always takes back sends, records and random draws. For the state there are four
//! ways. One model can mix copies and journals with either of the others, though one with
//! [transient LPs](Model::has_transient_lps) is always copied:
//!
//! | Way | You write | Suits |
//! |---|---|---|
//! | Copy | Nothing: `type Undo = ()` | Small states, and large ones that are seldom rolled back: those are copied only now and then |
//! | Generate | [`#[reversible]`](reversible) on the `impl Model` | Large states of ordinary fields and standard collections |
//! | Journal | [`JournaledVec`] and [`Journaled`] fields, which make the copy cheap | Large states that helper functions change |
//! | Reverse | An [`Undo`](Model::Undo) type that `forward` returns, and [`Model::reverse`] or [`reverse_at`](Model::reverse_at) | The last bit of speed |
//!
//! [`Model::saving`] chooses for each event. An undo record can hold a clone of a journaled field.
//! [`Synch::RollbackCheck`] tests every event, and names the field that was not restored. It
//! compares `Debug` text, so derive `Debug`.
//!
//! # Order
//!
//! Events run by time. At one time, an event sent with zero delay runs after its parent and all of
//! its parent's generation; then lower [priorities](Context::send_with_priority) run first. What is
//! still tied runs in a pseudo-random order that depends on the seed, never on the layout. So two
//! events sent for the same time may run in either order. Where that matters, use priorities or ask
//! for another [`Order`]; [`verify_ties`] tells whether it does.
//!
//! # Results
//!
//! A handler [observes](Context::observe) values and [changes](Context::change) levels, and the runtime keeps those
//! [statistics](Model::statistics). At each sample, [`Model::control`] sees them and may steer the run.
//!
//! [`Context::emit`] writes rows to `--output`, once committed and in event order.
//! [`Model::finish`] adds each LP's figures to a [`Tally`], which merges exactly, floats included.
//! A model may also have several [tables](Model::tables), [final rows](Model::final_rows) from each
//! LP, and [samples](Model::sample) of all states at set times.
//!
//! With [`Model::PACKING`], a run can write [checkpoints](Options::checkpoint), and
//! [go on](Options::restart) from one on any layout.

// A map of the source:
//
//   model, data, random, links   what a model is written with
//   cli, run, options, launch    from a command line to running ranks
//   placement                    which rank has which LP
//   engine                       Time Warp on one rank; read engine/mod.rs first
//   kernel                       what a handler asks for, and the log that undoes it
//   event                        the order of events, their memory, and the pending set
//   route, gvt                   what passes between ranks
//   tuning                       the policies that adapt to a run
//   output, report, checkpoint   what a run writes
//   predict                      the same ranks in simulated wall time
//   hosted                       the hooks for the ROSS layer
//   cluster                      a simulated cluster, for tests
//
// The parts of Time Warp:
//
//   the straggler check          `is_straggler` in engine/lps/process.rs
//   sending an anti-message      `send_anti_message` in kernel/effects.rs
//   applying an anti-message     `apply_anti_messages` in engine/lps/rollback.rs
//   fossil collection            `collect_fossils` in engine/lps/fossil.rs
//   the GVT pass                 `Rounds` in gvt/mod.rs, driven by engine/rank/gvt.rs

mod backtrace;
mod checkpoint;
mod cli;
mod clock;
#[cfg(test)]
mod cluster;
mod console;
mod data;
mod engine;
mod error;
mod event;
mod gvt;
mod hosted;
mod kernel;
mod launch;
mod links;
mod model;
mod options;
mod output;
mod placement;
mod predict;
mod random;
mod report;
mod route;
mod run;
mod text;
mod tuning;
mod verify;

pub use clap;
pub use cli::program::{Program, main, main_with};
pub use cli::setup::Setup;
pub use data::journal::{Journaled, JournaledVec};
pub use data::kinds::Kinds;
pub use data::message::Message;
pub use data::statistics::{Observed, Statistic};
pub use data::tally::Tally;
pub use data::time::SimTime;
pub use data::timer::Timer;
pub use engine::lifecycle::StopReason;
pub use error::Error;
pub use event::order::Order;
pub use launch::stepper::Stepper;
pub use links::Links;
pub use model::chart::Chart;
pub use model::context::Context;
pub use model::control::Control;
pub use model::packing::Packing;
pub use model::rows::{Rows, Sampling};
pub use model::{Model, Saving};
pub use run::run;
#[cfg(feature = "mpi")]
pub use run::run_on;
// The versions that the API above is written against.
#[cfg(feature = "mpi")]
pub use mpi;
pub use nodewarp_derive::{Message, reversible};
pub use options::{Cancellation, GroupSize, GvtScope, Options, Synch};
pub use placement::mapping::Mapping;
pub use rand_core;
pub use random::Rng;
pub use report::predicted::{Predicted, Shares};
pub use report::summary::{GvtCounts, Summary};
pub use route::Sends;
pub use serde_json;
pub use verify::{verify, verify_ties};

/// What [`reversible`] expands to. It is not API, and may change.
#[doc(hidden)]
pub mod __reversible {
    pub use crate::data::undo::*;
}

/// What the ROSS layer needs beyond the API. It is not API, and may change.
#[doc(hidden)]
pub mod __hosted {
    pub use nodewarp_shmpool::__private::prefetch;

    #[cfg(feature = "mpi")]
    pub use crate::cli::hosted::RunFlags;
    pub use crate::event::key::mix;
    pub use crate::event::store::payloads::Reserved;
    pub use crate::hosted::{Host, Parcel, Pending, Place, Progress, Resume, Room};
    #[cfg(feature = "mpi")]
    pub use crate::launch::mpi_ending::prepare_to_finalize;
    pub use crate::random::clcg4::{
        DEFAULT_SEEDS, MODULI, MULTIPLIERS, draw, powers, step_back, times,
    };
}

/// Parts that the microbenchmarks measure on their own. They are not API, and may change.
#[doc(hidden)]
pub mod __benchmarked {
    pub use crate::data::time::TimeKind;
    pub use crate::event::calendar::{Calendar, Tied};

    pub fn rng() -> crate::Rng {
        crate::Rng::new(crate::random::clcg4::DEFAULT_SEEDS)
    }
}
