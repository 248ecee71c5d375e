//! The errors that only hash commands give.

#[derive(Debug, thiserror::Error)]
pub enum HashError {
    #[error("ERR hash value is not an integer")]
    NotAnInteger,
    #[error("ERR hash value is not a float")]
    NotAFloat,
    #[error("ERR value is NaN or Infinity")]
    NotFinite,
    #[error("ERR invalid expire time, must be >= 0")]
    NegativeExpiry,
    #[error("ERR missing expire time")]
    MissingExpiry,
    #[error("ERR Only one of EX, PX, EXAT, PXAT or {0} arguments can be specified")]
    SecondExpiry(&'static str),
    #[error("ERR Multiple condition flags specified")]
    SecondCondition,
    #[error("ERR Only one of FXX or FNX arguments can be specified")]
    SecondPresence,
    #[error("ERR unknown argument: {0}")]
    UnknownArgument(String),
    #[error("ERR Mandatory argument FIELDS is missing or not at the right position")]
    MisplacedFields,
    #[error("ERR missing FIELDS argument")]
    MissingFields,
    #[error("ERR FIELDS keyword specified multiple times")]
    SecondFields,
    #[error("ERR FIELDS requires at least numfields and one field argument")]
    EmptyFields,
    #[error("ERR Number of fields must be a positive integer")]
    CountNotPositive,
    #[error("ERR Parameter `numFields` should be greater than 0")]
    CountTooSmall,
    #[error("ERR invalid number of fields")]
    InvalidCount,
    #[error("ERR The `numfields` parameter must match the number of arguments")]
    CountMismatch,
    #[error("ERR wrong number of arguments")]
    TooFewFields,
}

impl crate::ClientError for HashError {}
