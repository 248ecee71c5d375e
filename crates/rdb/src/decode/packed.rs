//! Redis's three packed sequences: the listpack, its forerunner the ziplist, and the intset.

use darter_resp::number::{Digits, parse_int};
use darter_store::set::Member;

const END: u8 = 0xff;

/// A header's count of items when there are too many for it.
const UNCOUNTED: u16 = u16::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packing {
    Listpack,
    Ziplist,
    Intset,
}

#[derive(Clone, Copy)]
pub enum Item<'a> {
    Text(&'a [u8]),
    Integer(i64),
}

impl<'a> Item<'a> {
    #[inline]
    pub fn text(self) -> Member<'a> {
        match self {
            Item::Text(text) => Member::Stored(text),
            Item::Integer(value) => Member::Integer(Digits::int(value)),
        }
    }

    pub fn integer(self) -> Option<i64> {
        match self {
            Item::Text(text) => parse_int(text),
            Item::Integer(value) => Some(value),
        }
    }
}

impl Packing {
    pub fn name(self) -> &'static str {
        match self {
            Packing::Listpack => "listpack",
            Packing::Ziplist => "ziplist",
            Packing::Intset => "intset",
        }
    }

    pub fn unpack(self, blob: &[u8]) -> Option<Vec<Item<'_>>> {
        match self {
            Packing::Listpack => sequence(blob, 0, listpack_item),
            Packing::Ziplist => sequence(blob, size_of::<u32>(), ziplist_item),
            Packing::Intset => intset(blob),
        }
    }
}

/// How many bytes follow a listpack item of `len` bytes, to say how long it was.
pub fn back_length_bytes(len: usize) -> usize {
    match len {
        ..=127 => 1,
        128..16_383 => 2,
        16_383..2_097_151 => 3,
        2_097_151..268_435_455 => 4,
        _ => 5,
    }
}

fn array<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn text<'a>(bytes: &mut &'a [u8], len: impl Into<u32>) -> Option<Item<'a>> {
    bytes.split_off(..len.into() as usize).map(Item::Text)
}

fn integer<'a>(bytes: &mut &[u8], width: usize) -> Option<Item<'a>> {
    let mut wide = [0; 8];
    wide[8 - width..].copy_from_slice(bytes.split_off(..width)?);
    Some(Item::Integer(i64::from_le_bytes(wide) >> (64 - 8 * width)))
}

/// A size, `skipped` bytes, a count, the items and an end mark.
fn sequence<'a>(
    blob: &'a [u8],
    skipped: usize,
    item: impl Fn(&mut &'a [u8]) -> Option<Item<'a>>,
) -> Option<Vec<Item<'a>>> {
    let mut rest = blob.strip_suffix(&[END])?;
    let size = u32::from_le_bytes(array(&mut rest)?);
    rest.split_off(..skipped)?;
    let count = u16::from_le_bytes(array(&mut rest)?);
    let mut items = Vec::with_capacity(rest.len().min(count.into()));
    while !rest.is_empty() {
        items.push(item(&mut rest)?);
    }
    let is_counted = count == UNCOUNTED || items.len() == count.into();
    (is_counted && size as usize == blob.len()).then_some(items)
}

#[inline]
fn listpack_item<'a>(rest: &mut &'a [u8]) -> Option<Item<'a>> {
    let before = rest.len();
    let [first] = array(rest)?;
    let item = match first {
        0x00..=0x7f => Item::Integer(first.into()),
        0x80..=0xbf => text(rest, first & 0x3f)?,
        0xc0..=0xdf => {
            Item::Integer((i16::from_be_bytes([first, *rest.split_off_first()?]) << 3 >> 3).into())
        }
        0xe0..=0xef => {
            let len = u16::from_be_bytes([first & 0x0f, *rest.split_off_first()?]);
            text(rest, len)?
        }
        0xf0 => array(rest).and_then(|len| text(rest, u32::from_le_bytes(len)))?,
        0xf1..=0xf4 => integer(rest, [2, 3, 4, 8][usize::from(first - 0xf1)])?,
        _ => return None,
    };
    rest.split_off(..back_length_bytes(before - rest.len()))?;
    Some(item)
}

fn ziplist_item<'a>(rest: &mut &'a [u8]) -> Option<Item<'a>> {
    match array(rest)? {
        [END] => return None,
        [0xfe] => _ = rest.split_off(..size_of::<u32>())?,
        _ => {}
    }
    let [first] = array(rest)?;
    match first {
        0x00..=0x3f => text(rest, first),
        0x40..=0x7f => {
            let len = u16::from_be_bytes([first & 0x3f, *rest.split_off_first()?]);
            text(rest, len)
        }
        0x80 => array(rest).and_then(|len| text(rest, u32::from_be_bytes(len))),
        0xc0 => integer(rest, 2),
        0xd0 => integer(rest, 4),
        0xe0 => integer(rest, 8),
        0xf0 => integer(rest, 3),
        0xfe => integer(rest, 1),
        0xf1..=0xfd => Some(Item::Integer((first - 0xf1).into())),
        _ => None,
    }
}

fn intset(mut blob: &[u8]) -> Option<Vec<Item<'_>>> {
    let width = u32::from_le_bytes(array(&mut blob)?) as usize;
    let count = u32::from_le_bytes(array(&mut blob)?) as usize;
    if ![2, 4, 8].contains(&width) || count.checked_mul(width)? != blob.len() {
        return None;
    }
    (0..count).map(|_| integer(&mut blob, width)).collect()
}
