//! Cuts the text into rows, without its comments. The separator is found from the text.

use nodewarp_input::text::{Fault, from_comment_mark, is_separator, without_separator_hint};

use super::row::{Row, Separator, unquoted};
use super::{header, names};
use crate::draft::too_many_links;
use crate::lines::fault;

/// Whether the text starts with what a spreadsheet puts in place of a value, such as `#DIV/0!`.
pub(super) fn is_spreadsheet_error(text: &str) -> bool {
    let word = text
        .split(|c| is_separator(c) || c == '"')
        .next()
        .unwrap_or(text);
    let is_shout = word.ends_with(['!', '?']) && !word.contains(char::is_lowercase);
    word.starts_with('#') && (is_shout || word == "#N/A" || word == "#NV")
}

/// A `#` inside a name, as in `rack#2`, starts no comment.
fn without_comment(line: &str) -> &str {
    let start = from_comment_mark(line);
    if ["#", "%", "//"].iter().any(|mark| start.starts_with(mark)) && !is_spreadsheet_error(start) {
        return "";
    }
    if !line.contains('#') {
        return line;
    }
    let mut marks = unquoted(line).filter(|&(_, c)| c == '#');
    let comment = marks.find(|&(at, _)| {
        let (before, rest) = line.split_at(at);
        let is_apart = before.ends_with(char::is_whitespace) || rest.starts_with("# ");
        is_apart && before.ends_with(is_separator) && !is_spreadsheet_error(rest)
    });
    comment.map_or(line, |(at, _)| &line[..at])
}

/// The rows, and the separator that most of them have. Refuses more than `most` rows.
pub(super) fn split(text: &str, most: usize) -> Result<(Vec<Row<'_>>, Separator), Fault> {
    use Separator::{Comma, Semicolon, Space, Tab};

    // Spreadsheets write empty rows as separators alone.
    let is_blank = |line: &str| line.chars().all(|c| is_separator(c) || c == '"');
    let lines = (1..).zip(text.lines().map(without_comment));
    let lines = lines.filter(|(_, line)| !is_blank(without_separator_hint(line)));
    let lines = Vec::from_iter(lines.take(most + 1));
    if let Some(&(line, _)) = lines.get(most) {
        return Err(fault(line, too_many_links()));
    }
    let numbers_lead = lines.iter().take(header::MOST_ROWS).any(|&(line, text)| {
        let row = Row::alone(line, text);
        row.separator == Space
            && header::looks_like_header(&row)
            && row.filled().take(2).any(names::names_a_quantity)
    });
    let own = Vec::from_iter(
        lines
            .iter()
            .map(|(_, line)| Separator::of(line, numbers_lead)),
    );
    // A tie goes to the last line, as the first may be a title.
    let votes = |&kind: &Separator| {
        let count = own.iter().filter(|&&other| other == kind).count();
        (count, own.last() == Some(&kind))
    };
    let usual = [Space, Tab, Comma, Semicolon].into_iter().max_by_key(votes);
    let usual = usual.unwrap_or(Space);
    let rows = lines.into_iter().zip(own).enumerate();
    let rows = rows.map(|(index, ((line, text), separator))| {
        let is_header = || header::looks_like_header(&Row::alone(line, text));
        let cut_at = match (usual, separator) {
            (Space | Tab, Space | Tab) => separator,
            _ if index < header::MOST_ROWS && is_header() => separator,
            _ => usual,
        };
        Row::new(line, text, separator, cut_at)
    });
    Ok((rows.collect(), usual))
}
