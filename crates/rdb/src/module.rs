//! What modules store. It can be skipped without the module, since each item states its type.

use crate::source::Source;
use crate::{Cause, Result};

/// The kinds of item.
const END: u64 = 0;
const SIGNED: u64 = 1;
const UNSIGNED: u64 = 2;
const FLOAT: u64 = 3;
const DOUBLE: u64 = 4;
const STRING: u64 = 5;

/// The name in a module's ID, which is nine letters and a version.
pub fn name(id: u64) -> String {
    letters(id, 9)
}

/// Skips a record that belongs to no key, and returns the name of its module.
pub fn skip_record(source: &mut impl Source) -> Result<String> {
    let name = name(source.length()?);
    skip_items(source).map(|()| name)
}

/// Skips what modules have attached to the next key, if they allow it, and returns their names.
pub fn skip_metadata(source: &mut impl Source) -> Result<Vec<String>> {
    const MAY_BE_IGNORED: u32 = 1;
    let mut names = Vec::new();
    source.repeat(|source| {
        // Four letters, a version and flags.
        let class = u32::from_le_bytes(source.array()?);
        let name = letters(u64::from(class) << 32, 4);
        if class & MAY_BE_IGNORED == 0 {
            return Err(source.error(Cause::Metadata(name)));
        }
        names.push(name);
        skip_items(source)
    })?;
    Ok(names)
}

fn skip_items(source: &mut impl Source) -> Result {
    loop {
        match source.length()? {
            END => return Ok(()),
            SIGNED | UNSIGNED => source.skip_lengths(1)?,
            FLOAT => _ = source.array::<4>()?,
            DOUBLE => _ = source.array::<8>()?,
            STRING => source.skip_string()?,
            _ => return Err(source.error(Cause::Corrupt("module record"))),
        }
    }
}

/// Each letter is six bits, from the top.
fn letters(bits: u64, count: usize) -> String {
    const LETTERS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..count).map(|index| char::from(LETTERS[(bits >> (58 - 6 * index)) as usize % 64])).collect()
}
