//! The one error type.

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
