//! Generated inputs: graphs that are the same on every rank, and in every run.

/// The `nth` of some LPs that `lp` is wired to, from 0 to `lps`.
pub(crate) fn neighbour(lp: u64, nth: u64, lps: u64) -> u64 {
    let word = (lp << 16 | nth)
        .wrapping_add(1)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((word ^ word >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32) % lps
}
