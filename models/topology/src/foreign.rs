//! Formats that are not read, so that they are refused by name.

use nodewarp_input::text::Fault;

use crate::lines::{self, fault, words};

const ADJACENCY_LIST: &str = "a networkx adjacency list";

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
    ("vendid=", "ibnetdiscover's output"),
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

pub(crate) fn by_extension(extension: &str) -> Option<&'static str> {
    let found = EXTENSIONS.iter().find(|(its, _)| *its == extension);
    found.map(|(_, name)| *name)
}

pub(crate) fn by_root(element: &str) -> String {
    match element {
        "gexf" | "gxl" | "html" => element.to_uppercase(),
        "graph" => "XGMML".into(),
        "platform" => "a SimGrid platform".into(),
        "shadow" => "a Shadow configuration, rather than the GraphML in it".into(),
        _ => format!("XML of the kind <{element}>"),
    }
}

/// Some of these would pass for edge lists.
pub(crate) fn by_contents(extension: &str, text: &str) -> Option<&'static str> {
    let head = lines::filled(text).take(200).map(|(_, line)| {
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
            first == "router" && head.iter().any(|line| line == "link"),
            "the Abilene traffic study's format",
        ),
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
    ];
    kinds.into_iter().find_map(|(is, name)| is.then_some(name))
}

/// The same below a row of names, and beside a column of them.
fn is_named_matrix(rows: &[Vec<&str>]) -> bool {
    let inner = Vec::from_iter(rows[1..].iter().map(|row| row[1..].to_vec()));
    !inner.is_empty() && rows[0].last() == rows[inner.len()].first() && is_matrix(&inner)
}

/// Square and symmetric, with noughts on its diagonal, as far as `rows` shows it.
fn is_matrix(rows: &[Vec<&str>]) -> bool {
    let side = rows[0].len();
    let is_square =
        side > 2 && rows.len() == side.min(200) && rows.iter().all(|row| row.len() == side);
    let is_right = |(at, row): (usize, &Vec<&str>)| {
        row[at].parse() == Ok(0.0) && (0..at).all(|other| row[other] == rows[other][at])
    };
    is_square && rows.iter().enumerate().all(is_right)
}
