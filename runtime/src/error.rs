//! The one error type.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::fmt::Display;

use serde::{Deserialize, Serialize};

/// Why a run was refused or failed. Its text says what happened, where, and what to do.
#[derive(Clone, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{message}")]
pub struct Error {
    usage: bool,
    message: String,
}

/// Shows the plain text, because `Debug` is what a `main` that returns the error prints.
impl std::fmt::Debug for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error {
    /// Bad options or input. Exit code 2.
    pub fn usage(message: impl Display) -> Self {
        Self {
            usage: true,
            message: message.to_string(),
        }
    }

    /// A run that failed. Exit code 1.
    pub fn failed(message: impl Display) -> Self {
        Self {
            usage: false,
            message: message.to_string(),
        }
    }

    /// 2 for bad options or input, 1 for a run that failed.
    pub fn exit_code(&self) -> u8 {
        if self.usage { 2 } else { 1 }
    }
}

pub(crate) const BACKTRACE: &str = "\n  backtrace:";

/// If `RUST_BACKTRACE` asks for it: the model's calls that have led here, as further lines of an error.
#[cold]
pub(crate) fn backtrace() -> String {
    let backtrace = Backtrace::capture();
    if backtrace.status() != BacktraceStatus::Captured {
        return String::new();
    }
    // A frame is a numbered line with its function, and perhaps further lines with its place.
    let (text, mut kept, mut is_models) = (backtrace.to_string(), String::new(), false);
    for line in text.lines().map(str::trim) {
        match line
            .split_once(": ")
            .filter(|(number, _)| number.parse::<u32>().is_ok())
        {
            Some((_, function)) => {
                let path = function.trim_start_matches('<');
                if path.starts_with("nodewarp::engine::") && !path.contains("::panics::") {
                    break;
                }
                let is_library = |name| path.starts_with(name);
                is_models = !["nodewarp::", "std::", "core::", "alloc::", "__rust"]
                    .into_iter()
                    .any(is_library);
                kept.extend(is_models.then(|| format!("\n    {function}")));
            }
            None => kept.extend(is_models.then(|| format!(", {line}"))),
        }
    }
    match kept.is_empty() {
        true => format!(
            "{BACKTRACE} the compiler has inlined the model's calls; a build with debug information shows them"
        ),
        false => format!("{BACKTRACE}{kept}"),
    }
}
