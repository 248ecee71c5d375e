//! The errors that only HyperLogLog commands give.

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum HllError {
    #[error("WRONGTYPE Key is not a valid HyperLogLog string value.")]
    NotASketch,
    #[error("INVALIDOBJ Corrupted HLL object detected")]
    Corrupt,
    #[error("ERR The specified key does not exist")]
    Missing,
    #[error("ERR HLL encoding is not sparse")]
    NotSparse,
    #[error("ERR Unknown PFDEBUG subcommand '{0}'")]
    UnknownSubcommand(String),
    #[error("ERR TESTFAILED {0}")]
    TestFailed(&'static str),
}

impl crate::ClientError for HllError {}
