//! Redis's packed sequences: the listpack, its forerunners the ziplist and zipmap, and the intset.

use darter_store::Item;
use darter_store::listpack::{self, back_length};

const END: u8 = 0xff;

/// A header's count of items when there are too many for it.
const UNCOUNTED: u16 = u16::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packing {
    Listpack,
    Ziplist,
    Zipmap,
    Intset,
}

impl Packing {
    pub fn name(self) -> &'static str {
        match self {
            Packing::Listpack => "listpack",
            Packing::Ziplist => "ziplist",
            Packing::Zipmap => "zipmap",
            Packing::Intset => "intset",
        }
    }

    /// The items are canonical, however the blob had them.
    pub fn unpack(self, blob: &[u8]) -> Option<Vec<Item<'_>>> {
        match self {
            Packing::Listpack => sequence(blob, 0, listpack_item),
            Packing::Ziplist => sequence(blob, size_of::<u32>(), ziplist_item),
            Packing::Zipmap => zipmap(blob),
            Packing::Intset => intset(blob),
        }
    }
}

/// Checks the back length of an item of `len` bytes.
///
/// Where every bit of its groups is set, as at 16,383, Redis 7 and Darter's first release put an
/// empty group before them.
#[inline(always)]
fn skip_back_length(rest: &mut &[u8], len: usize) -> Option<()> {
    if let [0, groups @ ..] = *rest {
        *rest = groups;
        return back_length(len).all(|byte| array(rest) == Some([byte | 0x80])).then_some(());
    }
    listpack::skip_back_length(rest, len).then_some(())
}

fn array<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn text<'a>(bytes: &mut &'a [u8], len: impl Into<u32>) -> Option<Item<'a>> {
    bytes.split_off(..len.into() as usize).map(Item::of)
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

#[inline(always)]
fn listpack_item<'a>(rest: &mut &'a [u8]) -> Option<Item<'a>> {
    let before = rest.len();
    let item = Item::read(rest)?.canonical();
    skip_back_length(rest, before - rest.len())?;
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
        0x80..=0xbf => array(rest).and_then(|len| text(rest, u32::from_be_bytes(len))),
        0xc0 => integer(rest, 2),
        0xd0 => integer(rest, 4),
        0xe0 => integer(rest, 8),
        0xf0 => integer(rest, 3),
        0xfe => integer(rest, 1),
        0xf1..=0xfd => Some(Item::Integer((first - 0xf1).into())),
        _ => None,
    }
}

/// A count, names and values in turn, and an end mark. A value may have unused bytes after it.
fn zipmap(blob: &[u8]) -> Option<Vec<Item<'_>>> {
    /// As the count, it stands for any number. As a length, it says that four bytes follow.
    const LARGE: u8 = 254;
    let length = |rest: &mut &[u8]| match array(rest)? {
        [END] => None,
        [LARGE] => array(rest).map(u32::from_le_bytes),
        [len] => Some(len.into()),
    };
    let (rest, mut items) = (&mut blob.strip_suffix(&[END])?, Vec::new());
    let [count] = array(rest)?;
    while !rest.is_empty() {
        items.push(length(rest).and_then(|len| text(rest, len))?);
        let (len, [unused]) = (length(rest)?, array(rest)?);
        items.push(text(rest, len)?);
        rest.split_off(..usize::from(unused))?;
    }
    (count == LARGE || items.len() == 2 * usize::from(count)).then_some(items)
}

fn intset(mut blob: &[u8]) -> Option<Vec<Item<'_>>> {
    let width = u32::from_le_bytes(array(&mut blob)?) as usize;
    let count = u32::from_le_bytes(array(&mut blob)?) as usize;
    if ![2, 4, 8].contains(&width) || count.checked_mul(width)? != blob.len() {
        return None;
    }
    (0..count).map(|_| integer(&mut blob, width)).collect()
}
