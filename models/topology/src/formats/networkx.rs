//! What networkx's `write_edgelist` writes: two nodes and a Python dictionary on each line.

use nodewarp_input::text::{Fault, is_separator};

use crate::attributes::{Attribute, Attributes};
use crate::draft::{Draft, Edge};
use crate::lines::OnLine;

/// A `#` in a dictionary starts no comment, as a colour has one.
fn rows(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = (1..).zip(text.lines().map(|line| line.trim_matches(is_separator)));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

pub(crate) fn is(text: &str) -> bool {
    let is_dictionary =
        |rest: &str| rest.starts_with(['}', '\'']) || rest.starts_with('"') && rest.contains("\":");
    let is_link = |line: &str| {
        line.split_once('{').is_some_and(|(ends, rest)| {
            pieces(ends, is_separator).len() > 1
                && ends.ends_with(is_separator)
                && !ends.contains('#')
                && is_dictionary(rest.trim_start())
        })
    };
    rows(text).take(2).any(|(_, line)| is_link(line))
}

/// Finds what `cuts` does, but not inside brackets or Python's strings. It reads a text forwards.
fn outside(cuts: fn(char) -> bool) -> impl FnMut(char) -> bool {
    let (mut depth, mut quote, mut last, mut second_last) = (0usize, None, ' ', ' ');
    move |c: char| {
        let before = std::mem::replace(&mut last, c);
        let is_prefix =
            !std::mem::replace(&mut second_last, before).is_alphanumeric() && "ub".contains(before);
        match (quote, c) {
            (Some(_), '\\') if before == '\\' => last = ' ',
            (Some(open), _) if c == open && before != '\\' => quote = None,
            (Some(_), _) => {}
            // Not in a name such as O'Hare, but after a prefix as in u''.
            (None, '\'' | '"') if !before.is_alphanumeric() || is_prefix => quote = Some(c),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') if depth > 0 => depth -= 1,
            (None, _) => return depth == 0 && cuts(c),
        }
        false
    }
}

fn pieces(text: &str, cuts: fn(char) -> bool) -> Vec<&str> {
    text.split(outside(cuts))
        .map(str::trim)
        .filter(|piece| !piece.is_empty())
        .collect()
}

/// Without its quotes, or the `np.float64(...)` round a number from NumPy.
fn bare(value: &str) -> &str {
    let number = value
        .strip_prefix("np.")
        .and_then(|call| call.split_once('(')?.1.strip_suffix(')'));
    number.unwrap_or(value).trim_matches(['\'', '"'])
}

fn entries(dictionary: &str) -> Result<Vec<Attribute<'_>>, String> {
    let entries = pieces(dictionary, |c| c == ',').into_iter();
    let entries = entries.map(|entry| match pieces(entry, |c| c == ':')[..] {
        [name, value] => Ok((bare(name).into(), bare(value).into())),
        _ => Err(format!("`{entry}` is not a name and a value")),
    });
    entries.collect()
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let (mut draft, mut attributes) = (Draft::new("a networkx edge list"), Attributes::default());
    for (number, line) in rows(text) {
        add(&mut draft, &mut attributes, line, number).on(number)?;
    }
    Ok(draft)
}

fn add(
    draft: &mut Draft,
    attributes: &mut Attributes,
    line: &str,
    number: usize,
) -> Result<(), String> {
    let (ends, rest) = line.split_once('{').unwrap_or((line, "}"));
    let (dictionary, after) = rest
        .split_once(outside(|c| c == '}'))
        .ok_or("the dictionary is not closed")?;
    let is_ended = after.is_empty() || after.trim_start().starts_with('#');
    let (&[a, b], true) = (&pieces(ends, is_separator)[..], is_ended) else {
        return Err("expected two nodes and a dictionary\n  if names have spaces, save the graph as GraphML".into());
    };
    let mut edge = Edge::one_way(
        draft.ends([a, b].map(|end| end.trim_matches('"')), number)?,
        number,
    );
    attributes.link(draft, &mut edge, &entries(dictionary)?)?;
    draft.add(edge)
}
