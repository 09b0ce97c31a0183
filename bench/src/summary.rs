//! The `--json` summary that every program built on nodewarp prints.

use serde::Deserialize;
use serde::de::DeserializeOwned;

const SCHEMA: u32 = 1;

/// The part of the summary that is used here.
#[derive(Clone, Debug, Deserialize)]
pub(crate) struct Summary {
    schema: u32,
    pub(crate) ranks: u64,
    pub(crate) nodes: u64,
    pub(crate) groups: u64,
    pub(crate) lps: u64,
    pub(crate) stop_reason: String,
    pub(crate) events_committed: u64,
    pub(crate) events_processed: u64,
    #[serde(default)]
    pub(crate) events_restored: u64,
    pub(crate) digest: String,
    pub(crate) setup_seconds: f64,
    pub(crate) run_seconds: f64,
    pub(crate) event_rate: f64,
    pub(crate) sends: Sends,
    pub(crate) peak_event_bytes: u64,
    #[serde(default)]
    pub(crate) results: serde_json::Value,
    #[serde(default)]
    pub(crate) statistics: serde_json::Value,
    #[serde(default)]
    pub(crate) samples: Vec<serde_json::Value>,
    pub(crate) predicted: Option<Predicted>,
}

/// What only a prediction has: its speed-up over its own sequential run, and the range of that.
#[derive(Clone, Debug, Deserialize)]
pub(crate) struct Predicted {
    pub(crate) machine: String,
    pub(crate) speedup: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

#[derive(Clone, Debug, Deserialize)]
pub(crate) struct Sends {
    pub(crate) local: u64,
    pub(crate) pool: u64,
    pub(crate) mpi: u64,
}

impl Summary {
    /// For a run with `--predict`.
    pub(crate) fn prediction(&self) -> &Predicted {
        self.predicted.as_ref().expect("the runner checks for it")
    }

    pub(crate) fn parse(output: &str) -> Result<Self, String> {
        let summary: Self = last_json_object(output)?;
        if summary.schema != SCHEMA {
            return Err(format!(
                "the summary has schema {}, not {SCHEMA}",
                summary.schema
            ));
        }
        if !is_digest(&summary.digest) {
            return Err(format!(
                "the summary's digest {:?} is not 16 hex digits",
                summary.digest
            ));
        }
        Ok(summary)
    }
}

pub(crate) fn is_digest(text: &str) -> bool {
    text.len() == 16 && text.bytes().all(|digit| digit.is_ascii_hexdigit())
}

/// The last `T` that starts a line of `output`. Launchers print lines of their own around it.
pub(crate) fn last_json_object<T: DeserializeOwned>(output: &str) -> Result<T, String> {
    let braces = output.rmatch_indices('{').map(|(at, _)| at);
    let mut problem = None;
    for start in braces.filter(|&at| at == 0 || output[..at].ends_with('\n')) {
        match T::deserialize(&mut serde_json::Deserializer::from_str(&output[start..])) {
            Ok(object) => return Ok(object),
            Err(error) => problem.get_or_insert(format!("unreadable JSON summary: {error}")),
        };
    }
    Err(problem.unwrap_or_else(|| "no JSON summary on standard output".to_owned()))
}
