//! Which types an event may carry.

use std::convert::identity;
use std::fmt::Debug;
use std::marker::PhantomData;

/// Plain data that means the same on every rank. Derive it:
///
/// ```
/// #[derive(Clone, Copy, Debug, nodewarp::Message)]
/// enum Flight {
///     Arrival { from: u64, fuel: f64 },
///     Departure,
/// }
/// ```
///
/// Numbers, `bool`, `char`, and arrays, tuples and options of messages are messages already. A type
/// that holds a pointer, a reference, a `Box`, a `Vec` or a `String` does not compile.
///
/// ```compile_fail,E0277
/// #[derive(Clone, Copy, Debug, nodewarp::Message)]
/// struct Name(&'static str);
/// ```
///
/// # Safety
///
/// A copy of the value's bytes must be the same value in another process of the same program.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of a message",
    label = "not known to be plain data",
    note = "messages cross processes, so they hold no pointer, reference, `Box`, `Vec` or `String`",
    note = "for a struct or enum of plain fields, add `#[derive(Clone, Copy, Debug, Message)]`"
)]
pub unsafe trait Message: Copy + Debug + Send + 'static {
    /// Where the derive puts its compile-time checks.
    #[doc(hidden)]
    fn __check_fields() {}

    /// Whether no handler could tell the two apart, for lazy cancellation. `false` is always safe.
    /// Bytes cannot be compared, as some may be padding.
    #[doc(hidden)]
    fn __is_same(&self, _other: &Self) -> bool {
        false
    }
}

macro_rules! scalars {
    ($bits:expr; $($type:ty),*) => {$(
        // SAFETY: a number or flag refers to nothing.
        #[diagnostic::do_not_recommend]
        unsafe impl Message for $type {
            fn __is_same(&self, other: &Self) -> bool {
                let bits: fn(Self) -> _ = $bits;
                bits(*self).eq(&bits(*other))
            }
        }
    )*};
}

scalars!(Self::to_bits; f32, f64);
scalars!(identity; (), bool, char, std::time::Duration);
scalars!(identity; u8, u16, u32, u64, u128, usize);
scalars!(identity; i8, i16, i32, i64, i128, isize);

macro_rules! tuples {
    ($(($($part:ident $place:tt),+))*) => {$(
        // SAFETY: a tuple holds only its parts.
        #[diagnostic::do_not_recommend]
        unsafe impl<$($part: Message),+> Message for ($($part,)+) {
            fn __is_same(&self, other: &Self) -> bool {
                $(self.$place.__is_same(&other.$place))&&+
            }
        }
    )*};
}

tuples! {
    (A 0) (A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
}

// SAFETY: an array holds only its elements.
#[diagnostic::do_not_recommend]
unsafe impl<T: Message, const N: usize> Message for [T; N] {
    fn __is_same(&self, other: &Self) -> bool {
        self.iter().zip(other).all(|(a, b)| a.__is_same(b))
    }
}
// SAFETY: an option holds only its value.
#[diagnostic::do_not_recommend]
unsafe impl<T: Message> Message for Option<T> {
    fn __is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Some(a), Some(b)) => a.__is_same(b),
            _ => self.is_none() && other.is_none(),
        }
    }
}
// SAFETY: it holds nothing.
#[diagnostic::do_not_recommend]
unsafe impl<T: Send + 'static> Message for PhantomData<T> {
    fn __is_same(&self, _: &Self) -> bool {
        true
    }
}

/// Each example that must not compile differs from the first, which must, only in one type.
#[cfg(doctest)]
mod what_compiles {
    macro_rules! examples {
        ($($name:ident: $mode:literal $type:literal,)*) => {$(
            #[doc = concat!(
                "```", $mode, "\n",
                "#![forbid(unsafe_code)]\n",
                "#[derive(Clone, Copy, Debug, nodewarp::Message)]\n",
                "enum Kind<T> { Empty, Fields { plain: (T, bool), doubtful: [Option<", $type, ">; 2] } }\n",
                "```\n",
                "```", $mode, "\n",
                "fn is_message<M: nodewarp::Message>() {}\n",
                "is_message::<", $type, ">();\n",
                "```",
            )]
            mod $name {}
        )*};
    }

    examples! {
        number: "" "u8",
        reference: "compile_fail" "&'static u8",
        pointer: "compile_fail" "*const u8",
        function: "compile_fail" "fn()",
        boxed: "compile_fail" "Box<u8>",
        vector: "compile_fail" "Vec<u8>",
        string: "compile_fail" "String",
    }
}
