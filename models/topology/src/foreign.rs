//! Formats that are not read, so that they are refused by name.

use nodewarp_input::text::Fault;

use crate::lines::{self, fault, whole, words};
use crate::quantity;

const ADJACENCY_LIST: &str = "a networkx adjacency list";
const IBNETDISCOVER: &str = "ibnetdiscover's output";
/// How many lines are looked at.
const HEAD_LINES: usize = 200;
/// What the lines of `topology.conf` and `slurm.conf` start with.
const SLURM_KEYS: [&str; 4] = ["switchname", "blockname", "nodename", "partitionname"];

/// How a file's first line starts, in lower case and with single spaces.
const STARTS: [(&str, &str); 17] = [
    ("*vertices", "Pajek"),
    ("*network", "Pajek"),
    ("leda.graph", "LEDA"),
    ("dl n=", "UCINET DL"),
    ("dl n =", "UCINET DL"),
    ("nodedef>", "GDF"),
    ("(tlp ", "Tulip"),
    (">>graph6<<", "graph6"),
    (">>sparse6<<", "sparse6"),
    ("graph (#nodes", "GT-ITM"),
    ("* graphbase", "Stanford GraphBase"),
    ("router 0 node", "BookSim's anynet"),
    ("router 0 router", "BookSim's anynet"),
    ("link l1:", "CAIDA's ITDK"),
    ("vendid=", IBNETDISCOVER),
    (
        "?sndlib native format",
        "an SNDlib model or solution, and no network",
    ),
    (
        "version https://git-lfs",
        "a Git LFS pointer in place of the file",
    ),
];

/// For a file that is no edge list either.
const EXTENSIONS: [(&str, &str); 14] = [
    ("json", "JSON"),
    ("yaml", "YAML"),
    ("yml", "YAML"),
    ("toml", "TOML"),
    ("ned", "OMNeT++'s NED"),
    ("tcl", "an ns-2 script"),
    ("py", "a Python script"),
    ("tgf", "Trivial Graph Format"),
    ("lgl", "LGL"),
    ("sif", "Cytoscape's SIF"),
    ("g6", "graph6"),
    ("s6", "sparse6"),
    ("rb", "Rutherford-Boeing"),
    ("imn", "IMUNES"),
];

pub(crate) fn refuse(name: &str) -> Fault {
    fault(
        1,
        format!(
            "this is {name}, which nodewarp does not read\n  give the network as an edge list, GML or GraphML"
        ),
    )
}

pub(crate) fn refuse_traffic(name: &str) -> Fault {
    fault(
        1,
        format!(
            "this is {name}, which nodewarp does not read as traffic\n  give a source, a destination and a rate on each line"
        ),
    )
}

pub(crate) fn by_extension(extension: &str) -> Option<&'static str> {
    let found = EXTENSIONS.iter().find(|(its, _)| *its == extension);
    found.map(|(_, name)| *name)
}

pub(crate) fn by_root(element: &str) -> String {
    match element {
        "gexf" | "gxl" | "html" => element.to_uppercase(),
        "graphml" => "GraphML".into(),
        "graph" => "XGMML".into(),
        "platform" => "a SimGrid platform".into(),
        "shadow" => "a Shadow configuration, rather than the GraphML in it".into(),
        _ => format!("XML of the kind <{element}>"),
    }
}

/// Some of these would pass for edge lists.
pub(crate) fn by_contents(extension: &str, text: &str) -> Option<&'static str> {
    let head = lines::filled(text).take(HEAD_LINES).map(|(_, line)| {
        let line = String::from_iter(line.chars().take(4000)).to_lowercase();
        Vec::from_iter(line.split_whitespace()).join(" ")
    });
    // A long line may have no word in the part that is kept.
    let head = Vec::from_iter(head.filter(|line| words(line).next().is_some()));
    let rows = Vec::from_iter(head.iter().map(|line| Vec::from_iter(words(line))));
    let (first, second) = (
        head.first()?.as_str(),
        head.get(1).map_or("", String::as_str),
    );
    if let Some((_, name)) = STARTS.iter().find(|(start, _)| first.starts_with(start)) {
        return Some(name);
    }
    let opening = String::from_iter(text.chars().filter(|c| !c.is_whitespace()).take(2));
    let top = text.lines().next()?.to_lowercase();
    let is_wide = rows.iter().any(|row| row.len() > 2);
    let problem = rows.iter().find(|row| row[0] != "c");
    let is_trace = |row: &Vec<&str>| {
        row.len() > 2 && ["d", "i", "m", "t"].contains(&row[0]) && lines::whole(row[1]).is_some()
    };
    let kinds = [
        (
            ["{\"", "[{", "[[", "[\""].contains(&opening.as_str()),
            "JSON",
        ),
        (
            problem.is_some_and(|row| {
                matches!(
                    row[..],
                    ["p", "edge" | "sp" | "col" | "max" | "min" | "tw", _, _]
                )
            }),
            "DIMACS",
        ),
        (extension == "adjlist" && is_wide, ADJACENCY_LIST),
        (
            text.lines()
                .nth(1)
                .is_some_and(|line| line.starts_with("# GMT ")),
            ADJACENCY_LIST,
        ),
        (
            extension == "mesh" && rows[0].len() <= 2 && is_wide,
            "a METIS mesh",
        ),
        (
            extension == "tgf" && text.lines().any(|line| line.trim() == "#"),
            "Trivial Graph Format",
        ),
        (
            top.starts_with("% bip ")
                || is_wide && (top.starts_with("% sym ") || top.starts_with("% asym ")),
            "KONECT, with weights or two kinds of node",
        ),
        (
            first.starts_with("nodes ") && second == "label x y",
            "REPETITA",
        ),
        (
            rows[0] == ["router"] && lines::filled(text).any(|(_, line)| is_only(line, "link")),
            "ndnSIM's annotated topology",
        ),
        (
            head.iter()
                .filter_map(|line| key(line))
                .any(|key| SLURM_KEYS.contains(&key)),
            "Slurm's topology.conf or slurm.conf",
        ),
        (is_ibnetdiscover(&rows), IBNETDISCOVER),
        (
            rows.iter().any(|row| {
                matches!(
                    row[..],
                    ["[nodes]" | "[switches]" | "[stations]" | "[links]"]
                )
            }),
            "a Mini-NDN configuration",
        ),
        (is_hpcc_flows(&rows), "HPCC's list of flows"),
        (is_htsim_matrix(&rows), "htsim's connection matrix"),
        (
            first.ends_with(" model") && second == "parameters:",
            "aSHIIP",
        ),
        (
            rows.iter().all(is_trace) && rows.iter().any(|row| row.len() > 4),
            "CAIDA's AS links",
        ),
        (
            rows[0].starts_with(&["id", "label"])
                && !first.contains("source")
                && !first.contains("from")
                && !first.contains("src")
                && !first.contains("node"),
            "Gephi's table of nodes, rather than of edges",
        ),
        (
            is_matrix(&rows) || is_named_matrix(&rows),
            "an adjacency matrix",
        ),
        (
            are_settings(&head),
            by_extension(extension).unwrap_or("a file of key=value settings"),
        ),
    ];
    kinds.into_iter().find_map(|(is, name)| is.then_some(name))
}

fn is_only(line: &str, word: &str) -> bool {
    let mut words = words(line);
    words
        .next()
        .is_some_and(|its| its.eq_ignore_ascii_case(word))
        && words.next().is_none()
}

/// The key of a text that starts with `key=value`. A name in Base64 may end in `=`, and has none.
fn key(text: &str) -> Option<&str> {
    let (key, value) = text.trim_start_matches('"').split_once('=')?;
    let key = key.trim_end();
    let is_word = key.starts_with(char::is_alphabetic)
        && key
            .chars()
            .all(|c| c.is_alphanumeric() || "_-.".contains(c));
    (is_word && !value.is_empty() && !value.starts_with('=')).then_some(key)
}

/// Whether most lines, but for headings such as `[general]`, have `key=value` in place of a node.
fn are_settings(head: &[String]) -> bool {
    let lines = head.iter().filter(|line| !line.starts_with('['));
    let is_setting = |line: &&String| {
        let is_spaced = words(line).nth(1) == Some("=");
        is_spaced || words(line).take(2).any(|word| key(word).is_some())
    };
    2 * lines.clone().filter(is_setting).count() > lines.count()
}

/// A device such as `Switch 36 "name"` with its ports below it, or a line for each device or port.
fn is_ibnetdiscover(rows: &[Vec<&str>]) -> bool {
    let is_device = |row: &[&str]| ["switch", "sw", "ca", "hca", "rt"].contains(&row[0]);
    let has_guid = |row: &[&str]| {
        row.iter()
            .any(|word| word.len() == 18 && word.starts_with("0x"))
    };
    let has_ports = |pair: &[Vec<&str>]| {
        let is_counted = pair[0].len() > 2 && whole(pair[0][1]).is_some();
        is_device(&pair[0]) && is_counted && pair[1][0].starts_with('[')
    };
    rows.windows(2).any(has_ports) || is_device(&rows[0]) && rows[0].len() > 4 && has_guid(&rows[0])
}

/// A count, and then for each flow its ends, a priority, perhaps a port, a size and a start.
fn is_hpcc_flows(rows: &[Vec<&str>]) -> bool {
    let is_flow = |row: &[&str]| {
        // A row of a small matrix has no number as great as a port or a size.
        let is_great = |word: &&str| whole(word).is_some_and(|number| number >= 100);
        (5..=7).contains(&row.len())
            && row.iter().all(|word| quantity::is_number(word))
            && row[3..].iter().any(is_great)
    };
    matches!(rows, [count, flow, ..] if count.len() == 1 && whole(count[0]).is_some() && is_flow(flow))
}

/// Counts such as `Connections 2`, and lines such as `0->3 start 0 size 90000`.
fn is_htsim_matrix(rows: &[Vec<&str>]) -> bool {
    let is_pair = |word: &str| {
        let ends = word.split_once("->");
        ends.is_some_and(|(a, b)| whole(a).and(whole(b)).is_some())
    };
    let has_count = |name| (rows.iter().take(4)).any(|row| row.len() == 2 && row[0] == name);
    has_count("nodes") && has_count("connections")
        || rows
            .iter()
            .any(|row| is_pair(row[0]) && row.contains(&"size"))
}

/// An adjacency matrix below a row of names, and beside a column of them.
fn is_named_matrix(rows: &[Vec<&str>]) -> bool {
    let inner = Vec::from_iter(rows[1..].iter().map(|row| row[1..].to_vec()));
    !inner.is_empty() && rows[0].last() == rows[inner.len()].first() && is_matrix(&inner)
}

/// Square and symmetric, with noughts on its diagonal, as far as `rows` shows it.
fn is_matrix(rows: &[Vec<&str>]) -> bool {
    let side = rows[0].len();
    let is_square =
        side > 2 && rows.len() == side.min(HEAD_LINES) && rows.iter().all(|row| row.len() == side);
    let is_right = |(at, row): (usize, &Vec<&str>)| {
        row[at].parse() == Ok(0.0) && (0..at).all(|other| row[other] == rows[other][at])
    };
    is_square && rows.iter().enumerate().all(is_right)
}
