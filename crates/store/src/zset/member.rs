//! A member of a large sorted set, kept inside its index entry if it is short.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

/// The bytes that fit beside the tag and the length, in the room that the boxed form takes anyway.
const LONGEST_INLINE: usize = 22;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Member {
    Inline { len: u8, bytes: [u8; LONGEST_INLINE] },
    Boxed(Box<[u8]>),
}

impl Member {
    #[inline]
    pub fn new(member: &[u8]) -> Self {
        let mut bytes = [0; LONGEST_INLINE];
        let Some(room) = bytes.get_mut(..member.len()) else { return Member::Boxed(member.into()) };
        room.copy_from_slice(member);
        Member::Inline { len: member.len() as u8, bytes }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Member::Inline { .. } => 0,
            Member::Boxed(bytes) => bytes.len(),
        }
    }
}

impl Deref for Member {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Member::Inline { len, bytes } => &bytes[..usize::from(*len)],
            Member::Boxed(bytes) => bytes,
        }
    }
}

impl Borrow<[u8]> for Member {
    #[inline]
    fn borrow(&self) -> &[u8] {
        self
    }
}

impl Hash for Member {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self[..].hash(state);
    }
}
