//! Shared bytes as the key of a map.

use std::borrow::Borrow;
use std::cmp::Ordering;

use super::SharedVec;

impl Borrow<[u8]> for SharedVec<u8> {
    fn borrow(&self) -> &[u8] {
        self
    }
}

impl Ord for SharedVec<u8> {
    fn cmp(&self, other: &Self) -> Ordering {
        (**self).cmp(other)
    }
}

impl PartialOrd for SharedVec<u8> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for SharedVec<u8> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for SharedVec<u8> {}
