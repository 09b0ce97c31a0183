//! Finds a file's format: from its contents, and from its name where they leave it open.

use nodewarp_input::text::Fault;

use crate::draft::Draft;
use crate::formats::edge_list::{self, Counts};
use crate::formats::{
    Format, brite, caida, gml, graphviz, hpcc, inet, matrix_market, metis, networkx, rocketfuel,
    sndlib,
};
use crate::{foreign, xml};

type Test = fn(&str) -> bool;

/// Those that say what they are.
const SIGNED: [(Test, Format); 5] = [
    (matrix_market::is, Format::MatrixMarket),
    (sndlib::is, Format::Sndlib),
    (brite::is, Format::Brite),
    (graphviz::is, Format::Graphviz),
    (gml::is, Format::Gml),
];
/// Those that are known by the shape of their lines.
const SHAPED: [(Test, Format); 5] = [
    (networkx::is, Format::Networkx),
    (caida::is, Format::Caida),
    (rocketfuel::is, Format::Rocketfuel),
    (hpcc::is, Format::Hpcc),
    (inet::is, Format::Inet),
];

/// `name` is the file's, in lower case.
pub(crate) fn read(name: &str, text: &str) -> Result<(Format, Draft), Fault> {
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    let first_of = |tests: &[(Test, Format)]| {
        tests
            .iter()
            .find(|(is, _)| is(text))
            .map(|&(_, format)| format)
    };
    match xml::root_name(text).as_deref() {
        Some("graphml") => return Format::Graphml.read(text),
        Some("network") => return Format::Sndlib.read(text),
        Some(other) => return Err(foreign::refuse(&foreign::by_root(other))),
        None => {}
    }
    if let Some(format) = first_of(&SIGNED) {
        return format.read(text);
    }
    if let Some(other) = foreign::by_contents(extension, text) {
        return Err(foreign::refuse(other));
    }
    let by_name = match extension {
        "intra" => Some(Format::Rocketfuel),
        "mtx" if matrix_market::has_size(text) => Some(Format::MatrixMarket),
        _ => None,
    };
    match first_of(&SHAPED).or(by_name) {
        Some(Format::Rocketfuel) if name.contains("weight") => {
            return Format::RocketfuelWeights.read(text);
        }
        Some(format) => return format.read(text),
        None => {}
    }
    if let Some(result) = metis::attempt(text, ["graph", "metis", "mgraph"].contains(&extension)) {
        return Ok((Format::Metis, result?));
    }
    let list = edge_list::read(text, Counts::Possible).map(|draft| match draft.has_counts {
        true => (Format::Counted, draft),
        false => (Format::EdgeList, draft),
    });
    // What is wrong with a file that is no edge list is told best by the format of its name.
    list.or_else(|fault| match extension {
        "gml" => Format::Gml.read(text),
        "graphml" => Format::Graphml.read(text),
        "dot" | "gv" => Format::Graphviz.read(text),
        "brite" => Format::Brite.read(text),
        _ => Err(foreign::by_extension(extension).map_or(fault, foreign::refuse)),
    })
}
