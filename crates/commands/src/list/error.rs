//! The errors that only list commands give.

#[derive(Debug, thiserror::Error)]
pub enum ListError {
    #[error("ERR index out of range")]
    NoSuchIndex,
    #[error(
        "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
         or use negative to start from the end of the list"
    )]
    ZeroRank,
    #[error("ERR {0} can't be negative")]
    Negative(&'static str),
}

impl crate::ClientError for ListError {}
