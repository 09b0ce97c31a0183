//! Generated reverse code against copying, on random scripts of everything that a handler may do.

mod costs;
mod disguises;
mod handler;
mod ordinary;
mod parts;
mod shapes;
mod world;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use nodewarp::{Model, Options, Summary, Synch};
use proptest::prelude::*;

/// What to do, and two numbers to do it with.
type Step = (u8, usize, u64);

/// The steps of each event of the one LP.
#[derive(Clone, Debug, Default)]
struct Script {
    events: Vec<Vec<Step>>,
    /// How often the state's `Witness` was cloned.
    copies: Arc<AtomicUsize>,
}

/// Declares two models with the same handler, which takes the steps of a script: `Copied`, and
/// `Generated` with the attribute.
macro_rules! both_ways {
    ($kind:ty, |$state:ident, $steps:ident| $body:block) => {
        $crate::both_ways!(@ Copied, $kind, $state, $steps, $body);
        $crate::both_ways!(@ Generated, $kind, $state, $steps, $body, nodewarp::reversible);
    };
    (@ $name:ident, $kind:ty, $state:ident, $steps:ident, $body:block $(, $attribute:path)?) => {
        pub(crate) struct $name(pub(crate) $crate::Script);

        $(#[$attribute])?
        impl nodewarp::Model for $name {
            type Time = u64;
            type Message = u32;
            type State = $kind;
            type Undo = ();
            type Record = ();

            fn lp_count(&self) -> u64 {
                1
            }

            fn init(&self, ctx: &mut nodewarp::Context<Self>) -> $kind {
                (0..self.0.events.len()).for_each(|at| ctx.send(0, at as u64, at as u32));
                <$kind>::from($crate::parts::Witness(self.0.copies.clone()))
            }

            fn forward(&self, $state: &mut $kind, at: &u32, _: &mut nodewarp::Context<Self>) {
                let $steps = &self.0.events[*at as usize];
                $body
            }

            fn finish(&self, _: u64, state: &$kind, _: u64, tally: &mut nodewarp::Tally) {
                tally.add_count(&nodewarp::__reversible::describe(state), 1);
            }
        }
    };
}
use both_ways;

fn run(model: &impl Model, synch: Synch) -> Summary {
    let outcome = nodewarp::run(model, &Options::new().ranks(1).synch(synch));
    outcome.unwrap_or_else(|error| panic!("{error}"))
}

/// Requires that each event is undone exactly, that all are together, and that the handler still
/// does what it did. Returns how often the generated code copied the whole state.
fn check<C: Model, G: Model>(
    copied: fn(Script) -> C,
    generated: fn(Script) -> G,
    events: Vec<Vec<Step>>,
) -> usize {
    let script = Script {
        events,
        ..Script::default()
    };
    let expected = run(&copied(script.clone()), Synch::Sequential).results;
    let model = generated(script.clone());
    script.copies.store(0, Ordering::Relaxed);
    assert_eq!(run(&model, Synch::Sequential).results, expected);
    assert_eq!(script.copies.load(Ordering::Relaxed), 0, "in final events");
    for synch in [Synch::RollbackCheck, Synch::OptimisticDebug] {
        let summary = run(&model, synch);
        assert_eq!(summary.events_rolled_back, script.events.len() as u64);
        assert!(synch == Synch::OptimisticDebug || summary.results == expected);
    }
    script.copies.load(Ordering::Relaxed)
}

fn scripts(kinds: u8) -> impl Strategy<Value = Vec<Vec<Step>>> {
    // Steps of neighbouring kinds use the same fields, so most events keep to a few neighbours.
    let event = (0..kinds, prop_oneof![Just(4), Just(12), Just(kinds)]).prop_flat_map(
        move |(first, width)| {
            let kind = (0..width).prop_map(move |more| (first + more) % kinds);
            prop::collection::vec((kind, 0..4_usize, 0..6_u64), 0..12)
        },
    );
    prop::collection::vec(event, 1..40)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, failure_persistence: None, ..Default::default() })]

    #[test]
    fn what_can_be_followed_is_undone_without_a_copy(events in scripts(world::FOLLOWED)) {
        prop_assert_eq!(check(world::Copied, world::Generated, events), 0);
    }

    #[test]
    fn whatever_a_handler_does_is_undone(events in scripts(world::KINDS)) {
        check(world::Copied, world::Generated, events);
    }

    #[test]
    fn variants_of_a_state_are_followed(events in scripts(8)) {
        use shapes::variants::{Copied, Generated};
        prop_assert_eq!(check(Copied, Generated, events), 0);
    }
}
