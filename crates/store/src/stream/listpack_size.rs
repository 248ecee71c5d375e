//! The size that a node has in Redis, as a listpack.
//!
//! `stream-node-max-bytes` bounds that size, and `~` trims whole nodes, so clients can see it.

use super::Id;
use crate::Item;
use crate::listpack::{FRAME_BYTES, encoded_len};

/// An entry's flags, or the zero that closes the first entry's field names.
const MARK_BYTES: usize = 2;

/// A node with its field names but no entries, leaving out its two counts.
pub fn of_header<'a>(names: impl ExactSizeIterator<Item = Item<'a>>) -> usize {
    FRAME_BYTES + MARK_BYTES + of_count(names.len()) + names.map(encoded_len).sum::<usize>()
}

/// An entry of this many `fields`, leaving out its strings.
#[inline]
pub fn of_entry(base: Id, id: Id, fields: usize, shares_names: bool) -> usize {
    let difference = |to: u64, from| encoded_len(Item::Integer(to.wrapping_sub(from) as i64));
    let counts = if shares_names {
        of_count(3 + fields)
    } else {
        of_count(fields) + of_count(4 + 2 * fields)
    };
    MARK_BYTES + difference(id.ms, base.ms) + difference(id.seq, base.seq) + counts
}

#[inline]
pub fn of_count(count: usize) -> usize {
    encoded_len(Item::Integer(count as i64))
}
