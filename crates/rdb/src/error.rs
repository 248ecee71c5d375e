//! What can be wrong with a file or a payload.

use std::io;

pub type Result<T = (), E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
pub struct Error {
    /// How many bytes had been read when the error was found.
    pub offset: u64,
    pub cause: Cause,
}

impl Error {
    /// Whether a payload was refused for its version or checksum, before its body was looked at.
    pub fn is_in_footer(&self) -> bool {
        matches!(self.cause, Cause::Version(_) | Cause::Checksum)
    }

    /// Takes the name of any key out of the message.
    pub fn hide_key(&mut self) {
        if let Cause::Module { key, .. } | Cause::DuplicateKey(key) = &mut self.cause {
            *key = Box::new(*b"*redacted*");
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("{0}")]
    Io(io::Error),
    #[error("the data ends too soon")]
    Truncated,
    #[error("this is not an RDB file")]
    Signature,
    #[error("RDB version {0} is not supported")]
    Version(u16),
    #[error("the checksum is wrong")]
    Checksum,
    #[error("unknown type {0}")]
    UnknownType(u8),
    #[error("corrupt {0}")]
    Corrupt(&'static str),
    #[error("a collection is empty")]
    Empty,
    #[error("a string of {0} bytes is too long")]
    TooLong(u64),
    #[error("{0} are not supported")]
    Unsupported(&'static str),
    #[error("data of the module '{module}' is not supported, as in the key '{}'", key.escape_ascii())]
    Module { module: String, key: Box<[u8]> },
    #[error("a key has metadata of the class '{0}', whose module forbids dropping it")]
    Metadata(String),
    #[error("database {0} is beyond the `databases` setting")]
    Database(u32),
    #[error("the key '{}' appears twice", .0.escape_ascii())]
    DuplicateKey(Box<[u8]>),
}
