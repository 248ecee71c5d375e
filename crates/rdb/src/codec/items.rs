//! Runs of strings, which a file either lists or packs into one string.

use crate::Result;
use crate::packed::{Item, Packing};
use crate::source::{Slice, Source};

#[derive(Clone, Copy, Debug)]
pub enum Items {
    /// One after another in the file.
    Listed,
    /// Inside one string.
    Packed(Packing),
}

impl Items {
    pub const LISTPACK: Items = Items::Packed(Packing::Listpack);
    pub const ZIPLIST: Items = Items::Packed(Packing::Ziplist);

    /// Steps over the items, with `skip_one` for each if they are listed.
    pub fn skip<S: Source>(self, source: &mut S, skip_one: impl FnMut(&mut S) -> Result) -> Result {
        match self {
            Items::Listed => source.repeat(skip_one),
            Items::Packed(_) => source.skip_string(),
        }
    }
}

/// Reads a string that is a packed sequence. `visit` returns `None` if its items make no sense.
pub fn unpacked<R>(
    input: &mut Slice,
    packing: Packing,
    visit: impl FnOnce(&[Item]) -> Option<R>,
) -> Result<R> {
    let outcome = packing.unpack(&input.string()?).and_then(|items| visit(&items));
    outcome.ok_or_else(|| input.corrupt(packing.name()))
}

/// Passes the items to `visit` in groups of `N`.
pub fn unpacked_groups<const N: usize>(
    input: &mut Slice,
    packing: Packing,
    visit: impl FnMut(&[Item; N]) -> Option<()>,
) -> Result {
    unpacked(input, packing, |items| match items.as_chunks() {
        (groups, []) => groups.iter().try_for_each(visit),
        _ => None,
    })
}

/// Passes each string to `add`, which returns `None` for a duplicate.
pub fn elements(
    input: &mut Slice,
    items: Items,
    mut add: impl FnMut(&[u8]) -> Option<()>,
) -> Result {
    match items {
        Items::Packed(packing) => unpacked_groups(input, packing, |[item]| add(&item.text())),
        Items::Listed => input.repeat(|input| {
            add(&input.string()?).ok_or_else(|| input.corrupt("set: a member appears twice"))
        }),
    }
}
