//! Reading and writing single bits.

use std::iter::once;
use std::ops::Range;

use darter_resp::number::parse_int;

use super::SETBIT;
use super::error::BitmapError;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("getbit", 3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Bitmap])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("2.2.0", "key offset", "Reads one bit of a string.")
        .runs(getbit),
    Spec::new("setbit", 4)
        .flags(&[Write, DenyOom])
        .acl(&[Category::Bitmap])
        .keys(&[KeySpec::at(1, &[Rw, Access, Update])])
        .docs("2.2.0", "key offset value", "Writes one bit, and answers with the old one.")
        .runs(setbit),
];

fn getbit(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let offset = check_offset(db, parse_int(&args[1]))?;
    let byte = db.read_string(&args[0])?.and_then(|value| value.get(offset / 8));
    reply.flag(byte.is_some_and(|byte| byte & mask(offset) != 0));
    Ok(())
}

fn setbit(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let offset = check_offset(db, parse_int(&args[1]))?;
    let new = match &args[2] {
        b"0" => 0,
        b"1" => mask(offset),
        _ => return Err(BitmapError::BitToSet.into()),
    };
    edit(db, &args[0], once(offset..offset + 1), |value| {
        let old = value[offset / 8] & mask(offset);
        value[offset / 8] ^= old ^ new;
        reply.flag(old != 0);
        old != new
    })
}

fn mask(offset: usize) -> u8 {
    0x80 >> (offset % 8)
}

/// Refuses the offset of a bit that no string could have.
pub fn check_offset(db: &Keyspace, offset: Option<i64>) -> Result<usize, BitmapError> {
    let offset = offset.and_then(|offset| usize::try_from(offset).ok());
    offset.filter(|offset| offset / 8 < db.max_string_bytes()).ok_or(BitmapError::Offset)
}

/// Calls `change` with the string, padded to the end of `bits`. `change` may change only those
/// bits, and returns whether it changed any.
pub fn edit(
    db: &mut Keyspace,
    key: &[u8],
    bits: impl Iterator<Item = Range<usize>> + Clone,
    change: impl FnOnce(&mut [u8]) -> bool,
) -> Result {
    let found = db.find_to_write(key).unwrap_or_else(|| db.put_string(key, None, b"", None));
    let (bytes, len) =
        (bits.map(|it| it.start / 8..it.end.div_ceil(8)), db.string_at(found)?.len());
    let grows = bytes.clone().any(|range| range.end > len);
    if db.edit_string_ranges(found, bytes, change) || grows {
        db.changed(key, SETBIT);
    }
    Ok(())
}
