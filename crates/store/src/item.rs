//! One element of a collection, as text or as an integer, and its encoding.
//!
//! The encoding is that of a Redis listpack, so nothing is larger here than there.

use std::cmp::Ordering;
use std::fmt;
use std::ops::Deref;

use darter_resp::number::parse_int;

/// A byte string. One that spells an integer is always kept as that, so equal strings are equal
/// items. They are ordered by their text.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Item<'a> {
    Text(&'a [u8]),
    Integer(i64),
}

impl<'a> Item<'a> {
    #[inline]
    pub fn of(text: &'a [u8]) -> Self {
        parse_int(text).map_or(Item::Text(text), Item::Integer)
    }

    /// The same string as [`Item::of`] would give it.
    #[inline]
    pub fn canonical(self) -> Self {
        if let Item::Text(text) = self { Item::of(text) } else { self }
    }

    #[inline]
    pub fn text(self) -> Text<'a> {
        match self {
            Item::Text(text) => Text::Stored(text),
            Item::Integer(value) => {
                let (mut buffer, mut digits) = (itoa::Buffer::new(), [0; _]);
                let text = buffer.format(value).as_bytes();
                digits[..text.len()].copy_from_slice(text);
                Text::Digits(text.len() as u8, digits)
            }
        }
    }

    /// The length of its text.
    #[inline]
    pub fn text_len(self) -> usize {
        match self {
            Item::Text(text) => text.len(),
            Item::Integer(value) => {
                usize::from(value < 0) + value.unsigned_abs().max(1).ilog10() as usize + 1
            }
        }
    }

    #[inline]
    pub fn integer(self) -> Option<i64> {
        if let Item::Integer(value) = self { Some(value) } else { None }
    }

    #[inline(always)]
    pub(crate) fn encoded_len(self) -> usize {
        match self {
            Item::Text(text) => match text.len() {
                len @ ..0x40 => 1 + len,
                len @ ..0x1000 => 2 + len,
                len => 5 + len,
            },
            Item::Integer(0..0x80) => 1,
            Item::Integer(-0x1000..0x1000) => 2,
            Item::Integer(-0x8000..0x8000) => 3,
            Item::Integer(-0x80_0000..0x80_0000) => 4,
            Item::Integer(-0x8000_0000..0x8000_0000) => 5,
            Item::Integer(_) => 9,
        }
    }

    /// Fills the front of `room`, and moves past that.
    #[inline(always)]
    pub(crate) fn write(self, room: &mut &mut [u8]) {
        let target = room.split_off_mut(..self.encoded_len()).expect("room for the item");
        match (self, target) {
            (Item::Text(text), [first, rest @ ..]) if text.len() < 0x40 => {
                *first = 0x80 | text.len() as u8;
                copy_short(text, rest);
            }
            (Item::Text(text), [first, second, rest @ ..]) if text.len() < 0x1000 => {
                [*first, *second] = (0xe000 | text.len() as u16).to_be_bytes();
                rest.copy_from_slice(text);
            }
            (Item::Text(text), target) => {
                let len = u32::try_from(text.len()).expect("arguments are under 4 GB");
                target[0] = 0xf0;
                target[1..5].copy_from_slice(&len.to_le_bytes());
                target[5..].copy_from_slice(text);
            }
            (Item::Integer(value), [only]) => *only = value as u8,
            (Item::Integer(value), [first, second]) => {
                [*first, *second] = (0xc000 | value as u16 & 0x1fff).to_be_bytes();
            }
            (Item::Integer(value), target) => {
                let width = target.len() - 1;
                target[0] = 0xef + width.min(5) as u8;
                copy_short(&value.to_le_bytes()[..width], &mut target[1..]);
            }
        }
    }

    /// Takes the item at the front of `bytes`, if there is a whole one. It is as canonical as the
    /// one that was written.
    #[inline(always)]
    pub fn read(bytes: &mut &'a [u8]) -> Option<Self> {
        let first = *bytes.split_off_first()?;
        let len = match first {
            0x80..=0xbf => usize::from(first & 0x3f),
            0x00..=0x7f => return Some(Item::Integer(first.into())),
            0xc0..=0xdf => {
                let value = i16::from_be_bytes([first, *bytes.split_off_first()?]) << 3 >> 3;
                return Some(Item::Integer(value.into()));
            }
            0xe0..=0xef => u16::from_be_bytes([first & 0x0f, *bytes.split_off_first()?]).into(),
            0xf0 => u32::from_le_bytes(take(bytes)?) as usize,
            0xf1 => return Some(Item::Integer(i16::from_le_bytes(take(bytes)?).into())),
            0xf2 => {
                let [low, middle, high] = take(bytes)?;
                return Some(Item::Integer(
                    (i32::from_le_bytes([0, low, middle, high]) >> 8).into(),
                ));
            }
            0xf3 => return Some(Item::Integer(i32::from_le_bytes(take(bytes)?).into())),
            0xf4 => return Some(Item::Integer(i64::from_le_bytes(take(bytes)?))),
            _ => return None,
        };
        bytes.split_off(..len).map(Item::Text)
    }

    /// Like `==`. Names tend to share their length and start, so their last bytes save most calls
    /// to `memcmp` in a search.
    #[inline(always)]
    pub(crate) fn matches(self, other: Item) -> bool {
        match (self, other) {
            (Item::Text(a), Item::Text(b)) => a.len() == b.len() && a.last() == b.last() && a == b,
            _ => self == other,
        }
    }
}

/// Most items are copied as two overlapping words, which is quicker than a call of `memcpy`.
#[inline(always)]
fn copy_short(source: &[u8], target: &mut [u8]) {
    #[inline(always)]
    fn copy_ends<const N: usize>(source: &[u8], target: &mut [u8]) {
        let last = source.len() - N;
        target[..N].copy_from_slice(&source[..N]);
        target[last..last + N].copy_from_slice(&source[last..last + N]);
    }
    match source.len() {
        16..=32 => copy_ends::<16>(source, target),
        8..16 => copy_ends::<8>(source, target),
        4..8 => copy_ends::<4>(source, target),
        2..4 => copy_ends::<2>(source, target),
        _ => target.copy_from_slice(source),
    }
}

#[inline(always)]
fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

impl<'a> From<&'a [u8]> for Item<'a> {
    #[inline]
    fn from(text: &'a [u8]) -> Self {
        Item::of(text)
    }
}

impl Ord for Item<'_> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Item::Text(a), Item::Text(b)) => a.cmp(b),
            _ => self.text().cmp(&other.text()),
        }
    }
}

impl PartialOrd for Item<'_> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Debug for Item<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "\"{}\"", self.text().escape_ascii())
    }
}

/// An item's bytes, which for an integer are made on demand.
#[derive(Clone, Copy)]
pub enum Text<'a> {
    Stored(&'a [u8]),
    Digits(u8, [u8; 20]),
}

impl Deref for Text<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Text::Stored(bytes) => bytes,
            Text::Digits(len, digits) => &digits[..usize::from(*len)],
        }
    }
}

impl AsRef<[u8]> for Text<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// Items that the store has written one after another.
#[derive(Clone, Debug)]
pub(crate) struct Items<'a>(pub &'a [u8]);

impl<'a> Items<'a> {
    /// The next item, which must be there.
    #[inline(always)]
    pub fn item(&mut self) -> Item<'a> {
        self.next().expect("an item was written here")
    }

    #[inline(always)]
    pub fn integer(&mut self) -> i64 {
        self.item().integer().expect("an integer was written here")
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = Item<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Item<'a>> {
        Item::read(&mut self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_on_both_sides_of_each_width_read_back() {
        let integers = (0..64).flat_map(|bits| [(1_i64 << bits).wrapping_sub(1), 1 << bits]);
        let integers = integers.flat_map(|value| [value, !value]).map(|value| value.to_string());
        let texts = [0, 63, 64, 4095, 4096].map(|len| "x".repeat(len));
        for text in integers.chain(texts).chain(["01".into(), "-0".into()]) {
            let item = Item::of(text.as_bytes());
            let mut encoded = vec![0; item.encoded_len()];
            item.write(&mut &mut encoded[..]);
            assert!(Items(&encoded).eq([item]), "{text}");
            assert_eq!((&*item.text(), item.text_len()), (text.as_bytes(), text.len()));
            assert_eq!(Item::read(&mut &encoded[..encoded.len() - 1]), None);
        }
    }
}
