//! The syntax that SNDlib's networks and demands share.

use nodewarp_input::text::Fault;
use roxmltree::Node;

use crate::lines::{self, OnLine, fault};
use crate::xml;

pub(super) fn is_xml(text: &str) -> bool {
    text.trim_start().starts_with('<')
}

pub(super) fn number(text: &str) -> Result<f64, String> {
    text.parse()
        .map_err(|_| format!("`{text}` is not a number"))
}

/// Visits each line of nodes, links and demands, with its section, its words, the unit that `META`
/// has given, and its number.
pub(super) fn walk_native(
    text: &str,
    mut visit: impl FnMut(&str, &[&str], &str, usize) -> Result<(), String>,
) -> Result<(), Fault> {
    let (mut section, mut unit, mut depth) = (String::new(), String::new(), 0);
    for (number, line) in lines::filled(text).filter(|(_, line)| !line.starts_with('?')) {
        let spaced = line
            .replace('(', " ( ")
            .replace(')', " ) ")
            .replace('=', " = ");
        let words = Vec::from_iter(spaced.split_whitespace());
        match (section.as_str(), &words[..]) {
            ("", [name, "("]) => section = name.to_uppercase(),
            ("", [_, "(", ")"]) => {}
            ("", _) => {
                return Err(fault(
                    number,
                    "expected an SNDlib section, such as `NODES (`",
                ));
            }
            (_, [")"]) if depth == 0 => section.clear(),
            ("META", [name, "=", value]) if name.eq_ignore_ascii_case("unit") => {
                unit = value.to_string()
            }
            ("META", _) => {}
            ("NODES" | "LINKS" | "DEMANDS", words) => {
                visit(&section, words, &unit, number).on(number)?
            }
            _ => depth += line.matches('(').count() as isize - line.matches(')').count() as isize,
        }
    }
    match section.as_str() {
        "" => Ok(()),
        _ => Err(fault(
            text.lines().count(),
            format!("the section {section} is not closed\n  the file may be cut short"),
        )),
    }
}

/// The text at the end of a path of elements.
pub(super) fn below(node: Node, path: &[&'static str]) -> Option<String> {
    path.iter()
        .try_fold(node, |node, name| xml::children(node, name).next())
        .map(xml::text)
}
