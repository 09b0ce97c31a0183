//! What the two XML formats share.

use nodewarp_input::text::Fault;
use roxmltree::{Document, Node, ParsingOptions};

use crate::lines::{fault, starts_with};

/// No topology nests this deep.
const MOST_DEPTH: usize = 200;

pub(crate) struct Xml<'a> {
    document: Document<'a>,
    /// The offsets of the line ends. The parser would count them anew for each element.
    breaks: Vec<usize>,
    /// The lines that the parser was not given.
    skipped: usize,
}

/// The tags, each from after its `<`, with their offsets. Comments and the like are left out.
fn tags(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut rest = text;
    std::iter::from_fn(move || {
        loop {
            rest = rest.split_once('<')?.1;
            let others = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>"), ("!", "")];
            if let Some((_, end)) = others.iter().find(|(start, _)| rest.starts_with(start)) {
                rest = rest.split_once(end)?.1;
                continue;
            }
            let mut quote = None;
            let end = rest.bytes().position(|byte| {
                match (quote, byte) {
                    (None, b'"' | b'\'') => quote = Some(byte),
                    (Some(open), _) if open == byte => quote = None,
                    _ => {}
                }
                byte == b'<' || quote.is_none() && byte == b'>'
            });
            return Some((text.len() - rest.len(), &rest[..end?]));
        }
    })
}

/// The name of the outermost element, if the text starts as XML does.
pub(crate) fn root_name(text: &str) -> Option<String> {
    let start = text.trim_start().strip_prefix('<')?;
    let (_, tag) = tags(text).next()?;
    let name = tag.split(|c: char| c.is_whitespace() || c == '/').next()?;
    let name = name.rsplit(':').next()?.to_lowercase();
    // A node of an edge list may be called `<b>`.
    let is_xml = start.starts_with(['?', '!'])
        || tag.contains('=')
        || ["graphml", "gexf", "html", "shadow"].contains(&name.as_str());
    is_xml.then_some(name)
}

impl<'a> Xml<'a> {
    pub(crate) fn parse(whole: &'a str) -> Result<Self, Fault> {
        // The declaration tells only the encoding, and the text is decoded.
        let declared = whole
            .split_once("?>")
            .filter(|(start, _)| starts_with(start.trim_start(), "<?xml"));
        let text = declared.map_or(whole, |(_, rest)| rest);
        let skipped = whole[..whole.len() - text.len()].matches('\n').count();
        let breaks = Vec::from_iter(text.match_indices('\n').map(|(at, _)| at));
        let mut depth = 0usize;
        for (at, tag) in tags(text).filter(|(_, tag)| !tag.ends_with('/')) {
            depth = depth.saturating_add_signed(if tag.starts_with('/') { -1 } else { 1 });
            if depth > MOST_DEPTH {
                let line = skipped + 1 + breaks.partition_point(|&end| end < at);
                return Err(fault(
                    line,
                    format!("over {MOST_DEPTH} elements are open here"),
                ));
            }
        }
        // Entities can make a few kilobytes stand for gigabytes.
        let entity = text.find("<!ENTITY");
        let options = ParsingOptions {
            allow_dtd: entity.is_none(),
            ..ParsingOptions::default()
        };
        let document = Document::parse_with_options(text, options).map_err(|error| {
            if let (roxmltree::Error::DtdDetected, Some(at)) = (&error, entity) {
                let line = skipped + 1 + breaks.partition_point(|&end| end < at);
                return fault(
                    line,
                    "XML entities are not read\n  write their text in their place",
                );
            }
            let line = match error {
                roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream => {
                    text.lines().count()
                }
                _ => error.pos().row as usize,
            };
            fault(
                skipped + line.max(1),
                format!(
                    "this is not well-formed XML: {}",
                    error
                        .to_string()
                        .replace(&format!(" at {}", error.pos()), "")
                ),
            )
        })?;
        Ok(Self {
            document,
            breaks,
            skipped,
        })
    }

    pub(crate) fn root(&self) -> Node<'_, 'a> {
        self.document.root_element()
    }

    pub(crate) fn line(&self, node: Node) -> usize {
        self.skipped + 1 + self.breaks.partition_point(|&end| end < node.range().start)
    }
}

pub(crate) fn is(node: Node, name: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(name)
}

pub(crate) fn children<'a, 'b>(
    node: Node<'a, 'b>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'b>> {
    node.children().filter(move |&child| is(child, name))
}

pub(crate) fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    let found = node
        .attributes()
        .find(|its| its.name().eq_ignore_ascii_case(name));
    found.map(|its| its.value())
}

pub(crate) fn required<'a>(node: Node<'a, '_>, name: &str) -> Result<&'a str, String> {
    attribute(node, name).ok_or_else(|| format!("the {} has no `{name}`", node.tag_name().name()))
}

/// An element's own text, without the comments in it.
pub(crate) fn text(node: Node) -> String {
    let pieces = node.children().filter(Node::is_text);
    let whole = String::from_iter(pieces.filter_map(|piece| piece.text()));
    whole.trim().into()
}
