//! The support code for what `#[reversible]` generates. None of it is API.
//!
//! The macro sees only names, not types. So before each change it emits *where* the change is, as a
//! [`Place`], and the *name* of the method, as an [edit](edits). Method resolution then picks, by
//! type, the cheapest way that is sure to undo it: an inherent method where one applies, and
//! otherwise the trait method of the same name, which saves more. The compiler also decides whether
//! a method writes at all, through a [`probe`](mod@probe).

pub mod edits;
mod log;
mod place;
mod probe;
mod reach;
mod text;

use std::marker::PhantomData;
use std::panic::RefUnwindSafe;

pub use log::{Recorder, Undo};
pub use place::{Opaque, Place};
pub use probe::{SliceMethods, is_written, never, probe, probe_alias};
pub use text::describe;

/// The traits whose methods apply where no inherent one does.
pub mod fallbacks {
    pub use super::MayHaveCells as _;
    pub use super::edits::{AnyEdit as _, NoSlice as _};
    pub use super::place::{
        AnyIndex as _, DerefField as _, MapIndex as _, NoBox as _, OwnField as _,
    };
}

/// Runs the body of a handler.
#[inline(always)]
pub fn run(body: impl FnOnce()) {
    body();
}

/// Evaluates both arguments. A block would do so too, but end the life of their temporaries.
#[inline(always)]
pub fn then<First, Second>(_: First, second: Second) -> Second {
    second
}

/// Asks whether a state can change behind a shared reference, where the macro would miss it.
pub struct Cells<S>(pub PhantomData<S>);

impl<S: RefUnwindSafe> Cells<S> {
    /// It has no `Cell` or `RefCell`.
    #[inline(always)]
    pub fn are_possible(self) -> bool {
        false
    }
}

/// The fallback for a state that is not `RefUnwindSafe`.
pub trait MayHaveCells: Sized {
    /// It may have a `Cell` or `RefCell`.
    #[inline(always)]
    fn are_possible(self) -> bool {
        true
    }
}

impl<S> MayHaveCells for Cells<S> {}

// Its cells only move items between clones. What it holds changes only through `&mut`.
impl<T: RefUnwindSafe> RefUnwindSafe for crate::JournaledVec<T> {}
