//! Reading and writing part of a string.

use std::ops::Range;

use super::error::StringError;
use super::event;
use crate::keyspace::Found;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("append", 3)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Rw, Insert])])
        .docs("2.0.0", "key value", "Adds bytes to the end of a string.")
        .runs(append),
    Spec::new("setrange", 4)
        .flags(&[Write, DenyOom])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs("2.2.0", "key offset value", "Writes into a string, padding a short one with zeros.")
        .runs(setrange),
    Spec::new("getrange", 4)
        .flags(&[ReadOnly])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("2.4.0", "key start end", "Reads the bytes between two offsets.")
        .runs(getrange),
    Spec::new("substr", 4)
        .flags(&[ReadOnly])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("1.0.0", "key start end", "The old name of GETRANGE.")
        .runs(getrange),
];

fn append(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (key, tail) = (&args[0], &args[1]);
    let len = match db.find_to_write(key) {
        Some(found) => write_at(db, key, Some(found), db.string_at(found)?.len(), tail)?,
        None => {
            db.put_string(key, None, tail, None);
            tail.len()
        }
    };
    db.changed(key, event("append"));
    reply.count(len);
    Ok(())
}

fn setrange(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, offset, patch) = (args.bytes()?, args.int()?, args.bytes()?);
    let offset = usize::try_from(offset).map_err(|_| StringError::NegativeOffset)?;
    let old = db.find_to_write(key);
    let mut len = old.map(|old| db.string_at(old)).transpose()?.map_or(0, <[u8]>::len);
    if !patch.is_empty() {
        len = write_at(db, key, old, offset, patch)?;
        db.changed(key, event("setrange"));
    }
    reply.count(len);
    Ok(())
}

fn getrange(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, start, end) = (args.bytes()?, args.int()?, args.int()?);
    let value = db.read_string(key)?.unwrap_or_default();
    reply.bulk(&value[between(start, end, value.len())]);
    Ok(())
}

/// Returns the new length.
fn write_at(
    db: &mut Keyspace,
    key: &[u8],
    old: Option<Found>,
    offset: usize,
    patch: &[u8],
) -> Result<usize> {
    let end = offset + patch.len();
    if end > db.max_string_bytes() {
        return Err(Error::StringTooLong);
    }
    let found = old.unwrap_or_else(|| db.put_string(key, None, b"", None));
    Ok(db.edit_string_ranges(found, std::iter::once(offset..end), |value| {
        value[offset..end].copy_from_slice(patch);
        value.len()
    }))
}

/// The positions from `start` to `end` among `len`, as GETRANGE and BITCOUNT understand them.
pub fn between(start: i64, end: i64, len: usize) -> Range<usize> {
    if start < 0 && end < start { 0..0 } else { clamped(start, end, len) }
}

/// Like [`between`], but an offset before the first position always stands for the first.
pub fn clamped(start: i64, end: i64, len: usize) -> Range<usize> {
    let position = |offset: i64| {
        usize::try_from(offset).unwrap_or_else(|_| len.saturating_add_signed(offset as isize))
    };
    let end = (position(end) + 1).min(len);
    position(start).min(end)..end
}
