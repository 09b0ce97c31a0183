//! An edge list's delays and bandwidths, for the options of a run.

use crate::quantity::{DecimalMark, Quantity};

/// In microseconds, from text such as `2ms`.
pub fn delay(text: &str) -> Result<f64, String> {
    Quantity::Delay
        .read(text, 0, DecimalMark::Point)
        .map(|(value, _)| value)
}

/// In Gbit/s, from text such as `100Mbps`.
pub fn bandwidth(text: &str) -> Result<f64, String> {
    Quantity::Bandwidth
        .read(text, 0, DecimalMark::Point)
        .map(|(value, _)| value)
}
