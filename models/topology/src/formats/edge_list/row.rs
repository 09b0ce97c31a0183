//! Cuts one line into cells.

use std::borrow::Cow;

use nodewarp_input::text::Fault;

use super::names;
use crate::lines::fault;
use crate::quantity;

/// As many as a spreadsheet has. A row is cut off after one more, and is then no link.
const MOST_CELLS: usize = 16_384;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    Space,
    Tab,
    Comma,
    Semicolon,
}

/// A line that is neither blank nor a comment.
pub(super) struct Row<'a> {
    pub(super) line: usize,
    /// The one that this line, taken alone, seems to have.
    pub(super) separator: Separator,
    /// Trimmed and unquoted. The last is not empty, unless the row was cut off.
    pub(super) cells: Vec<Cow<'a, str>>,
    /// A quote is still open at the end of the line.
    is_unclosed: bool,
}

impl<'a> Row<'a> {
    pub(super) fn new(line: usize, text: &'a str, separator: Separator, cut_at: Separator) -> Self {
        Self {
            line,
            separator,
            cells: cells(text, cut_at),
            is_unclosed: text.bytes().filter(|&byte| byte == b'"').count() % 2 == 1,
        }
    }

    /// Cut at its own separator, whichever the other lines have.
    pub(super) fn alone(line: usize, text: &'a str) -> Self {
        let separator = Separator::of(text, false);
        Self::new(line, text, separator, separator)
    }

    pub(super) fn fault(&self, cause: String) -> Fault {
        fault(self.line, cause)
    }

    /// All its cells, unless it has an open quote or was cut off.
    pub(super) fn checked_cells(&self) -> Result<Vec<&str>, String> {
        if self.is_unclosed {
            return Err("a quote is not closed".into());
        }
        if self.cells.len() > MOST_CELLS {
            return Err(format!(
                "the line is over the limit of {MOST_CELLS} columns"
            ));
        }
        Ok(self.cells.iter().map(Cow::as_ref).collect())
    }

    pub(super) fn filled(&self) -> impl Iterator<Item = &str> + Clone {
        let cells = self.cells.iter().map(Cow::as_ref);
        cells.filter(|cell| !cell.is_empty())
    }
}

impl Separator {
    /// For a line without its comment. `numbers_lead` if a header puts a number before the names.
    pub(super) fn of(line: &str, numbers_lead: bool) -> Self {
        let bare = match line.contains('"') {
            true => Cow::Owned(unquoted(line).map(|(_, c)| c).collect()),
            false => Cow::Borrowed(line),
        };
        // In `a b 1,5` the comma is a decimal one: it is inside a number that follows two names.
        let mut words = bare.split_whitespace().enumerate();
        let is_decimal = |word: &str| {
            let digit_follows = |rest: &str| rest.starts_with(|c: char| c.is_ascii_digit());
            quantity::is_numeric(word) && word.split(',').skip(1).all(digit_follows)
        };
        let is_name = |at| at < 2 && !(numbers_lead && bare.split_whitespace().count() > 2);
        let has_comma = bare.contains(',')
            && words.any(|(at, word)| word.contains(',') && (is_name(at) || !is_decimal(word)));
        let has_tab = bare.trim().contains('\t');
        if bare.contains(';') {
            Self::Semicolon
        } else if has_tab && !bare.contains(",\t") {
            Self::Tab
        } else if has_comma {
            Self::Comma
        } else {
            Self::Space
        }
    }

    fn matches(self, c: char) -> bool {
        match self {
            Self::Space => c.is_whitespace(),
            Self::Tab => c == '\t',
            Self::Comma => c == ',',
            Self::Semicolon => c == ';',
        }
    }
}

/// The characters outside double quotes, and the quotes themselves, with their offsets.
pub(super) fn unquoted(line: &str) -> impl Iterator<Item = (usize, char)> {
    let mut inside = false;
    line.char_indices().filter(move |&(_, c)| {
        inside ^= c == '"';
        !inside || c == '"'
    })
}

fn cells(line: &str, separator: Separator) -> Vec<Cow<'_, str>> {
    let line = line.trim_end_matches(|c: char| c.is_whitespace() || separator.matches(c));
    let cuts = unquoted(line).filter(|&(_, c)| separator.matches(c));
    let (mut cells, mut start) = (Vec::<Cow<str>>::with_capacity(2), 0);
    for (end, cut) in cuts.chain([(line.len(), ' ')]) {
        let cell = line[start..end].trim();
        start = end + cut.len_utf8();
        let cell = match cell
            .strip_prefix('"')
            .and_then(|cell| cell.strip_suffix('"'))
        {
            Some(inner) => Cow::Owned(inner.trim().replace("\"\"", "\"")),
            None if cell.is_empty() && separator == Separator::Space => continue,
            None => Cow::Borrowed(cell),
        };
        match &mut cells[..] {
            // A unit in a header, as in `delay (ms)`.
            [.., last] if separator == Separator::Space && is_bracketed_unit(&cell) => {
                *last.to_mut() += &cell
            }
            [_, _, .., last] if separator == Separator::Space && is_unit_of(last, &cell) => {
                *last.to_mut() += &cell
            }
            _ => cells.push(cell),
        }
        if cells.len() > MOST_CELLS {
            return cells;
        }
    }
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

/// As in `12 ms` or `delay ms`.
fn is_unit_of(before: &str, cell: &str) -> bool {
    cell.len() > 1
        && !quantity::is_numeric(cell)
        && quantity::is_unit(cell)
        && (quantity::is_number(before) || names::names_a_quantity(before))
}

fn is_bracketed_unit(cell: &str) -> bool {
    let inner = cell
        .strip_prefix(['(', '['])
        .and_then(|cell| cell.strip_suffix([')', ']']));
    inner.is_some_and(quantity::is_unit)
}
