//! The manifest: one JSON object that says which run a checkpoint belongs to, and which parts it
//! has.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::folder::{Folder, Generation};
use super::hash;
use super::identity::Identity;
use super::part::Part;
use super::tables::SavedTables;
use crate::engine::packing::progress::RunProgress;
use crate::engine::packing::read_back::Findings;
use crate::report::samples::Series;
use crate::text;

pub(super) const FORMAT: &str = "nodewarp checkpoint";
const VERSION: u64 = 2;
const MOST_BYTES: u64 = 1 << 30;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// The simulated time before which every event has run.
    pub(crate) time: f64,
    pub(super) identity: Identity,
    /// The raw end time and lookahead of the run.
    pub(super) end: u64,
    pub(super) lookahead: u64,
    /// The seed of ties that is in force, which in a branch may not be that of its options. Format 1 has none.
    #[serde(default)]
    pub(super) tie_seed: Option<u64>,
    #[serde(rename = "standing")]
    pub(crate) progress: RunProgress,
    pub(crate) samples: Series,
    pub(super) output: Option<SavedTables>,
    /// What reading the packed values back has shown. Format 1 has none.
    #[serde(default)]
    pub(crate) packing: Option<Findings>,
    #[serde(flatten)]
    pub(super) generation: Generation,
    /// One part for each rank.
    pub(super) parts: Vec<Part>,
}

/// A checksum of the values and their order, which does not depend on how the JSON is formatted.
fn checksum(fields: &Map<String, Value>) -> String {
    let bytes = postcard::to_stdvec(fields).expect("each length is known");
    format!("{:016x}", hash(&bytes, 0))
}

impl Manifest {
    pub(crate) fn model(&self) -> &str {
        &self.identity.model
    }

    /// The manifest as text, checked by parsing it again. An error says why a restart could not
    /// read it.
    pub(super) fn to_checked_text(&self) -> Result<String, String> {
        let text = self.to_text();
        if text.len() as u64 > MOST_BYTES {
            return Err("would be over 1 GiB, with the samples and the tally so far".into());
        }
        Self::parse(&text).map(|_| text)
    }

    fn to_text(&self) -> String {
        let Ok(Value::Object(own)) = serde_json::to_value(self) else {
            unreachable!("it is a struct of plain fields");
        };
        let mut fields = Map::new();
        fields.insert("format".into(), FORMAT.into());
        fields.insert("version".into(), VERSION.into());
        fields.extend(own);
        fields.insert("checksum".into(), checksum(&fields).into());
        // Escape U+FFFD, which `text::read` refuses, and U+FEFF, which it drops. The first appears
        // in any path that is not UTF-8.
        format!("{:#}\n", Value::Object(fields))
            .replace('\u{fffd}', "\\ufffd")
            .replace('\u{feff}', "\\ufeff")
    }

    /// Reads the manifest in `folder`. An error says why it cannot be used.
    pub(crate) fn read(folder: &Folder) -> Result<Self, String> {
        let path = folder.manifest();
        if !folder.0.is_dir() {
            return Err("there is no such folder".into());
        }
        if path.try_exists().is_ok_and(|exists| !exists) {
            return Err(format!(
                "it holds no complete checkpoint, as there is no {}",
                path.display()
            ));
        }
        let text = text::read(&path, MOST_BYTES).map_err(|error| error.to_string())?;
        Self::parse(&text).map_err(|cause| format!("{} {cause}", path.display()))
    }

    fn parse(text: &str) -> Result<Self, String> {
        let damaged = |cause: serde_json::Error| match cause.is_eof() {
            true => format!("is truncated: {cause}"),
            false => format!("is damaged: {cause}"),
        };
        let mut fields: Map<String, Value> = serde_json::from_str(text).map_err(damaged)?;
        if fields.get("format").is_none_or(|format| format != FORMAT) {
            return Err(format!("is damaged, or not a {FORMAT}"));
        }
        if let Some(version) = fields.get("version").and_then(Value::as_u64)
            && version > VERSION
        {
            return Err(format!(
                "has the newer format version {version}, and this build reads up to {VERSION}\n  \
                 restart with the release that wrote it, or a later one"
            ));
        }
        let stated = fields.shift_remove("checksum");
        if stated.is_none_or(|stated| stated != checksum(&fields)) {
            return Err("is damaged or was edited: its checksum does not fit".into());
        }
        serde_json::from_value(fields.into()).map_err(damaged)
    }
}
