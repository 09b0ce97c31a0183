//! The words and marks of the DOT language.

use std::borrow::Cow;

use nodewarp_input::text::Fault;

use crate::lines::fault;

#[derive(PartialEq)]
pub(super) enum Token<'a> {
    /// A name or a number. It may be a keyword.
    Word(&'a str),
    Quoted(Cow<'a, str>),
    Mark(&'a str),
    End,
}

pub(super) struct Tokens<'a> {
    pub(super) next: Token<'a>,
    /// That of `next`.
    pub(super) line: usize,
    /// From the start of `next`, which has this length.
    rest: &'a str,
    length: usize,
}

/// The length of the white space or the comment at the start.
fn gap(text: &str) -> Result<usize, &'static str> {
    if let Some(comment) = text.strip_prefix("/*") {
        Ok(4 + comment.find("*/").ok_or("a comment is not closed")?)
    } else if text.starts_with("//") || text.starts_with('#') {
        Ok(text.find('\n').unwrap_or(text.len()))
    } else {
        Ok(text.len() - text.trim_start().len())
    }
}

/// The token at the start, and its length.
fn token(text: &str) -> Result<(Token<'_>, usize), &'static str> {
    let is_letter = |c: char| {
        c.is_alphanumeric() || c == '_' || c == '.' || !c.is_ascii() && !c.is_whitespace()
    };
    Ok(match text.as_bytes() {
        [] => (Token::End, 0),
        [b'-', b'-' | b'>', ..] => (Token::Mark(&text[..2]), 2),
        [b'"', inner @ ..] => {
            let mut is_escaped = false;
            let end = inner.iter().position(|&byte| {
                let was_escaped = is_escaped;
                is_escaped = !was_escaped && byte == b'\\';
                !was_escaped && byte == b'"'
            });
            let inner = &text[1..=end.ok_or("a quote is not closed")?];
            let value = match inner.contains('\\') {
                true => inner.replace("\\\"", "\"").replace("\\\n", "").into(),
                false => inner.into(),
            };
            (Token::Quoted(value), inner.len() + 2)
        }
        [b'<', ..] => {
            let mut depth = 0;
            let end = text.bytes().position(|byte| {
                depth += i64::from(byte == b'<') - i64::from(byte == b'>');
                depth == 0
            });
            let end = end.ok_or("a `<` is not closed")?;
            (Token::Quoted(text[1..end].into()), end + 1)
        }
        _ => {
            let is_negative = matches!(text.as_bytes(), [b'-', b'0'..=b'9' | b'.', ..]);
            match text.len()
                - text[usize::from(is_negative)..]
                    .trim_start_matches(is_letter)
                    .len()
            {
                0 => (Token::Mark(&text[..1]), 1),
                // Graphviz itself would make two nodes of `leaf-1`.
                length if matches!(text.as_bytes()[length..], [b'-', next, ..] if next.is_ascii_alphanumeric()) =>
                {
                    return Err("a name or a number has a hyphen in it\n  put quotes round it");
                }
                length => (Token::Word(&text[..length]), length),
            }
        }
    })
}

impl<'a> Tokens<'a> {
    pub(super) fn new(text: &'a str) -> Result<Self, Fault> {
        let mut tokens = Self {
            next: Token::End,
            line: 1,
            rest: text,
            length: 0,
        };
        tokens.advance()?;
        Ok(tokens)
    }

    /// Returns what was `next`.
    fn advance(&mut self) -> Result<Token<'a>, Fault> {
        loop {
            self.line += self.rest[..self.length]
                .bytes()
                .filter(|&byte| byte == b'\n')
                .count();
            self.rest = &self.rest[self.length..];
            self.length = gap(self.rest).map_err(|cause| fault(self.line, cause))?;
            if self.length == 0 {
                let next;
                (next, self.length) = token(self.rest).map_err(|cause| fault(self.line, cause))?;
                return Ok(std::mem::replace(&mut self.next, next));
            }
        }
    }

    /// Whether this mark or keyword comes next.
    pub(super) fn has(&self, text: &str) -> bool {
        matches!(self.next, Token::Word(next) | Token::Mark(next) if next.eq_ignore_ascii_case(text))
    }

    /// The same, and passes it if so.
    pub(super) fn skip(&mut self, text: &str) -> Result<bool, Fault> {
        Ok(self.has(text) && self.advance().map(|_| true)?)
    }

    pub(super) fn expect(&mut self, text: &str) -> Result<(), Fault> {
        match self.skip(text)? {
            true => Ok(()),
            false => Err(self.unexpected(&format!("`{text}`"))),
        }
    }

    pub(super) fn unexpected(&self, expected: &str) -> Fault {
        let found = match &self.next {
            Token::End => "the end of the file".into(),
            _ => format!("`{}`", &self.rest[..self.length]),
        };
        fault(
            self.line,
            format!("expected {expected} in Graphviz, and found {found}"),
        )
    }

    pub(super) fn name(&mut self) -> Result<Cow<'a, str>, Fault> {
        let mut name = self.piece()?;
        while self.skip("+")? {
            *name.to_mut() += &self.piece()?;
        }
        Ok(name)
    }

    fn piece(&mut self) -> Result<Cow<'a, str>, Fault> {
        let piece = match &self.next {
            Token::Word(word) => Cow::Borrowed(*word),
            Token::Quoted(text) => text.clone(),
            _ => return Err(self.unexpected("a name")),
        };
        self.advance().map(|_| piece)
    }
}
