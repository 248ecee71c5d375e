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
    if lacks_brace(key) {
        return None;
    }
    let rest = &key[memchr(b'{', key)? + 1..];
    Some(&rest[..memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
}

/// A quick test for keys of the usual lengths, on which `memchr` is slow to start. It may miss a lack.
#[inline]
fn lacks_brace(key: &[u8]) -> bool {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let has_brace = |word: &[u8; 8]| {
        let zero_if_brace = u64::from_ne_bytes(*word) ^ (ONES * u64::from(b'{'));
        zero_if_brace.wrapping_sub(ONES) & !zero_if_brace & (ONES << 7) != 0
    };
    key.len() <= 64
        && key.last_chunk().is_some_and(|last| !has_brace(last))
        && !key.as_chunks().0.iter().any(has_brace)
}

#[cfg(test)]
mod tests {
    use darter_sequencer::ShardSet;

    use super::*;

    #[test]
    fn a_tag_is_found_wherever_it_is() {
        for (before, after) in (0..70).flat_map(|before| (0..20).map(move |after| (before, after)))
        {
            let key = [vec![b'z'; before], b"{t}".into(), vec![0xfb; after]].concat();
            assert_eq!(hash_tag(&key), Some(&b"t"[..]));
        }
    }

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
