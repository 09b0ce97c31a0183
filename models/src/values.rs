//! Parsers for option values that the models share. A refusal names the option and the value.

use clap::builder::RangedU64ValueParser;
pub(crate) use nodewarp_input::values::{between, not_negative, positive, probability};

/// More LPs than any machine holds.
pub(crate) const MOST_LPS: u64 = 1 << 40;

pub(crate) fn lp_count() -> RangedU64ValueParser {
    RangedU64ValueParser::new().range(1..=MOST_LPS)
}
