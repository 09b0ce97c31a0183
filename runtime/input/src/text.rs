//! The habits of people and of their spreadsheets, which every kind of input file allows for.

use std::path::Path;

/// Why a file is refused.
pub struct Fault {
    /// From 1.
    pub line: usize,
    /// What is wrong, and what to do.
    pub cause: String,
}

impl Fault {
    /// The text of the error.
    pub fn in_file(&self, path: &Path) -> String {
        format!("{}:{}: {}", path.display(), self.line, self.cause)
    }
}

/// Whether `c` may stand between cells.
pub fn is_separator(c: char) -> bool {
    c.is_whitespace() || c == ',' || c == ';'
}

/// A spreadsheet may name its separator in a line, such as `sep=;`, which this leaves blank.
pub fn without_separator_hint(line: &str) -> &str {
    line.strip_prefix("sep=").unwrap_or(line)
}

/// The line from where a comment's mark would be. A spreadsheet may have put quotes round it.
pub fn from_comment_mark(line: &str) -> &str {
    line.trim_start().trim_start_matches('"')
}

/// Whether there is nothing but digits.
pub fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// A number with one point or comma, which may be a decimal mark or may group thousands.
pub struct Marked<'a> {
    whole: &'a str,
    fraction: &'a str,
    /// What follows the digits, such as an exponent or a unit.
    pub suffix: &'a str,
}

impl<'a> Marked<'a> {
    /// `None` unless `text` is a number with `mark`, and with no other.
    pub fn at(mark: char, text: &'a str) -> Option<Self> {
        let (whole, rest) = text.trim_start_matches(['+', '-']).split_once(mark)?;
        let suffix = rest.trim_start_matches(|c: char| c.is_ascii_digit());
        let fraction = &rest[..rest.len() - suffix.len()];
        let is_number = is_digits(whole) && !fraction.is_empty() && !suffix.contains([',', '.']);
        is_number.then_some(Self {
            whole,
            fraction,
            suffix,
        })
    }

    /// As in `1,250`, but not `0,250` or `1,25`.
    pub fn may_be_thousands(&self) -> bool {
        let leads = (1..=3).contains(&self.whole.len()) && !self.whole.starts_with('0');
        leads && self.fraction.len() == 3
    }
}
