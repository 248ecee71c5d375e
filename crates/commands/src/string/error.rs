//! The errors that only string commands give.

#[derive(Debug, thiserror::Error)]
pub enum StringError {
    #[error("ERR must be exactly 16 hexadecimal characters")]
    DigestLength,
    #[error("ERR Key should be of string type if conditions are specified")]
    ConditionOnCollection,
    #[error("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE")]
    UnknownCondition,
    #[error("ERR invalid numkeys value")]
    KeyCount,
    #[error("ERR wrong number of key-value pairs")]
    MissingPairs,
    #[error("ERR decrement would overflow")]
    DecrementOverflow,
    #[error("ERR offset is out of range")]
    NegativeOffset,
    #[error("ERR The specified keys must contain string values")]
    LcsOfCollection,
    #[error("ERR If you want both the length and indexes, please just use IDX.")]
    LcsLengthAndIndexes,
    #[error("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")]
    LcsTooLarge,
}

impl crate::ClientError for StringError {}
