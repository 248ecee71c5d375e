//! Why the settings cannot be loaded. No message repeats a value that might be a password.

use std::path::PathBuf;
use std::{fmt, io};

use crate::Invalid;

/// More than this many errors mean that the file is no configuration at all.
const MAX_ERRORS: usize = 50;

#[derive(Debug, thiserror::Error)]
pub(crate) enum LoadError {
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("unbalanced quotes")]
    Quotes,
    #[error("unknown setting '{}'", .0.escape_ascii())]
    Unknown(Vec<u8>),
    #[error("{0}: {1}")]
    Setting(&'static str, Invalid),
    #[error("{} '{}': {}", .0, .1.escape_ascii(), .2)]
    Value(&'static str, Vec<u8>, Invalid),
}

/// Everything that is wrong, with one place and its error on each line.
#[derive(Debug, Default, thiserror::Error)]
#[error("{}", .0.join("\n"))]
pub struct LoadErrors(Vec<String>);

impl LoadErrors {
    /// A file that is included twice has its errors listed once.
    pub(crate) fn add(&mut self, line: fmt::Arguments) {
        let line = line.to_string();
        if self.0.len() < MAX_ERRORS && !self.0.contains(&line) {
            self.0.push(line);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
