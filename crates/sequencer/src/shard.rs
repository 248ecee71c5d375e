//! Names for shards, and sets of them.

use std::ops::{BitOr, BitOrAssign, Sub};

/// A shard, and the core that owns it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ShardId(u8);

impl ShardId {
    /// The most shards in a server: a set of them is one machine word.
    pub const MAX_COUNT: usize = u64::BITS as usize;

    #[inline]
    pub fn new(index: usize) -> Self {
        assert!(index < Self::MAX_COUNT);
        ShardId(index as u8)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShardSet(u64);

impl ShardSet {
    pub const NONE: ShardSet = ShardSet(0);

    /// Bit `n` stands for the shard with that index.
    pub fn from_bits(bits: u64) -> Self {
        ShardSet(bits)
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    /// Every shard of a server that has `count`.
    #[inline]
    pub fn all(count: usize) -> Self {
        ShardSet(u64::MAX >> (ShardId::MAX_COUNT - count))
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    #[inline]
    pub fn contains(self, other: impl Into<ShardSet>) -> bool {
        (other.into() - self).is_empty()
    }

    /// The member of a set of exactly one.
    #[inline]
    pub fn only(self) -> Option<ShardId> {
        self.0.is_power_of_two().then(|| ShardId(self.0.trailing_zeros() as u8))
    }

    #[inline]
    pub fn iter(mut self) -> impl Iterator<Item = ShardId> {
        std::iter::from_fn(move || {
            let first = (!self.is_empty()).then(|| ShardId(self.0.trailing_zeros() as u8))?;
            self = self - first;
            Some(first)
        })
    }
}

impl From<ShardId> for ShardSet {
    #[inline]
    fn from(shard: ShardId) -> Self {
        ShardSet(1 << shard.0)
    }
}

impl FromIterator<ShardId> for ShardSet {
    fn from_iter<I: IntoIterator<Item = ShardId>>(shards: I) -> Self {
        shards.into_iter().fold(Self::NONE, BitOr::bitor)
    }
}

impl<T: Into<ShardSet>> BitOr<T> for ShardSet {
    type Output = ShardSet;

    #[inline]
    fn bitor(self, other: T) -> ShardSet {
        ShardSet(self.0 | other.into().0)
    }
}

impl<T: Into<ShardSet>> BitOrAssign<T> for ShardSet {
    #[inline]
    fn bitor_assign(&mut self, other: T) {
        *self = *self | other;
    }
}

impl<T: Into<ShardSet>> Sub<T> for ShardSet {
    type Output = ShardSet;

    #[inline]
    fn sub(self, other: T) -> ShardSet {
        ShardSet(self.0 & !other.into().0)
    }
}
