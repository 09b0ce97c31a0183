//! Which types may live in a pool.
//!
//! The compiler cannot tell whether a type points into one process, so the marker is an unsafe trait.

/// Data that means the same in every process. Values in a pool are never dropped.
///
/// # Safety
///
/// The type must hold no pointer, reference or handle to anything private to a process. A value
/// must be safe to move to another thread.
pub unsafe trait Plain: Send + 'static {}

macro_rules! plain {
    ($($type:ty),*) => {$(
        // SAFETY: a number or flag refers to nothing.
        unsafe impl Plain for $type {}
    )*};
}

plain!((), bool, char, f32, f64);
plain!(u8, u16, u32, u64, u128, usize);
plain!(i8, i16, i32, i64, i128, isize);

// SAFETY: an array holds only its elements.
unsafe impl<T: Plain, const N: usize> Plain for [T; N] {}
