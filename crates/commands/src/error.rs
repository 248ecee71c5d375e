//! A client's mistakes, and the words Redis has for them.
//!
//! Those that several families share are here. A family's own are an enum of its own that
//! implements [`ClientError`].

use std::fmt::{Debug, Display};

use darter_resp::Reply;

pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// An error reply. Its text starts with the code that clients match on.
pub trait ClientError: Display + Debug + Send + 'static {}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("ERR syntax error")]
    Syntax,
    #[error("WRONGTYPE Operation against a key holding the wrong kind of value")]
    WrongType,
    #[error("ERR wrong number of arguments for '{0}' command")]
    Arity(&'static str),
    /// The engine completes this with the subcommand as the client spelled it.
    #[error("ERR unknown subcommand or wrong number of arguments")]
    SubcommandSyntax,
    #[error("ERR value is not an integer or out of range")]
    NotAnInteger,
    #[error("ERR value is not a valid float")]
    NotAFloat,
    #[error("ERR value is out of range, must be positive")]
    Negative,
    #[error("ERR value is out of range, value must between {0} and {1}")]
    OutOfRange(i64, i64),
    #[error("ERR increment or decrement would overflow")]
    Overflow,
    #[error("ERR increment would produce NaN or Infinity")]
    NotFinite,
    #[error("ERR no such key")]
    NoSuchKey,
    #[error("ERR DB index is out of range")]
    NoSuchDatabase,
    #[error("ERR invalid expire time in '{0}' command")]
    InvalidExpiry(&'static str),
    #[error("ERR invalid cursor")]
    InvalidCursor,
    #[error("ERR NOVALUES option can only be used in HSCAN")]
    NoValues,
    #[error("ERR string exceeds maximum allowed size (proto-max-bulk-len)")]
    StringTooLong,
    #[error("ERR numkeys should be greater than 0")]
    NoKeys,
    #[error("ERR count should be greater than 0")]
    NoCount,
    #[error("ERR LIMIT can't be negative")]
    NegativeLimit,
    #[error("ERR timeout is not a float or out of range")]
    TimeoutNotAFloat,
    #[error("ERR timeout is not an integer or out of range")]
    TimeoutNotAnInteger,
    #[error("ERR timeout is negative")]
    TimeoutNegative,
    #[error("ERR timeout is out of range")]
    TimeoutOutOfRange,
    /// Text that quotes a client's bytes, which need not be UTF-8.
    #[error("{}", String::from_utf8_lossy(.0))]
    Quoting(Box<[u8]>),
    #[error("{0}")]
    Other(Box<dyn ClientError>),
}

impl<M: ClientError> From<M> for Error {
    #[cold]
    fn from(error: M) -> Self {
        Error::Other(Box::new(error))
    }
}

impl Error {
    #[cold]
    pub fn write(&self, reply: &mut Reply) {
        match self {
            Error::Quoting(text) => reply.error(text),
            _ => reply.error(self.to_string()),
        }
    }
}

/// An argument as an error message quotes it: like Redis, up to its first NUL.
pub fn echo(argument: &[u8]) -> String {
    let end = memchr::memchr(0, argument).unwrap_or(argument.len());
    String::from_utf8_lossy(&argument[..end]).into_owned()
}
