//! What the readers share: lines, words, whole numbers, and the making of messages.

use nodewarp_input::text::{Fault, from_comment_mark, is_separator, without_separator_hint};

pub(crate) fn fault(line: usize, cause: impl Into<String>) -> Fault {
    let cause = cause.into();
    Fault { line, cause }
}

/// Gives a cause its line.
pub(crate) trait OnLine<T> {
    fn on(self, line: usize) -> Result<T, Fault>;
}

impl<T> OnLine<T> for Result<T, String> {
    fn on(self, line: usize) -> Result<T, Fault> {
        self.map_err(|cause| fault(line, cause))
    }
}

/// The lines that are not comments, with their numbers, trimmed and without a comment at the end.
pub(crate) fn with_blanks(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    (1..).zip(text.lines()).filter_map(|(number, line)| {
        let start = from_comment_mark(line);
        let is_comment = start.starts_with(['#', '%']) || start.starts_with("//");
        let mut marks = line.match_indices('#').map(|(at, _)| at);
        let end = marks.find(|&at| line[..at].ends_with(char::is_whitespace));
        let line = without_separator_hint(&line[..end.unwrap_or(line.len())]);
        (!is_comment).then_some((number, line.trim()))
    })
}

/// Those of them that hold something.
pub(crate) fn filled(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    with_blanks(text).filter(|(_, line)| words(line).next().is_some())
}

/// For a format of numbers: those below the title, if there is one.
pub(crate) fn numeric(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let first = filled(text).next().and_then(|(_, line)| words(line).next());
    filled(text).skip(usize::from(
        first.is_some_and(|word| word.starts_with(char::is_alphabetic)),
    ))
}

/// For a line of numbers, which a spreadsheet may have given commas and quotes.
pub(crate) fn words(line: &str) -> impl Iterator<Item = &str> + Clone {
    line.split(|c| is_separator(c) || c == '"')
        .filter(|word| !word.is_empty())
}

/// For a line whose numbers may have decimal commas: cut at commas only if nothing else cuts it.
pub(crate) fn cells(line: &str) -> Vec<&str> {
    let cells = line.split(|c: char| c != ',' && is_separator(c) || c == '"');
    let cells = cells.map(|cell| cell.trim_matches(','));
    match Vec::from_iter(cells.filter(|cell| !cell.is_empty())) {
        cells if cells.len() < 2 => words(line).collect(),
        cells => cells,
    }
}

pub(crate) fn whole(word: &str) -> Option<usize> {
    word.parse().ok()
}

/// `None` unless every word of the line is a whole number.
pub(crate) fn wholes(line: &str) -> Option<Vec<usize>> {
    words(line).map(whole).collect()
}

pub(crate) fn starts_with(text: &str, prefix: &str) -> bool {
    text.get(..prefix.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

/// Refuses a file that has another number of `things` than it says on `line`.
pub(crate) fn require_count(
    line: usize,
    things: &str,
    said: usize,
    found: usize,
) -> Result<(), Fault> {
    if found == said {
        return Ok(());
    }
    let advice = if found < said {
        "it may be cut short"
    } else {
        "correct the count"
    };
    Err(fault(
        line,
        format!("this line counts {said} {things}, but the file has {found}\n  {advice}"),
    ))
}

/// As in `1 link` and `2 links`.
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A message quotes the file, which must neither command the terminal nor fill it.
pub(crate) fn printable(message: &str) -> String {
    let lines = message.lines().map(|line| {
        let shown = line.chars().map(|c| if c.is_control() { ' ' } else { c });
        String::from_iter(shown.take(1000))
    });
    Vec::from_iter(lines.take(8)).join("\n")
}
