//! Runs of strings, which a file either lists or packs into one string.

use darter_store::listpack::Listpack;
use darter_store::{Item, ValueType};

use crate::Result;
use crate::output::Output;
use crate::packed::Packing;
use crate::source::{Slice, Source};

/// A larger collection is listed even if it is packed, since a reader may limit a string to 1 MB.
const MAX_PACKED_BYTES: usize = 256 << 10;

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

/// Whether a packed collection may be written as one string.
pub fn fits_a_string(value: &impl ValueType) -> bool {
    value.heap_bytes() <= MAX_PACKED_BYTES
}

/// Writes the listpack that `fill` makes of `value`.
pub fn write_listpack(out: &mut Output, value: &impl ValueType, fill: impl FnOnce(&mut Listpack)) {
    let mut listpack = Listpack::with_capacity(value.heap_bytes() + 2 * value.elements());
    fill(&mut listpack);
    out.string(&listpack.finish());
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
pub fn unpacked_groups<const N: usize, R>(
    input: &mut Slice,
    packing: Packing,
    visit: impl FnOnce(&[[Item; N]]) -> Option<R>,
) -> Result<R> {
    unpacked(input, packing, |items| match items.as_chunks() {
        (groups, []) => visit(groups),
        _ => None,
    })
}

/// Passes each string to `add`.
pub fn elements(input: &mut Slice, items: Items, mut add: impl FnMut(Item)) -> Result {
    match items {
        Items::Packed(packing) => unpacked(input, packing, |items| {
            items.iter().copied().for_each(add);
            Some(())
        }),
        Items::Listed => input.repeat(|input| input.string().map(|text| add(Item::of(&text)))),
    }
}
