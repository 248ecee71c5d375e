//! How a key's hash picks its segment, bucket and tag.

use std::hash::{BuildHasher, Hasher};

use super::bucket::Tag;

/// Segments divide the positions below `1 << POSITION_BITS` among themselves.
pub const POSITION_BITS: u32 = 32;

#[derive(Clone)]
pub struct KeyHasher(ahash::RandomState);

impl KeyHasher {
    pub fn new(seed: u64) -> KeyHasher {
        let mut rng = fastrand::Rng::with_seed(seed);
        let [a, b, c, d] = std::array::from_fn(|_| rng.u64(..));
        KeyHasher(ahash::RandomState::with_seeds(a, b, c, d))
    }

    #[inline]
    pub fn hash(&self, key: &[u8]) -> KeyHash {
        let mut hasher = self.0.build_hasher();
        hasher.write(key);
        KeyHash(hasher.finish())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct KeyHash(pub u64);

impl KeyHash {
    /// Keys are twice as dense at the first position as at the last. Spread evenly, they would
    /// fill all segments at once, and the table would swing between full and half empty. This way
    /// segments split at a steady rate and memory per key is the same at every size.
    #[inline]
    pub fn position(self) -> u64 {
        let even = self.0 >> POSITION_BITS;
        even - ((even * ((1 << POSITION_BITS) - even)) >> POSITION_BITS) / 3
    }

    /// The bucket where the search for the key starts, in any segment of that many.
    #[inline]
    pub fn home(self, buckets: usize) -> usize {
        (usize::from((self.0 >> 16) as u16) * buckets) >> 16
    }

    #[inline]
    pub fn tag(self) -> Tag {
        Tag::new(self.0 as u16).unwrap_or(Tag::MAX)
    }
}
