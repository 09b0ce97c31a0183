//! Names the fields at which two `Debug` texts differ.
//!
//! Comparing text asks only `Debug` of a model. It is slow, and misses what `Debug` leaves out.

use std::fmt::{self, Debug, Write};

use crate::data::undo::describe;
use crate::engine::panics;

const MOST_SHOWN: usize = 80;
const MOST_OF_STATE: usize = 1000;
const MOST_CHANGES: usize = 20;
/// This much text takes about a millisecond to make.
const EXCERPT_BYTES: usize = 256 << 10;

/// The start of a value's `Debug` text, for checks that must be quick whatever the value's size.
#[derive(Default)]
pub(in crate::engine) struct Excerpt {
    text: String,
    pub(in crate::engine) is_cut: bool,
}

/// `None` if the value's `Debug` panics.
pub(in crate::engine) fn excerpt(value: &dyn Debug) -> Option<Excerpt> {
    let mut excerpt = Excerpt::default();
    excerpt.is_cut = panics::catch(|| write!(excerpt, "{value:?}"))
        .ok()?
        .is_err();
    Some(excerpt)
}

impl Write for Excerpt {
    fn write_str(&mut self, more: &str) -> fmt::Result {
        let fits = more.floor_char_boundary(EXCERPT_BYTES - self.text.len());
        self.text += &more[..fits];
        (fits == more.len()).then_some(()).ok_or(fmt::Error)
    }
}

impl Excerpt {
    pub(in crate::engine) fn len(&self) -> usize {
        self.text.len()
    }

    /// Its start, for an error.
    pub(in crate::engine) fn shortened(&self) -> String {
        shortened(&self.sorted(), MOST_OF_STATE)
    }

    /// As [`first_difference`], apart from the order of maps and sets.
    pub(in crate::engine) fn difference(before: &Self, after: &Self, root: &str) -> Option<String> {
        (before.text != after.text)
            .then(|| first_difference(&before.sorted(), &after.sorted(), root))?
    }

    /// A map that is cut off is left out, as its order decides which of its entries are there.
    fn sorted(&self) -> String {
        let mut open = Vec::new();
        scan(&self.text, |at, byte| {
            match byte {
                b'{' => open.push(at),
                b'}' => drop(open.pop()),
                _ => {}
            }
            true
        });
        // A struct has a space after its brace, and a map has none.
        let is_map = |&at: &usize| self.is_cut && !self.text[at + 1..].starts_with(' ');
        let end = open.into_iter().find(is_map).unwrap_or(self.text.len());
        describe(&format_args!("{}", &self.text[..end]))
    }
}

/// An open bracket, and which of its items the scan is in.
struct Level {
    position: usize,
    /// Where that item's text starts.
    start: usize,
    /// The item's field name or map key.
    name: Option<std::ops::Range<usize>>,
    bracket: u8,
}

/// Calls `visit` for each byte that is not inside quotes, until it returns `false`.
fn scan(text: &str, mut visit: impl FnMut(usize, u8) -> bool) {
    let (mut quote, mut escaped) = (None, false);
    for (at, byte) in text.bytes().enumerate() {
        match quote {
            Some(_) if escaped => escaped = false,
            Some(_) if byte == b'\\' => escaped = true,
            Some(closing) if byte == closing => quote = None,
            Some(_) => {}
            None if byte == b'"' || byte == b'\'' => quote = Some(byte),
            None if !visit(at, byte) => return,
            None => {}
        }
    }
}

/// Says, for example, "`state.queue[2].wait` was 0.1, and is 0.2". `None` if the texts are equal.
pub(in crate::engine) fn first_difference(before: &str, after: &str, root: &str) -> Option<String> {
    if before == after {
        return None;
    }
    let pairs = before.bytes().zip(after.bytes());
    let common = before.floor_char_boundary(pairs.take_while(|(a, b)| a == b).count());
    let mut levels: Vec<Level> = Vec::new();
    scan(&before[..common], |at, byte| {
        match (byte, levels.last_mut()) {
            (b'{' | b'[' | b'(', _) => levels.push(Level {
                position: 0,
                start: at + 1,
                name: None,
                bracket: byte,
            }),
            (b'}' | b']' | b')', _) => drop(levels.pop()),
            (b',', Some(level)) => {
                (level.position, level.start, level.name) = (level.position + 1, at + 1, None);
            }
            (b':', Some(level)) if level.name.is_none() => {
                (level.name, level.start) = (Some(level.start..at), at + 1);
            }
            _ => {}
        }
        true
    });
    // Where one list is longer than the other, show the lists.
    let closes = |text: &str| text[common..].trim_start().starts_with([']', '}']);
    let goes_on = |text: &str| text[common..].starts_with(',');
    let empty_so_far = levels.last().is_some_and(|level| level.start == common);
    if [(before, after), (after, before)]
        .iter()
        .any(|(a, b)| closes(a) && (goes_on(b) || empty_so_far))
    {
        levels.pop();
    }

    let mut path = root.to_owned();
    for level in &levels {
        let name = level.name.clone().map(|name| before[name].trim());
        path += &match name {
            Some(name) if name.starts_with(|c: char| c.is_alphabetic() || c == '_') => {
                format!(".{name}")
            }
            Some(key) => format!("[{key}]"),
            None if level.bracket == b'(' => format!(".{}", level.position),
            None => format!("[{}]", level.position),
        };
    }
    let start = levels.last().map_or(0, |level| level.start);
    let (was, is) = (item(&before[start..]), item(&after[start..]));
    Some(format!("`{path}` was {was}, and is {is}"))
}

/// The item that `text` starts with, shortened.
fn item(text: &str) -> String {
    let (mut depth, mut end) = (0, text.len());
    scan(text, |at, byte| {
        match byte {
            b'{' | b'[' | b'(' => depth += 1,
            b'}' | b']' | b')' | b',' if depth == 0 => end = at,
            b'}' | b']' | b')' => depth -= 1,
            _ => {}
        }
        end == text.len()
    });
    shortened(text[..end].trim(), MOST_SHOWN)
}

fn shortened(text: &str, most: usize) -> String {
    match text.floor_char_boundary(most) {
        shown if shown < text.len() => format!("{}...", &text[..shown]),
        _ => text.to_owned(),
    }
}

/// Splits `Name { a: 1, b: [2, 3] }` into `Name {` and its items, each with its name or key if it has one.
fn parts(text: &str) -> Option<(&str, Vec<(&str, &str)>)> {
    let (mut depth, mut open, mut start, mut colon, mut items) = (0, None, 0, None, Vec::new());
    scan(text, |at, byte| {
        match (byte, depth) {
            (b'{' | b'[' | b'(', 0) => (open, start) = (open.or(Some(at)), at + 1),
            (b':', 1) => colon = colon.or(Some(at)),
            (b',' | b'}' | b']' | b')', 1) => {
                let (name, value) = colon
                    .take()
                    .map_or(("", start), |colon| (&text[start..colon], colon + 1));
                items.extend(
                    Some((name.trim(), text[value..at].trim())).filter(|item| !item.1.is_empty()),
                );
                start = at + 1;
            }
            _ => {}
        }
        depth += i32::from(b"{[(".contains(&byte)) - i32::from(b"}])".contains(&byte));
        true
    });
    Some((&text[..=open?], items))
}

/// Lists the fields that differ, as in "state.queue[2].wait: 0.1 -> 0.2".
pub(in crate::engine) fn changes(before: &str, after: &str, root: &str) -> Vec<String> {
    let mut all = Vec::new();
    add_changes(before, after, root, &mut all);
    if all.len() > MOST_CHANGES {
        let more = all.drain(MOST_CHANGES..).len();
        all.push(format!("and {more} more changes"));
    }
    all
}

fn add_changes(before: &str, after: &str, path: &str, all: &mut Vec<String>) {
    if before == after {
        return;
    }
    let (short, known) = (|text| shortened(text, MOST_SHOWN), all.len());
    if let Some(((head, old), (_, new))) = parts(before)
        .zip(parts(after))
        .filter(|(old, new)| old.0 == new.0)
    {
        if old.len() == new.len() && old.iter().zip(&new).all(|(old, new)| old.0 == new.0) {
            for (position, (&(name, old), &(_, new))) in old
                .iter()
                .zip(&new)
                .enumerate()
                .filter(|(_, (old, new))| old != new)
            {
                let step = match name {
                    "" if head.ends_with('(') => format!(".{position}"),
                    "" => format!("[{position}]"),
                    _ if head == "{" => format!("[{name}]"),
                    _ => format!(".{name}"),
                };
                add_changes(old, new, &format!("{path}{step}"), all);
            }
        } else {
            // A list or a map has grown or shrunk.
            let first = old
                .iter()
                .zip(&new)
                .take_while(|(old, new)| old == new)
                .count();
            let ends = old[first..].iter().rev().zip(new[first..].iter().rev());
            let last = ends.take_while(|(old, new)| old == new).count();
            for (verb, items) in [("loses", &old), ("gains", &new)] {
                let text = |&(name, value): &(&str, &str)| {
                    if name.is_empty() {
                        value.to_owned()
                    } else {
                        format!("{name}: {value}")
                    }
                };
                let texts = Vec::from_iter(items[first..items.len() - last].iter().map(text));
                all.extend((!texts.is_empty()).then(|| {
                    format!(
                        "{path} {verb} {}",
                        shortened(&texts.join(", "), 2 * MOST_SHOWN)
                    )
                }));
            }
        }
    }
    if all.len() == known {
        all.push(format!("{path}: {} -> {}", short(before), short(after)));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn excerpts_differ_only_in_values_however_long_and_in_whatever_order_a_set_is() {
        for len in [50, 100_000] {
            let value = |first| excerpt(&(first, HashSet::<u32>::from_iter(0..len))).unwrap();
            assert_eq!(value(1).is_cut, len > 50);
            assert_eq!(Excerpt::difference(&value(1), &value(1), "s"), None);
            let found = Excerpt::difference(&value(1), &value(2), "s");
            assert_eq!(found.unwrap(), "`s.0` was 1, and is 2");
        }
    }

    #[test]
    fn every_change_is_listed() {
        let before =
            r#"A { x: 1, t: (1, "a,}"), q: [1, 2], m: {7: 1}, n: {7: B(1)}, o: None, same: 3 }"#;
        let after = r#"A { x: 2, t: (1, "b,}"), q: [2], m: {7: 1, 8: 2}, n: {7: B(5)}, o: Some(1), same: 3 }"#;
        let expected = [
            "s.x: 1 -> 2",
            r#"s.t.1: "a,}" -> "b,}""#,
            "s.q loses 1",
            "s.m gains 8: 2",
            "s.n[7].0: 1 -> 5",
            "s.o: None -> Some(1)",
        ];
        assert_eq!(changes(before, after, "s"), expected);
        assert_eq!(changes("x) (1", "x) (2", "s"), ["s: x) (1 -> x) (2"]);
        assert!(changes(before, before, "s").is_empty());
    }

    #[test]
    fn the_path_and_both_values_are_named() {
        let cases = [
            ("1", "12", "`s` was 1, and is 12"),
            (
                "A { x: 1, y: 0.1 }",
                "A { x: 1, y: 0.15 }",
                "`s.y` was 0.1, and is 0.15",
            ),
            (
                "A { q: [B(1), B(2)] }",
                "A { q: [B(1), B(3)] }",
                "`s.q[1].0` was 2, and is 3",
            ),
            (
                "A { q: [1] }",
                "A { q: [1, 2] }",
                "`s.q` was [1], and is [1, 2]",
            ),
            ("A { q: [] }", "A { q: [1] }", "`s.q` was [], and is [1]"),
            (
                "A { m: {7: \"a,{é\"} }",
                "A { m: {7: \"a,{è\"} }",
                "`s.m[7]` was \"a,{é\", and is \"a,{è\"",
            ),
            (
                "A { o: None }",
                "A { o: Some(1) }",
                "`s.o` was None, and is Some(1)",
            ),
        ];
        for (before, after, expected) in cases {
            assert_eq!(first_difference(before, after, "s").unwrap(), expected);
            assert_eq!(first_difference(before, before, "s"), None);
        }
    }
}
