//! Why a script or a library was refused.

use crate::text::until_nul;

/// An error reply, starting with its code.
#[derive(Debug, PartialEq, Eq)]
pub struct LoadError(pub Vec<u8>);

impl LoadError {
    pub(crate) fn new(message: &str) -> Self {
        Self::with_detail(message, b"")
    }

    pub(crate) fn with_detail(message: &str, detail: &[u8]) -> Self {
        Self([b"ERR ", message.as_bytes(), until_nul(detail)].concat())
    }
}
