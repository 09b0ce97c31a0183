//! CAIDA's AS relationships: `AS|AS|relationship`, and in the second series where it was seen.

use nodewarp_input::text::Fault;

use crate::draft::{Draft, Edge};
use crate::lines::{self, OnLine, fault};

/// A spreadsheet may have put its own separator in place of the bars.
fn cells(line: &str) -> impl Iterator<Item = &str> {
    line.split('|').flat_map(lines::words)
}

fn ends(line: &str) -> Option<[&str; 2]> {
    let mut cells = cells(line);
    let ends = [cells.next()?, cells.next()?];
    let is_related = ["-1", "0", "1", "2"].contains(&cells.next()?);
    let is_whole = |end: &&str| lines::whole(end).is_some();
    (is_related && ends.iter().all(is_whole) && cells.all(|source| !is_whole(&source)))
        .then_some(ends)
}

/// From the first line that has a number, as a title or a header may come before.
fn rows(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let rows = lines::filled(text).filter(|(_, line)| cells(line).next().is_some());
    let is_number = |cell: &str| lines::whole(cell.trim_start_matches('-')).is_some();
    rows.skip_while(move |(_, line)| !cells(line).any(is_number))
}

pub(crate) fn is(text: &str) -> bool {
    let mut head = lines::filled(text).take(100).map(|(_, line)| line);
    let has_bars = head
        .clone()
        .any(|line| line.contains('|') && ends(line).is_some());
    // No delay is negative.
    has_bars
        || head.clone().all(|line| ends(line).is_some())
            && head.any(|line| cells(line).nth(2) == Some("-1"))
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let mut draft = Draft::new("CAIDA's AS relationships");
    for (number, line) in rows(text) {
        let expected = "expected two AS numbers and a relationship, as in `64500|64501|-1`";
        let ends = ends(line).ok_or_else(|| fault(number, expected))?;
        let ends = draft.ends(ends, number).on(number)?;
        draft.add(Edge::one_way(ends, number)).on(number)?;
    }
    draft.ignore("the relationships, so routes follow no policy");
    Ok(draft)
}
