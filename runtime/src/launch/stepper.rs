//! A handle that runs a model by single events, for its unit tests.

use std::marker::PhantomData;
use std::ptr;
use std::sync::Arc;

use super::connect::connect;
use super::in_process::{InProcess, Offer};
use super::layout::Layout;
use super::world::World;
use super::{placing, plan, sampling};
use crate::data::time::Raw;
use crate::engine::Rank;
use crate::engine::any_model::{AnyModel, Typed};
use crate::engine::panics::Silence;
use crate::event::key::Key;
use crate::event::message::{AnyMessage, RawMessage};
use crate::gvt::Reducer;
use crate::gvt::report::Report;
use crate::report::samples::Samples;
use crate::route::transport::Transport;
use crate::route::wire::Packet;
use crate::{Error, Model, Options, Tally};

/// Runs a model sequentially on this thread, as far as it is told to, and shows its states.
///
/// Events, samples and `control` come in the order of any other run. Once an event has failed, every call that runs the model gives that error.
///
/// ```
/// # use nodewarp::{Context, Model, Options, Stepper};
/// struct Counter;
///
/// impl Model for Counter {
///     # type Time = u64; type Message = u32; type State = u32; type Undo = (); type Record = ();
///     # fn lp_count(&self) -> u64 { 2 }
///     # fn init(&self, _: &mut Context<Self>) -> u32 { 0 }
///     fn forward(&self, total: &mut u32, amount: &u32, _: &mut Context<Self>) {
///         *total += amount;
///     }
/// }
///
/// let mut run = Stepper::new(&Counter, &Options::new())?;
/// run.inject(1, 5, 40)?;
/// run.inject(1, 9, 2)?;
/// assert_eq!(run.step()?, Some((5, 1, 40)));
/// run.run_until(10)?;
/// assert_eq!(run.state(1), Some(&42));
/// # Ok::<(), nodewarp::Error>(())
/// ```
pub struct Stepper<'m, M: Model> {
    run: Run<'m>,
    /// It must be invariant in `M`, or a state could be given a borrow that ends too soon.
    model: PhantomData<fn(M) -> M>,
}

/// The part that does not depend on the model's type.
struct Run<'m> {
    rank: Rank<'m>,
    samples: Samples<'m>,
    /// The key of the latest event, or the least of the time that the run has been taken to.
    latest: Key,
    injected: u64,
}

impl<'m, M: Model> Stepper<'m, M> {
    /// Runs every `init`. Of the `options`, only the seeds, the end time, the period of samples and the warm-up count.
    pub fn new(model: &'m M, options: &Options) -> Result<Self, Error> {
        // The rank borrows this reference to the model, which takes one word.
        let run = Run::new(Box::leak(Box::new(Typed::new(model))), options)?;
        Ok(Self {
            run,
            model: PhantomData,
        })
    }

    /// Runs the next event, and returns its time, LP and message. `None` if there is none before the end time, or if
    /// the model has stopped the run.
    #[expect(clippy::type_complexity)]
    pub fn step(&mut self) -> Result<Option<(M::Time, u64, M::Message)>, Error> {
        if !self.run.prepare_event_before(u64::MAX)? {
            return Ok(None);
        }
        let describe = |key: Key, lp, message: RawMessage| {
            // SAFETY: the rank is built from this model.
            let message = unsafe { message.read() };
            (M::Time::from_raw(key.time), lp, message)
        };
        let event = self.run.rank.peek_by_hand(describe);
        self.run.run_event().map(|()| event)
    }

    /// Runs all events and samples before `time`, which then becomes the present. It must not be in the past.
    pub fn run_until(&mut self, time: M::Time) -> Result<(), Error> {
        let time = self.check(time)?;
        while self.run.prepare_event_before(time)? {
            self.run.run_event()?;
        }
        self.run.rank.skip_samples_before(time);
        self.run.latest = self.run.latest.max(Key {
            time,
            ..Key::init(0)
        });
        Ok(())
    }

    /// Adds an event for `lp` at `time`, which must not be in the past. Its sender is `lp` itself. Events that are injected for one time run in that order.
    pub fn inject(&mut self, lp: u64, time: M::Time, message: M::Message) -> Result<(), Error> {
        let key = self.run.latest.child(self.check(time)?, 0, lp, 0, 0);
        self.run.injected += 1;
        self.run.rank.add_by_hand(
            Key {
                tie: self.run.injected,
                ..key
            },
            message.as_raw(),
        )
    }

    /// The present time.
    pub fn now(&self) -> M::Time {
        M::Time::from_raw(self.run.latest.time)
    }

    /// An LP's state. `None` if there is no such LP, or if it is transient and not alive.
    pub fn state(&self, lp: u64) -> Option<&M::State> {
        let state = ptr::from_ref(self.run.rank.state_of(lp)?);
        // SAFETY: the rank is built from this model, so that is the type of its states.
        Some(unsafe { &*state.cast::<M::State>() })
    }

    /// The tally and the statistics that [`Model::results`] would get if the run ended now.
    pub fn tally(&mut self) -> Result<Tally, Error> {
        let (_silence, now) = (
            Silence::new(),
            self.run.latest.time.min(self.run.rank.end_by_hand()),
        );
        let mut tally = self.run.rank.tally_by_hand(now)?;
        self.run.samples.complete(&mut tally, now);
        Ok(tally)
    }

    fn check(&self, time: M::Time) -> Result<u64, Error> {
        let raw = M::Time::KIND
            .raw(time.to_value())
            .filter(|&raw| raw >= self.run.latest.time);
        let (time, now) = (time.to_value(), self.now().to_value());
        raw.ok_or_else(|| Error::usage(format!("the time is {time}, but must be finite and no earlier than the present, which is {now}")))
    }
}

impl<'m> Run<'m> {
    fn new(model: &'m dyn AnyModel, options: &Options) -> Result<Self, Error> {
        let Options {
            seed,
            tie_seed,
            end,
            sample_every,
            warm_up,
            ..
        } = *options;
        let options = Options {
            seed,
            tie_seed,
            end,
            sample_every,
            warm_up,
            ..Options::new()
        };
        let (_silence, mut plan) = (Silence::new(), plan::resolve(model, &options, 1)?);
        let layout = Layout::find(&Alone, options.group_size)?;
        super::budget::check_lps_fit(&plan, &layout, 0)?;
        let placed = placing::place(model, &mut plan, &Alone)?;
        let (wiring, _) = connect(&Alone, &options, &plan, &layout, placed)?;
        let mut rank = Rank::new(model, &plan, wiring);
        rank.start_by_hand()?;
        Ok(Self {
            rank,
            samples: Samples::new(model, &plan),
            latest: Key::init(0),
            injected: 0,
        })
    }

    /// Takes the samples that come first, and returns whether an event before the raw `time` is then next.
    fn prepare_event_before(&mut self, time: u64) -> Result<bool, Error> {
        let _silence = Silence::new();
        loop {
            self.rank.check_by_hand()?;
            let next = self
                .rank
                .peek_by_hand(|key, _, _| key.time)
                .filter(|&next| next < time);
            let Some(last) = next.or(time.checked_sub(1)) else {
                return Ok(false);
            };
            let Some((due, tally)) = self.rank.sample_by_hand(last)? else {
                return Ok(next.is_some());
            };
            self.latest = Key {
                time: due,
                ..Key::init(0)
            };
            sampling::take_sample(&mut self.rank, &Alone, &mut self.samples, (due, tally));
        }
    }

    fn run_event(&mut self) -> Result<(), Error> {
        let _silence = Silence::new();
        self.latest = self
            .rank
            .peek_by_hand(|key, _, _| key)
            .expect("an event is next");
        self.rank.run_by_hand()
    }
}

/// The world of one rank, and its transport, which has nobody to talk to.
struct Alone;

impl InProcess for Alone {
    fn place(&self) -> (usize, usize) {
        (0, 1)
    }

    fn exchange_offers(&self, offer: Offer) -> Arc<[Offer]> {
        [offer].into()
    }
}

impl World for Alone {
    fn on_node(&self) -> &dyn World {
        self
    }

    fn transport(&self, _: bool, _: usize) -> Box<dyn Transport> {
        Box::new(Self)
    }
}

impl Transport for Alone {
    fn send(&mut self, _: usize, _: Packet) {}

    fn receive(&mut self) -> Option<Packet> {
        None
    }

    fn flush(&mut self) -> usize {
        0
    }
}

impl Reducer for Alone {
    fn start_reduce(&mut self, _: Report) {}

    fn poll_reduce(&mut self) -> Option<Report> {
        None
    }
}
