//! What the code that `#[reversible]` writes calls. None of it is API.
//!
//! The macro sees names, and no types. So before each change it says *where* the change is, as a
//! [`Place`], and what it is *called*, as an [edit](edits). The compiler then picks, by type, the
//! cheapest way that is sure to take it back: an inherent method where one applies, and else the
//! trait method of the same name, which saves more. Whether a method writes at all is for the
//! compiler to say too, through a [`probe`](mod@probe).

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

/// Any other state.
pub trait MayHaveCells: Sized {
    /// It may have.
    #[inline(always)]
    fn are_possible(self) -> bool {
        true
    }
}

impl<S> MayHaveCells for Cells<S> {}

// Its cells only move items between clones. What it holds changes only through `&mut`.
impl<T: RefUnwindSafe> RefUnwindSafe for crate::JournaledVec<T> {}
