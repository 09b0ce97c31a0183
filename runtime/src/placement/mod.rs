//! Decides which rank has which LP: by a rule, by a partition of the links, or by moves during a
//! run.

pub(crate) mod line;
pub(crate) mod mapping;
pub(crate) mod partition;
pub(crate) mod remedies;
mod subset;
