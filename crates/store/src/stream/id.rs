//! The ID of a stream entry.

use std::ops::Deref;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id {
    pub ms: u64,
    pub seq: u64,
}

impl Id {
    pub const MIN: Id = Id { ms: 0, seq: 0 };
    pub const MAX: Id = Id { ms: u64::MAX, seq: u64::MAX };

    #[inline]
    pub fn next(self) -> Option<Id> {
        u128::from(self).checked_add(1).map(Id::from)
    }

    pub fn previous(self) -> Option<Id> {
        u128::from(self).checked_sub(1).map(Id::from)
    }

    #[inline]
    pub fn text(self) -> IdText {
        let (mut ms, mut seq) = (itoa::Buffer::new(), itoa::Buffer::new());
        let mut text = IdText { bytes: [0; _], len: 0 };
        for part in [ms.format(self.ms), "-", seq.format(self.seq)] {
            text.bytes[text.len..][..part.len()].copy_from_slice(part.as_bytes());
            text.len += part.len();
        }
        text
    }
}

impl From<Id> for u128 {
    #[inline]
    fn from(id: Id) -> u128 {
        u128::from(id.ms) << 64 | u128::from(id.seq)
    }
}

impl From<u128> for Id {
    #[inline]
    fn from(bits: u128) -> Id {
        Id { ms: (bits >> 64) as u64, seq: bits as u64 }
    }
}

/// An ID as clients write it, on the stack.
#[derive(Clone, Copy)]
pub struct IdText {
    bytes: [u8; 41],
    len: usize,
}

impl Deref for IdText {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl AsRef<[u8]> for IdText {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}
