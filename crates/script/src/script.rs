//! A cached script, which all cores share, and its digest.

use crate::confinement::Confinement;
use crate::load_error::LoadError;
use crate::shebang::{self, Flags};

/// The text of an EVAL that compiles, and what its source shows.
#[derive(Debug)]
pub struct Script {
    pub sha: Sha,
    pub source: Box<[u8]>,
    /// Absent without a shebang. Such a script is checked at each command that it calls.
    pub flags: Option<Flags>,
    pub confinement: Confinement,
}

impl Script {
    /// The flags in a source's shebang, if it has one.
    pub fn flags_in(source: &[u8]) -> Result<Option<Flags>, LoadError> {
        shebang::script_flags(source)
    }
}

/// A SHA-1 digest in lower-case hexadecimal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sha([u8; Sha::DIGITS]);

impl Sha {
    pub const DIGITS: usize = 40;

    pub fn of(bytes: &[u8]) -> Self {
        let digest = sha1_smol::Sha1::from(bytes).digest().bytes();
        Self(std::array::from_fn(|at| {
            let byte = digest[at / 2];
            b"0123456789abcdef"[usize::from(if at % 2 == 0 { byte >> 4 } else { byte & 0xf })]
        }))
    }

    /// A digest as a client spells it, in either case.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut digits: [u8; Self::DIGITS] = text.try_into().ok()?;
        digits.make_ascii_lowercase();
        Some(Self(digits))
    }
}

impl AsRef<[u8]> for Sha {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}
