//! Mistakes that only set commands can make.

#[derive(Debug, thiserror::Error)]
pub enum SetError {
    #[error("ERR Number of keys can't be greater than number of args")]
    TooFewKeys,
    #[error("ERR LIMIT can't be negative")]
    NegativeLimit,
    #[error("ERR NOVALUES option can only be used in HSCAN")]
    NoValues,
}

impl crate::Mistake for SetError {}
