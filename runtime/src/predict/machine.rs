//! The machine that a run is predicted for: a built-in one, or a JSON file.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::launch::cpus::Place;
use crate::launch::hardware::Locality;
use crate::{Error, text};

const BUILT_IN: [(&str, &str); 3] = [
    ("epyc-2x64", include_str!("machines/epyc-2x64.json")),
    ("graviton3-64", include_str!("machines/graviton3-64.json")),
    ("xeon-2x32", include_str!("machines/xeon-2x32.json")),
];
pub(super) const MOST_CORES: usize = 512;
const MOST_FILE_BYTES: u64 = 1 << 20;
/// Ranks that wait are stepped all the while, so a far longer delay would take hours to predict.
const MOST_NANOS: f64 = 1e6;

/// `docs/predict.md` describes each field. All nodes are alike.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Machine {
    #[serde(default)]
    pub(super) name: String,
    #[serde(default)]
    pub(super) source: String,
    pub(super) sockets: usize,
    pub(super) cores_per_socket: usize,
    pub(super) cores_per_numa: Option<usize>,
    pub(super) cores_per_l3: usize,
    pub(super) cores_per_l2: Option<usize>,
    pub(super) memory_gib: f64,
    pub(super) line_in_l3_ns: Option<f64>,
    pub(super) line_in_socket_ns: Option<f64>,
    pub(super) line_across_sockets_ns: Option<f64>,
    pub(super) contended_add_ns: Option<f64>,
    pub(super) busy_slowdown: Option<f64>,
    pub(super) mpi_latency_ns: Option<f64>,
    pub(super) mpi_message_ns: Option<f64>,
    pub(super) network_latency_ns: Option<f64>,
    pub(super) network_message_ns: Option<f64>,
    pub(super) network_gb_per_s: Option<f64>,
    pub(super) event_ns: Option<f64>,
    pub(super) copy_ns: Option<f64>,
}

impl Machine {
    /// A built-in name comes before a file of that name.
    pub(crate) fn load(given: &Path) -> Result<Self, Error> {
        let refuse = |why: String| Error::usage(format!("--predict {}: {why}", given.display()));
        let text = match BUILT_IN.iter().find(|(name, _)| given == Path::new(name)) {
            Some((_, text)) => text.to_string(),
            None if given.exists() => text::read(given, MOST_FILE_BYTES)?,
            None => {
                let names = BUILT_IN.map(|(name, _)| name).join(", ");
                return Err(refuse(format!(
                    "there is no such file or built-in machine\n  the built-in ones are {names}, and `calibrate FILE` describes this one"
                )));
            }
        };
        // Serde would also take the fields from a list.
        if !text.trim_start().starts_with('{') {
            return Err(refuse(
                "a machine file is one JSON object, as `calibrate FILE` writes".into(),
            ));
        }
        let mut machine: Self =
            serde_json::from_str(&text).map_err(|cause| refuse(cause.to_string()))?;
        if machine.name.is_empty() {
            machine.name = given
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned();
        }
        machine.check().map_err(refuse)?;
        Ok(machine)
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let require = |holds: bool, why: String| holds.then_some(()).ok_or(why);
        require(
            !self.name.contains(char::is_control),
            "`name` must be one line of text".into(),
        )?;
        let cores = self.sockets.saturating_mul(self.cores_per_socket);
        require(
            (1..=MOST_CORES).contains(&cores),
            format!(
                "`sockets` times `cores_per_socket` is {cores}, but must be from 1 to {MOST_CORES}"
            ),
        )?;
        for (field, part, whole_field, whole) in [
            (
                "cores_per_l3",
                Some(self.cores_per_l3),
                "`cores_per_socket`",
                self.cores_per_socket,
            ),
            (
                "cores_per_l2",
                self.cores_per_l2,
                "`cores_per_l3`",
                self.cores_per_l3,
            ),
            (
                "cores_per_numa",
                self.cores_per_numa,
                "a node's cores",
                cores,
            ),
        ] {
            let part = part.unwrap_or(1);
            require(
                whole.is_multiple_of(part),
                format!("`{field}` is {part}, which does not divide {whole_field}, {whole}"),
            )?;
        }
        for (field, is_needed, nanos) in [
            ("line_in_l3_ns", self.cores_per_l3 > 1, self.line_in_l3_ns),
            (
                "line_in_socket_ns",
                self.cores_per_socket > self.cores_per_l3,
                self.line_in_socket_ns,
            ),
            (
                "line_across_sockets_ns",
                self.sockets > 1,
                self.line_across_sockets_ns,
            ),
        ] {
            require(
                !is_needed || nanos.is_some(),
                format!("a machine of this shape needs `{field}`"),
            )?;
        }
        let delay = 1.0..=MOST_NANOS;
        for (field, value, range) in [
            ("memory_gib", Some(self.memory_gib), 0.01..=1e6),
            ("line_in_l3_ns", self.line_in_l3_ns, delay.clone()),
            ("line_in_socket_ns", self.line_in_socket_ns, delay.clone()),
            (
                "line_across_sockets_ns",
                self.line_across_sockets_ns,
                delay.clone(),
            ),
            ("contended_add_ns", self.contended_add_ns, delay.clone()),
            ("busy_slowdown", self.busy_slowdown, 1.0..=10.0),
            ("mpi_latency_ns", self.mpi_latency_ns, delay.clone()),
            ("mpi_message_ns", self.mpi_message_ns, delay.clone()),
            ("network_latency_ns", self.network_latency_ns, delay.clone()),
            ("network_message_ns", self.network_message_ns, delay.clone()),
            ("network_gb_per_s", self.network_gb_per_s, 0.01..=1e4),
            ("event_ns", self.event_ns, 1.0..=1e8),
            ("copy_ns", self.copy_ns, 0.0..=1e8),
        ] {
            if let Some(value) = value.filter(|value| !range.contains(value)) {
                return Err(format!(
                    "`{field}` is {value}, but must be from {} to {}",
                    range.start(),
                    range.end()
                ));
            }
        }
        Ok(())
    }

    /// Those of one node.
    pub(crate) fn cores(&self) -> usize {
        self.sockets * self.cores_per_socket
    }

    /// How many times as long as on an idle node a core takes for its work, in a job of so many `ranks`.
    pub(super) fn slowdown(&self, ranks: usize) -> f64 {
        let others = (ranks.min(self.cores()) - 1) as f64 / (self.cores() - 1).max(1) as f64;
        1.0 + (self.busy_slowdown.unwrap_or(1.0) - 1.0) * others
    }

    /// The nanoseconds that a cache line takes from one core of a node to another.
    pub(super) fn line_nanos(&self, from: usize, to: usize) -> f64 {
        let share = |cores: usize| from / cores == to / cores;
        let nanos = match () {
            () if from == to => None,
            () if share(self.cores_per_l3) => self.line_in_l3_ns,
            () if share(self.cores_per_socket) => self.line_in_socket_ns,
            () => self.line_across_sockets_ns,
        };
        nanos.unwrap_or(0.0)
    }

    pub(super) fn place(&self, core: usize) -> Place {
        let Locality {
            l2,
            l3,
            numa,
            packages,
            ..
        } = self.locality(core);
        let [package, numa, l3, l2] = [packages, numa, l3, l2].map(|parts| parts[0] as usize);
        Place {
            package,
            numa,
            l3,
            l2,
            core,
        }
    }

    pub(super) fn locality(&self, core: usize) -> Locality {
        let part = |cores: usize| vec![(core / cores) as u32];
        Locality {
            cores: part(1),
            l2: part(self.cores_per_l2.unwrap_or(1)),
            l3: part(self.cores_per_l3),
            numa: part(self.cores_per_numa.unwrap_or(self.cores_per_socket)),
            packages: part(self.cores_per_socket),
        }
    }
}
