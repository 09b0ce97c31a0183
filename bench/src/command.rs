//! A command as a list of words. No shell ever sees it.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// A program and its arguments.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CommandLine {
    /// Never empty.
    words: Vec<String>,
}

impl CommandLine {
    pub(crate) fn new(words: impl IntoIterator<Item: Into<String>>) -> Self {
        let words: Vec<_> = words.into_iter().map(Into::into).collect();
        assert!(!words.is_empty(), "a command has a program");
        Self { words }
    }

    pub(crate) fn words(&self) -> &[String] {
        &self.words
    }

    /// Fails if the program cannot be found.
    pub(crate) fn check_program(&self) -> Result<()> {
        let program = &self.words[0];
        which::which(program).map(drop).map_err(|_| {
            Error::Usage(format!(
                "`{program}` is neither an executable file nor on the PATH"
            ))
        })
    }

    /// The value given as `--name=value` or `--name value`.
    pub(crate) fn option(&self, name: &str) -> Option<&str> {
        match &self.words[self.find(name)?] {
            [_, value] => Some(value),
            words => words[0].split_once('=').map(|(_, value)| value),
        }
    }

    /// Sets `--name=value`, in place of any value that it had.
    pub(crate) fn with_option(self, name: &str, value: impl fmt::Display) -> Self {
        self.without_option(name)
            .with_flag(&format!("--{name}={value}"))
    }

    pub(crate) fn without_option(mut self, name: &str) -> Self {
        while let Some(words) = self.find(name) {
            self.words.drain(words);
        }
        self
    }

    /// For a run that is cut short, which must not overwrite the files of a real one.
    pub(crate) fn without_files(self) -> Self {
        let options = [
            "output",
            "report",
            "stats",
            "checkpoint",
            "checkpoint-every",
        ];
        options.into_iter().fold(self, Self::without_option)
    }

    /// Adds `flag` unless it is there.
    pub(crate) fn with_flag(mut self, flag: &str) -> Self {
        if !self.words.iter().any(|word| word == flag) {
            self.words.push(flag.to_owned());
        }
        self
    }

    pub(crate) fn with_words(mut self, words: &[String]) -> Self {
        self.words.extend_from_slice(words);
        self
    }

    fn find(&self, name: &str) -> Option<Range<usize>> {
        (1..self.words.len()).find_map(|at| {
            match self.words[at].strip_prefix("--")?.strip_prefix(name)? {
                "" => Some(at..self.words.len().min(at + 2)),
                rest => rest.starts_with('=').then_some(at..at + 1),
            }
        })
    }
}

/// The program of this name beside this one. If there is none, the name, to be found on the `PATH`.
pub(crate) fn sibling(name: &str) -> PathBuf {
    let beside = std::env::current_exe().map(|this| this.with_file_name(name));
    (beside.ok().filter(|path| path.is_file())).unwrap_or_else(|| name.into())
}

/// A path as a word of a command.
pub(crate) fn text(path: &Path) -> Result<&str> {
    path.to_str()
        .ok_or_else(|| Error::Usage(format!("the path {} is not UTF-8", path.display())))
}

/// One line that a shell would split into the same words.
impl fmt::Display for CommandLine {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let words: Vec<_> = self.words.iter().map(|word| quoted(word)).collect();
        f.write_str(&words.join(" "))
    }
}

/// `shlex` would also quote every `--name=value`, and would leave line breaks as they are.
fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_=./:,+@%".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.to_owned()
    } else if word.contains(|c: char| c.is_ascii_control()) {
        format!("$'{}'", word.as_bytes().escape_ascii())
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn setting_an_option_replaces_both_spellings_and_no_longer_name() {
        let command = CommandLine::new(["p", "--gvt", "flat", "--gvt-interval=4", "--gvt=x"]);
        assert_eq!(command.option("gvt"), Some("flat"));
        assert_eq!(command.option("gvt-interval"), Some("4"));
        assert_eq!(
            command.with_option("gvt", "node").to_string(),
            "p --gvt-interval=4 --gvt=node"
        );
    }

    #[test]
    fn a_shell_reads_the_printed_command_as_the_same_words() {
        let words = ["", "a b", "it's", "$HOME `id` *", "two\nlines\\n 'é'", "~"];
        let command = CommandLine::new(["printf", r"%s\0"].into_iter().chain(words)).to_string();
        assert!(!command.contains('\n'));
        let output = std::process::Command::new("bash")
            .args(["-c", &command])
            .output()
            .unwrap();
        assert_eq!(
            String::from_utf8(output.stdout).unwrap(),
            words.join("\0") + "\0"
        );
    }
}
