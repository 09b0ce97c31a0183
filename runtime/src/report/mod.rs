//! What a run says about itself: its progress, the summary, and the files of `--report` and
//! `--stats`.

pub(crate) mod diagnostics;
mod hint;
pub(crate) mod monitor;
pub(crate) mod moves;
pub(crate) mod paths;
pub(crate) mod predicted;
mod progress;
mod results;
pub(crate) mod samples;
pub(crate) mod statistics;
pub(crate) mod summarise;
pub(crate) mod summary;
pub(crate) mod times;

/// An event rate, for people.
pub(crate) fn rate_text(rate: f64) -> String {
    match rate {
        1e6.. => format!("{:.2} million events/s", rate / 1e6),
        _ => format!("{} events/s", indicatif::HumanCount(rate as u64)),
    }
}

/// `part / whole`, or `otherwise` if there is no whole.
pub(crate) fn ratio(part: f64, whole: f64, otherwise: f64) -> f64 {
    if whole > 0.0 { part / whole } else { otherwise }
}
