//! The formats, a file each. A reader fills a [`Draft`], and `is` tells whether a text is its own.

pub(crate) mod brite;
pub(crate) mod caida;
pub(crate) mod edge_list;
pub(crate) mod gml;
mod graphml;
pub(crate) mod graphviz;
pub(crate) mod hpcc;
pub(crate) mod inet;
pub(crate) mod matrix_market;
pub(crate) mod metis;
pub(crate) mod networkx;
pub(crate) mod rocketfuel;
pub(crate) mod sndlib;

use std::str::FromStr;

use edge_list::Counts;
use nodewarp_input::text::Fault;

use crate::draft::Draft;

/// What `--format` chooses. `docs/input-files.md` describes each.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Format {
    EdgeList,
    Counted,
    Networkx,
    Gml,
    Graphml,
    Graphviz,
    Rocketfuel,
    RocketfuelWeights,
    Inet,
    Brite,
    Sndlib,
    Caida,
    MatrixMarket,
    Metis,
    Hpcc,
}

impl Format {
    /// Each with its name, and then any others that it has.
    pub const ALL: [(Self, &[&str]); 15] = [
        (
            Self::EdgeList,
            &["edge-list", "edgelist", "edges", "csv", "snap", "gephi"],
        ),
        (Self::Counted, &["counted"]),
        (Self::Networkx, &["networkx"]),
        (Self::Gml, &["gml"]),
        (Self::Graphml, &["graphml"]),
        (Self::Graphviz, &["graphviz", "dot"]),
        (Self::Rocketfuel, &["rocketfuel"]),
        (Self::RocketfuelWeights, &["rocketfuel-weights"]),
        (Self::Inet, &["inet"]),
        (Self::Brite, &["brite"]),
        (Self::Sndlib, &["sndlib"]),
        (Self::Caida, &["caida"]),
        (
            Self::MatrixMarket,
            &["matrix-market", "matrixmarket", "mtx"],
        ),
        (Self::Metis, &["metis"]),
        (Self::Hpcc, &["hpcc"]),
    ];

    /// As `--format` has it.
    pub fn name(self) -> &'static str {
        let found = Self::ALL.iter().find(|(format, _)| *format == self);
        found.expect("every format is listed").1[0]
    }

    pub(crate) fn read(self, text: &str) -> Result<(Self, Draft), Fault> {
        let draft = match self {
            Self::EdgeList => edge_list::read(text, Counts::Absent),
            Self::Counted => edge_list::read(text, Counts::Present),
            Self::Networkx => networkx::read(text),
            Self::Gml => gml::read(text),
            Self::Graphml => graphml::read(text),
            Self::Graphviz => graphviz::read(text),
            Self::Rocketfuel => rocketfuel::read(text, true),
            Self::RocketfuelWeights => rocketfuel::read(text, false),
            Self::Inet => inet::read(text),
            Self::Brite => brite::read(text),
            Self::Sndlib => sndlib::read(text),
            Self::Caida => caida::read(text),
            Self::MatrixMarket => matrix_market::read(text),
            Self::Metis => metis::read(text),
            Self::Hpcc => hpcc::read(text),
        };
        Ok((self, draft?))
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let name = name.to_lowercase();
        let found = Self::ALL
            .iter()
            .find(|(_, names)| names.contains(&name.as_str()));
        let unknown = || {
            format!(
                "expected one of {}",
                Self::ALL.map(|(_, names)| names[0]).join(", ")
            )
        };
        found.map(|&(format, _)| format).ok_or_else(unknown)
    }
}
