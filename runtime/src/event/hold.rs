//! What a flush may leave in the pool's outboxes, so that it takes fewer locks.

#[derive(Clone, Copy)]
pub(crate) struct Hold {
    /// A few events for one rank may wait if all lie more than `lead` past the raw time `gvt`.
    pub(crate) gvt: u64,
    pub(crate) lead: f64,
    /// So many of other ranks' slots may wait to go back.
    pub(crate) slots: usize,
}

impl Hold {
    /// Locks for up to so many mates cost less than waiting would. The test cluster's small groups
    /// should hold events too.
    pub(crate) const FEW_MATES: usize = if cfg!(test) { 1 } else { 8 };

    pub(crate) const NOTHING: Self = Self {
        gvt: 0,
        lead: f64::INFINITY,
        slots: 0,
    };
}
