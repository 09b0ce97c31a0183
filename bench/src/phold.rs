//! PHOLD's parameters, with ROSS's names and defaults.

use std::num::{NonZeroU32, NonZeroU64};

use crate::values;

#[derive(Clone, Debug, PartialEq, clap::Parser)]
#[command(no_binary_name = true, allow_negative_numbers = true, about = None, long_about = None)]
pub(crate) struct Phold {
    /// LPs in total
    #[arg(long, conflicts_with = "nlp")]
    lps: Option<NonZeroU64>,

    /// LPs per rank
    #[arg(long, default_value = "8")]
    nlp: NonZeroU32,

    /// Events that each LP starts with
    #[arg(long, default_value_t = 1)]
    pub(crate) start_events: u32,

    /// The share of events sent to a random LP
    #[arg(long, default_value_t = 0.25, value_parser = values::probability)]
    pub(crate) remote: f64,

    /// The mean delay, lookahead included
    #[arg(long, default_value_t = 1.0, value_parser = values::not_negative)]
    pub(crate) mean: f64,

    /// The least delay
    #[arg(long, default_value_t = 1.0, value_parser = values::not_negative)]
    pub(crate) lookahead: f64,

    /// 1 spreads the first events over the whole run
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u8).range(0..=1))]
    pub(crate) stagger: u8,

    /// Events at or after this time do not run
    #[arg(long, default_value_t = 100_000.0, value_parser = values::not_negative)]
    pub(crate) end: f64,
}

impl Phold {
    pub(crate) fn lps(&self, ranks: NonZeroU32) -> u64 {
        let by_rank = u64::from(self.nlp.get()) * u64::from(ranks.get());
        self.lps.map_or(by_rank, NonZeroU64::get)
    }

    /// Refuses values that are wrong only together.
    pub(crate) fn check(&self) -> Result<(), String> {
        let Self {
            mean,
            lookahead,
            end,
            ..
        } = *self;
        if lookahead > mean {
            Err(format!(
                "--lookahead {lookahead} is more than --mean {mean}"
            ))
        } else if end + mean == end {
            Err(format!(
                "--mean {mean} is too small for time ever to reach --end {end}"
            ))
        } else if self.stagger == 1 && end < 1.0 {
            Err(format!("--stagger needs an --end of at least 1, not {end}"))
        } else {
            Ok(())
        }
    }

    /// Every option but the LP count, by name.
    pub(crate) fn options(&self) -> [(&'static str, String); 6] {
        [
            ("start-events", self.start_events.to_string()),
            ("remote", self.remote.to_string()),
            ("mean", self.mean.to_string()),
            ("lookahead", self.lookahead.to_string()),
            ("stagger", self.stagger.to_string()),
            ("end", self.end.to_string()),
        ]
    }
}
