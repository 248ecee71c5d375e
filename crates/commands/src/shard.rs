//! Which shard owns a key.

use darter_sequencer::ShardId;
use memchr::memchr;
use xxhash_rust::xxh3::xxh3_64;

/// The owner of `key` among `count` shards. Keys with the same `{tag}` share one.
#[inline(always)]
pub fn shard_of(key: &[u8], count: usize) -> ShardId {
    if count == 1 { ShardId::new(0) } else { shard_by_hash(key, count) }
}

#[inline]
fn shard_by_hash(key: &[u8], count: usize) -> ShardId {
    let hash = key_hash(key) >> 32;
    ShardId::new(((hash * count as u64) >> 32) as usize)
}

/// The hash of a key's `{tag}`, or of all of it if it has none.
#[inline]
pub fn key_hash(key: &[u8]) -> u64 {
    xxh3_64(hash_tag(key).unwrap_or(key))
}

/// What is between the first `{` and the next `}`, unless that is nothing.
#[inline]
pub fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[memchr(b'{', key)? + 1..];
    Some(&rest[..memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
}

#[cfg(test)]
mod tests {
    use darter_sequencer::ShardSet;

    use super::*;

    #[test]
    fn keys_spread_over_every_shard_unless_they_share_a_tag() {
        for count in [1, 3, ShardId::MAX_COUNT] {
            let shards = |pattern: &str| -> ShardSet {
                let keys = (0..2000).map(|i| pattern.replace('#', &i.to_string()));
                keys.map(|key| shard_of(key.as_bytes(), count)).collect()
            };
            assert_eq!(shards("key:#"), ShardSet::all(count));
            assert_eq!(shards("{}:#"), ShardSet::all(count));
            assert_eq!(shards("#{tag}{#}").only(), Some(shard_of(b"tag", count)));
        }
    }
}
