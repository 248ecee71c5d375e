//! The errors that only set commands give.

#[derive(Debug, thiserror::Error)]
pub enum SetError {
    #[error("ERR Number of keys can't be greater than number of args")]
    TooFewKeys,
}

impl crate::ClientError for SetError {}
