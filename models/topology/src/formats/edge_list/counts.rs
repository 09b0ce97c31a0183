//! A line that gives the numbers of nodes and links, and is no link.

use std::collections::HashSet;

use nodewarp_input::text::Fault;

use super::header;
use super::row::Row;
use crate::draft::Draft;
use crate::lines::{count, whole, words};

const CONVINCING_LINKS: usize = 20;

/// Whether the first line holds the counts.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Counts {
    Absent,
    Present,
    /// If they are those of the other lines.
    Possible,
}

impl Counts {
    /// The rows below the counts.
    pub(super) fn skip<'a>(
        self,
        rows: &'a [Row<'a>],
        draft: &mut Draft,
    ) -> Result<&'a [Row<'a>], Fault> {
        let has_title = rows.first().is_some_and(|row| {
            !row.filled().any(|cell| whole(cell).is_some()) && !header::looks_like_header(row)
        });
        let at = usize::from(has_title && rows.len() > 2);
        let Some((first, rest)) = rows[at..].split_first().filter(|_| self != Self::Absent) else {
            return Ok(rows);
        };
        let cells = Vec::from_iter(first.filled().flat_map(words));
        let [Some(nodes), Some(links)] = Vec::from_iter(cells.iter().copied().map(whole))[..]
        else {
            return match self {
                Self::Present => Err(first.fault("expected the numbers of nodes and links".into())),
                _ => Ok(rows),
            };
        };
        // Too few links to join the nodes.
        if self == Self::Possible && (nodes < 2 || links < nodes / 2) {
            return Ok(rows);
        }
        let listed = &rest[usize::from(rest.first().is_some_and(header::looks_like_header))..];
        let names: HashSet<&str> = listed.iter().flat_map(|row| row.filled().take(2)).collect();
        let has_links = listed.len() == links || listed.len() == links.saturating_mul(2);
        let is_apart = !cells.iter().any(|cell| names.contains(cell));
        // In a long file, one number that fits is no chance.
        let is_within = |name: &&str| whole(name).is_some_and(|id| id <= nodes);
        let is_long = listed.len() >= CONVINCING_LINKS && names.iter().all(is_within);
        let is_sure = is_apart || is_long || self == Self::Present;
        if has_links && (names.len() == nodes || is_sure && names.len() < nodes) {
            // A word in place of a node is a link after all, and not a title.
            if at == 1 && rows[0].filled().any(|cell| names.contains(cell)) {
                return Ok(rows);
            }
            draft.notes.push(format!("line {} gives the numbers of nodes and links; --format=edge-list reads it as a link", first.line));
            if names.len() < nodes {
                draft.ignore(&format!(
                    "{} that no link names",
                    count(nodes - names.len(), "node")
                ));
            }
            if at == 1 {
                draft.ignore(&format!("the title on line {}", rows[0].line));
            }
            draft.has_counts = true;
            return Ok(rest);
        }
        let is_like_a_link = listed.iter().any(|row| row.filled().count() == 2);
        let has_only_nodes = is_long && names.len() == nodes && links > nodes + 1;
        if self == Self::Present
            || has_only_nodes
            || is_apart && is_like_a_link && names.len() <= nodes
        {
            return Err(first.fault(format!(
                "this line seems to count {nodes} nodes and {links} links, but {} and {} follow\n  \
                 the file may be cut short; if the line is a link, use --format=edge-list",
                names.len(),
                listed.len()
            )));
        }
        Ok(rows)
    }
}

/// SNAP has the counts in a comment: `# Nodes: 3 Edges: 4`.
pub(super) fn compare_with_comment(text: &str, listed: usize, draft: &mut Draft) {
    for line in text.lines().take_while(|line| line.starts_with('#')) {
        let line = line.to_lowercase();
        if let ["#", "nodes:", _, "edges:", links] = Vec::from_iter(words(&line))[..]
            && let Some(links) = whole(links)
        {
            draft.format = "a SNAP edge list";
            if listed < links {
                draft.notes.push(format!("the file may be cut short: its comment counts {links} links, and it lists {listed}"));
            }
        }
    }
}
