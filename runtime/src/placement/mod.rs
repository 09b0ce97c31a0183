//! Which rank has which LP.

pub(crate) mod line;
pub(crate) mod mapping;
pub(crate) mod partition;
mod subset;
