//! The size that a node has in Redis, as a listpack.
//!
//! `stream-node-max-bytes` bounds that size, and `~` trims whole nodes, so clients can see it.

use super::Id;

/// A listpack's header and end mark, and the zero that closes the first entry's field names.
const FRAME_BYTES: usize = 7 + 2;
const FLAGS_BYTES: usize = 2;

/// A node with its field names but no entries, leaving out its two counts.
pub fn of_header<'a>(names: impl ExactSizeIterator<Item = &'a [u8]>) -> usize {
    FRAME_BYTES + of_count(names.len()) + names.map(of_string).sum::<usize>()
}

/// An entry's bookkeeping around its `strings`, which include field names if it has `own_fields`.
#[inline]
pub fn of_entry(base: Id, id: Id, strings: usize, own_fields: Option<usize>) -> usize {
    let difference = |to: u64, from| of_integer(to.wrapping_sub(from) as i64);
    let elements = strings + 3 + usize::from(own_fields.is_some());
    let id = difference(id.ms, base.ms) + difference(id.seq, base.seq);
    FLAGS_BYTES + id + own_fields.map_or(0, of_count) + of_count(elements)
}

#[inline]
pub fn of_count(count: usize) -> usize {
    of_integer(count as i64)
}

#[inline]
pub fn of_string(string: &[u8]) -> usize {
    if let [b'0'] | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] = string
        && string.len() <= 20
        && let Ok(Ok(value)) = str::from_utf8(string).map(str::parse)
    {
        return of_integer(value);
    }
    let header = match string.len() {
        0..64 => 1,
        64..4096 => 2,
        _ => 5,
    };
    let size = header + string.len();
    size + size.ilog2() as usize / 7 + 1
}

#[inline]
fn of_integer(value: i64) -> usize {
    let magnitude = if value < 0 { !value } else { value };
    match magnitude {
        0..0x80 if value >= 0 => 2,
        0..0x1000 => 3,
        0x1000..0x8000 => 4,
        0x8000..0x80_0000 => 5,
        0x80_0000..0x8000_0000 => 6,
        _ => 10,
    }
}
