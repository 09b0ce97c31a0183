//! Runs one handler forwards and backwards, without an engine.

use std::fmt::Debug;
use std::sync::atomic::Ordering;

use nodewarp::Saving;

use crate::parts::Witness;

#[derive(Clone, Debug)]
pub(crate) struct Holder<T>(Witness, pub(crate) T);

impl<T: Default> From<Witness> for Holder<T> {
    fn from(witness: Witness) -> Self {
        Self(witness, T::default())
    }
}

/// The part of `Model` that the attribute deals with. Each real model compiles an engine of its own,
/// which is too slow for one statement.
pub(crate) trait Handler {
    type State;
    type Message;
    type Undo;
    fn forward(&self, state: &mut Self::State, message: &(), ctx: &Revocable) -> Self::Undo;
    fn reverse(&self, state: &mut Self::State, message: &Self::Message, undo: Self::Undo);
    fn saving(&self, state: &Self::State, message: &Self::Message) -> Saving;
    fn __nanos_of_copies(undo: &Self::Undo) -> u32;
}

pub(crate) struct Revocable;

impl Revocable {
    pub(crate) fn __is_reversed(&self) -> bool {
        true
    }
}

/// Requires that the handler changes the state, and that this is undone unless it is left to the
/// runtime. Returns whether either way took a copy of the whole state.
pub(crate) fn is_copied<T: Default + Debug, H: Handler<State = Holder<T>, Message = ()>>(
    handler: H,
) -> bool {
    let mut state = Holder::from(Witness::default());
    let (before, copies) = (nodewarp::__reversible::describe(&state), state.0.0.clone());
    let saving = handler.saving(&state, &());
    let undo = handler.forward(&mut state, &(), &Revocable);
    assert_ne!(nodewarp::__reversible::describe(&state), before);
    if saving == Saving::Reverse {
        handler.reverse(&mut state, &(), undo);
        assert_eq!(nodewarp::__reversible::describe(&state), before);
    }
    saving == Saving::Copy || copies.load(Ordering::Relaxed) > 0
}

macro_rules! undone {
    ($name:ident, copied: $copied:literal, $kind:ty, |$state:ident| $body:block) => {
        #[test]
        fn $name() {
            use $crate::handler::{Handler, Holder, Revocable, is_copied};

            struct Generated;

            #[nodewarp::reversible]
            impl Handler for Generated {
                type State = Holder<$kind>;
                type Message = ();

                fn forward(&self, $state: &mut Self::State, _: &(), _: &Revocable) {
                    $body
                }
            }
            assert_eq!(is_copied(Generated), $copied);
        }
    };
}
pub(crate) use undone;
