//! The number of a database.

/// The number that SELECT takes. A store panics on one that it was not made with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DbIndex(pub u32);

impl DbIndex {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}
