//! GML, as the Topology Zoo, Shadow, networkx and igraph write it: keys with values, or with lists
//! of the same in square brackets.

use std::borrow::Cow;

use nodewarp_input::text::Fault;

use crate::attributes::{self, Attribute, Attributes};
use crate::draft::{Draft, Edge};
use crate::lines::{OnLine, fault};
use crate::quantity::{MILLISECONDS, Quantity, SECONDS};

struct Tokens<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Tokens<'a> {
    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.bytes().filter(|&byte| byte == b'\n').count();
        self.rest = rest;
        taken
    }

    /// A bracket, a word, or a string with its quotes. Empty at the end.
    fn next(&mut self) -> Result<&'a str, Fault> {
        loop {
            self.take(self.rest.len() - self.rest.trim_start().len());
            let length = match self.rest.bytes().next() {
                Some(b'#') => {
                    self.take(self.rest.find('\n').unwrap_or(self.rest.len()));
                    continue;
                }
                Some(b'[' | b']') => 1,
                Some(b'"') => {
                    2 + self.rest[1..]
                        .find('"')
                        .ok_or_else(|| fault(self.line, "a quote is not closed"))?
                }
                _ => self
                    .rest
                    .find(|c: char| c.is_whitespace() || "[]\"".contains(c))
                    .unwrap_or(self.rest.len()),
            };
            return Ok(self.take(length));
        }
    }
}

/// A string's text. GML writes what is not ASCII as HTML does.
fn unquoted(value: &str) -> Cow<'_, str> {
    let value = value.trim_matches('"');
    if !value.contains('&') {
        return value.into();
    }
    let mut pieces = value.split('&');
    let mut text = String::from_iter(pieces.next());
    for piece in pieces {
        let entity = piece.split_once(';').and_then(|(name, rest)| {
            let code = match name {
                "amp" => '&'.into(),
                "quot" => '"'.into(),
                "lt" => '<'.into(),
                "gt" => '>'.into(),
                _ => match name.strip_prefix("#x") {
                    Some(digits) => u32::from_str_radix(digits, 16).ok()?,
                    None => name.strip_prefix('#')?.parse().ok()?,
                },
            };
            Some((char::from_u32(code)?, rest))
        });
        let (first, rest) = entity.unwrap_or(('&', piece));
        text.push(first);
        text += rest;
    }
    text.into()
}

pub(crate) fn is(text: &str) -> bool {
    let mut tokens = Tokens {
        rest: text,
        line: 1,
    };
    let head = Vec::from_iter((0..16).map_while(|_| tokens.next().ok()));
    head.windows(2)
        .any(|pair| pair[0].eq_ignore_ascii_case("graph") && pair[1] == "[")
}

/// Takes a list's key, its line, and the keys in it that have plain values.
type Visit<'a, 'b> = dyn FnMut(&str, usize, &mut Vec<Attribute<'a>>) -> Result<(), String> + 'b;

/// Visits each list that is directly inside the graph, and then the graph.
fn walk<'a>(text: &'a str, visit: &mut Visit<'a, '_>) -> Result<(), Fault> {
    let mut tokens = Tokens {
        rest: text,
        line: 1,
    };
    let (mut open, mut found) = (Vec::<(&str, usize)>::new(), [Vec::new(), Vec::new()]);
    loop {
        let (key, line) = (tokens.next()?, tokens.line);
        let depth = open.len();
        let is_read = depth <= 2
            && open
                .first()
                .is_some_and(|(key, _)| key.eq_ignore_ascii_case("graph"));
        if key.is_empty() {
            let unclosed = |(key, line)| {
                fault(
                    line,
                    format!("the list `{key}` is not closed\n  the file may be cut short"),
                )
            };
            return open.pop().map(unclosed).map_or(Ok(()), Err);
        } else if key == "]" {
            let (key, line) = open
                .pop()
                .ok_or_else(|| fault(line, "this `]` closes no list"))?;
            if is_read {
                visit(key, line, &mut found[depth - 1]).on(line)?;
                found[depth - 1].clear();
            }
            continue;
        } else if !key.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return Err(fault(
                line,
                format!("expected a GML key, and found `{key}`"),
            ));
        }
        match tokens.next()? {
            "[" => open.push((key, line)),
            "]" | "" => return Err(fault(line, format!("the GML key `{key}` has no value"))),
            value if is_read => found[depth - 1].push((key.into(), unquoted(value))),
            _ => {}
        }
    }
}

fn remove<'a>(
    found: &mut Vec<Attribute<'a>>,
    owner: &str,
    key: &str,
) -> Result<Cow<'a, str>, String> {
    let mut values = found.extract_if(.., |(its, _)| its.eq_ignore_ascii_case(key));
    match (values.next(), values.next()) {
        (Some((_, value)), None) => Ok(value),
        (None, _) => Err(format!("the {owner} has no `{key}`")),
        _ => Err(format!("the {owner} has `{key}` twice")),
    }
}

pub(super) fn read(text: &str) -> Result<Draft, Fault> {
    let (mut draft, mut meanings, mut graphs) = (Draft::new("GML"), Attributes::default(), 0);
    // The links are read second, as their nodes and their units may come after them.
    walk(text, &mut |key, line, found| {
        if key.eq_ignore_ascii_case("node") {
            if let Some((name, _)) = found.iter().find(|(name, _)| attributes::is_shadows(name)) {
                // Shadow changed its unit when it put underscores in these names.
                let unit = if name.contains('_') {
                    SECONDS
                } else {
                    MILLISECONDS
                };
                (draft.format, meanings.units[Quantity::Delay as usize]) = ("Shadow's GML", unit);
            }
            let node = draft.declare(&remove(found, "node", "id")?, line)?;
            meanings.node(&mut draft, node, found)?;
        } else if key.eq_ignore_ascii_case("graph") {
            graphs += 1;
            if graphs > 1 {
                return Err("this is a second graph\n  keep one in the file".into());
            }
            for (name, value) in found {
                draft.is_directed |= name.eq_ignore_ascii_case("directed") && value == "1";
                meanings.graph(name, value)?;
            }
        }
        Ok(())
    })?;
    if graphs == 0 {
        return Err(fault(1, "there is no GML `graph [` in the file"));
    }
    walk(text, &mut |key, line, found| {
        if !key.eq_ignore_ascii_case("edge") {
            return Ok(());
        }
        let (a, b) = (
            remove(found, "edge", "source")?,
            remove(found, "edge", "target")?,
        );
        let mut edge = Edge::new(draft.declared_ends([&a, &b])?, line);
        edge.is_one_way = draft.is_directed;
        meanings.link(&mut draft, &mut edge, found)?;
        draft.add(edge)
    })?;
    Ok(draft)
}
