//! The comparisons that SET and DELEX make with a key's current value.

use xxhash_rust::xxh3::xxh3_64;

use super::error::StringError;
use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    DigestEqual,
    DigestNotEqual,
}

impl Comparison {
    /// The comparison that an upper-case option names.
    pub fn named(option: &[u8]) -> Option<Self> {
        match option {
            b"IFEQ" => Some(Comparison::Equal),
            b"IFNE" => Some(Comparison::NotEqual),
            b"IFDEQ" => Some(Comparison::DigestEqual),
            b"IFDNE" => Some(Comparison::DigestNotEqual),
            _ => None,
        }
    }

    /// A missing value equals nothing.
    pub fn holds(self, current: Option<&[u8]>, operand: &[u8]) -> Result<bool> {
        let equal = match (self, current) {
            (_, None) => false,
            (Comparison::Equal | Comparison::NotEqual, Some(value)) => value == operand,
            (_, Some(_)) if operand.len() != DIGEST_LEN => Err(StringError::DigestLength)?,
            (_, Some(value)) => digest(value).as_bytes().eq_ignore_ascii_case(operand),
        };
        Ok(equal == matches!(self, Comparison::Equal | Comparison::DigestEqual))
    }
}

const DIGEST_LEN: usize = 16;

/// A value's XXH3-64, in hexadecimal.
pub fn digest(value: &[u8]) -> String {
    format!("{:0DIGEST_LEN$x}", xxh3_64(value))
}
