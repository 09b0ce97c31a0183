//! How nodewarp, its models and its benchmark command read what people write. This is not API.

#![doc(hidden)]

pub mod ross;
pub mod text;
pub mod values;
