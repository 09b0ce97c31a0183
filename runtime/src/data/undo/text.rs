//! Writes a state's `Debug` text in a form that ignores the order of its hash tables, which a
//! rollback need not keep.

use std::fmt::Debug;
use std::str::Chars;

/// The text, with the entries of each map and set sorted.
pub fn describe(state: &dyn Debug) -> String {
    let text = format!("{state:?}");
    let (mut rest, mut sorted) = (text.chars(), String::new());
    while !rest.as_str().is_empty() {
        sorted += &bracketed(&mut rest, false);
    }
    sorted
}

/// The text up to and including the next unmatched closing bracket.
fn bracketed(rest: &mut Chars, sort: bool) -> String {
    let (mut items, mut item, mut close) = (Vec::new(), String::new(), None);
    let (mut quote, mut escaped) = (None, false);
    while let Some(next) = rest.next() {
        match (quote, next) {
            (Some(_), _) if escaped => escaped = false,
            (Some(_), '\\') => escaped = true,
            (Some(_), _) => quote = quote.filter(|&open| open != next),
            (None, '"' | '\'') => quote = Some(next),
            (None, '{' | '[' | '(') => {
                // A struct has a space after its brace, and a map has none.
                let is_map = next == '{' && !rest.as_str().starts_with(' ');
                item.push(next);
                item += &bracketed(rest, is_map);
                continue;
            }
            (None, '}' | ']' | ')') => {
                close = Some(next);
                break;
            }
            (None, ',') if rest.as_str().starts_with(' ') => {
                rest.next();
                items.push(std::mem::take(&mut item));
                continue;
            }
            _ => {}
        }
        item.push(next);
    }
    items.push(item);
    if sort {
        items.sort_unstable();
    }
    let mut text = items.join(", ");
    text.extend(close);
    text
}
