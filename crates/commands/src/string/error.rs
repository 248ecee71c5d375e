//! Mistakes that only string commands can make.

#[derive(Debug, thiserror::Error)]
pub enum StringError {
    #[error("ERR must be exactly 16 hexadecimal characters")]
    DigestLength,
}

impl crate::Mistake for StringError {}
