//! Which shard owns a key.

use std::ops::{BitOr, BitOrAssign, Sub};

use memchr::memchr;
use xxhash_rust::xxh3::xxh3_64;

/// A shard, and the core that owns it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ShardId(u8);

impl ShardId {
    /// The most shards in a server: a set of them is one machine word.
    pub const LIMIT: usize = u64::BITS as usize;

    pub fn new(index: usize) -> Self {
        assert!(index < Self::LIMIT);
        ShardId(index as u8)
    }

    /// The owner of `key` among `count` shards. Keys with the same `{tag}` share one.
    #[inline]
    pub fn of(key: &[u8], count: usize) -> Self {
        if count == 1 {
            return ShardId(0);
        }
        let hash = xxh3_64(tag(key).unwrap_or(key)) >> 32;
        ShardId(((hash * count as u64) >> 32) as u8)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

#[inline]
fn tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[memchr(b'{', key)? + 1..];
    Some(&rest[..memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShardSet(u64);

impl ShardSet {
    pub const NONE: ShardSet = ShardSet(0);

    /// Every shard of a server that has `count`.
    pub fn all(count: usize) -> Self {
        ShardSet(u64::MAX >> (ShardId::LIMIT - count))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_spread_over_every_shard_unless_they_share_a_tag() {
        for count in [1, 3, ShardId::LIMIT] {
            let shards = |pattern: &str| -> ShardSet {
                let keys = (0..2000).map(|i| pattern.replace('#', &i.to_string()));
                keys.map(|key| ShardId::of(key.as_bytes(), count)).collect()
            };
            assert_eq!(shards("key:#"), ShardSet::all(count));
            assert_eq!(shards("{}:#"), ShardSet::all(count));
            assert_eq!(shards("#{tag}{#}").only(), Some(ShardId::of(b"tag", count)));
        }
    }
}
