//! Redis's listpack: a header, items that are each followed by their length so that they read in
//! both directions, and an end mark. Lists are kept as its items, and files hold it whole.

use crate::Item;

const HEADER_BYTES: usize = size_of::<u32>() + size_of::<u16>();
const END: u8 = 0xff;

/// The size of a listpack without items.
pub(crate) const FRAME_BYTES: usize = HEADER_BYTES + 1;

/// Builds a listpack.
pub struct Listpack {
    /// The items so far end at `len`, and the rest is room for more.
    bytes: Vec<u8>,
    len: usize,
    count: usize,
}

impl Listpack {
    /// Makes room for items of this many bytes.
    pub fn with_capacity(bytes: usize) -> Self {
        Listpack { bytes: vec![0; FRAME_BYTES + bytes], len: HEADER_BYTES, count: 0 }
    }

    /// A whole listpack of `count` items that are already encoded.
    pub(crate) fn framing(items: &[u8], count: usize) -> Vec<u8> {
        let bytes = [&[0; HEADER_BYTES], items, &[END]].concat();
        Listpack { bytes, len: HEADER_BYTES + items.len(), count }.finish()
    }

    #[inline(always)]
    pub fn push(&mut self, item: Item) {
        let end = self.len + encoded_len(item);
        if end > self.bytes.len() {
            self.bytes.resize(end + end / 4, 0);
        }
        write(item, &mut self.bytes[self.len..end]);
        (self.len, self.count) = (end, self.count + 1);
    }

    #[inline]
    pub fn push_count(&mut self, count: usize) {
        self.push(Item::Integer(count as i64));
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes.truncate(self.len);
        self.bytes.push(END);
        let (size, count) = (self.bytes.len() as u32, self.count.min(u16::MAX.into()) as u16);
        self.bytes[..size_of::<u32>()].copy_from_slice(&size.to_le_bytes());
        self.bytes[size_of::<u32>()..HEADER_BYTES].copy_from_slice(&count.to_le_bytes());
        self.bytes
    }
}

/// The encoded items of a listpack and the count that it states, if its frame is right.
pub(crate) fn unframed(listpack: &[u8]) -> Option<(&[u8], usize)> {
    let (size, rest) = listpack.strip_suffix(&[END])?.split_first_chunk()?;
    let (count, items) = rest.split_first_chunk()?;
    let is_whole = u32::from_le_bytes(*size) as usize == listpack.len();
    is_whole.then(|| (items, u16::from_le_bytes(*count).into()))
}

/// The bytes that follow an item of `len`: that length in groups of seven bits, to be read backwards.
pub fn back_length(len: usize) -> impl Iterator<Item = u8> {
    let groups = back_length_bytes(len);
    (0..groups).rev().map(move |group| {
        let continues = if group + 1 < groups { 0x80 } else { 0 };
        (len >> (7 * group)) as u8 & 0x7f | continues
    })
}

#[inline(always)]
fn back_length_bytes(len: usize) -> usize {
    if len < 0x80 { 1 } else { len.ilog2() as usize / 7 + 1 }
}

/// Takes the back length of an item of `len` from the front of `bytes`, if that is what is there.
#[inline(always)]
pub fn skip_back_length(bytes: &mut &[u8], len: usize) -> bool {
    match len {
        ..0x80 => bytes.split_off_first() == Some(&(len as u8)),
        _ => back_length(len).all(|byte| bytes.split_off_first() == Some(&byte)),
    }
}

/// The bytes that `item` takes in a listpack.
#[inline(always)]
pub(crate) fn encoded_len(item: Item) -> usize {
    item.encoded_len() + back_length_bytes(item.encoded_len())
}

/// `room` is of the item's [`encoded_len`].
#[inline(always)]
pub(crate) fn write(item: Item, mut room: &mut [u8]) {
    item.write(&mut room);
    match room {
        [only] => *only = item.encoded_len() as u8,
        _ => room.iter_mut().zip(back_length(item.encoded_len())).for_each(|(to, byte)| *to = byte),
    }
}

/// How many items are encoded in `bytes`, if all are canonical and have the right back length.
pub(crate) fn count_valid(mut bytes: &[u8]) -> Option<usize> {
    let mut count = 0;
    while !bytes.is_empty() {
        let before = bytes.len();
        let (item, len) = (Item::read(&mut bytes)?, before - bytes.len());
        let is_canonical = item.canonical().integer() == item.integer();
        count += (is_canonical && skip_back_length(&mut bytes, len)).then_some(1)?;
    }
    Some(count)
}

/// Items that the store has written, from either end.
#[derive(Clone, Debug)]
pub(crate) struct Iter<'a>(pub &'a [u8]);

impl<'a> Iterator for Iter<'a> {
    type Item = Item<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Item<'a>> {
        let before = self.0.len();
        let item = Item::read(&mut self.0)?;
        self.0 = &self.0[back_length_bytes(before - self.0.len())..];
        Some(item)
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Item<'a>> {
        let (mut len, mut shift, mut byte) = (0, 0, 0x80);
        while byte & 0x80 != 0 {
            byte = *self.0.split_off_last()?;
            len |= usize::from(byte & 0x7f) << shift;
            shift += 7;
        }
        Item::read(&mut self.0.split_off(self.0.len() - len..)?)
    }
}
