//! Where one rank runs: its cores, and the limits on its memory.

use serde::{Deserialize, Serialize};

use super::cpus::Place;
use super::hardware::{self, Locality};
use super::limits::{self, Limit};
use crate::{Error, GroupSize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Site {
    pub(crate) rank: usize,
    pub(crate) locality: Locality,
    /// The core that it is bound to, if it is.
    pub(crate) place: Option<Place>,
    pub(crate) limits: Vec<Limit>,
}

impl Site {
    /// Asks hwloc only if groups of this `size` depend on the answer.
    pub(super) fn here(rank: usize, size: GroupSize) -> Result<Self, Error> {
        let locality = match size {
            GroupSize::Node | GroupSize::Ranks(1) => Locality::default(),
            GroupSize::Ranks(_) => Locality::of(&hardware::usable_cpus()).unwrap_or_default(),
            _ => Locality::of(&hardware::usable_cpus())?,
        };
        Ok(Self {
            rank,
            locality,
            place: Place::here(),
            limits: limits::find(),
        })
    }
}
