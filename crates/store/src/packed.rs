//! Short byte strings packed into one allocation: the form of every small collection.
//!
//! An item is its length, its bytes, and its length again, so that the sequence reads in both
//! directions. A length under 255 is one byte; a longer one is a `u32` with 255 on its outer side.

use std::ops::Range;

const LONG: u8 = u8::MAX;
const LONG_WIDTH: usize = 1 + size_of::<u32>();

/// The position of an item, or of the end. Any change to the sequence invalidates those after it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Offset(usize);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Packed {
    bytes: Vec<u8>,
    len: usize,
}

fn width(len: usize) -> usize {
    if len < LONG.into() { 1 } else { LONG_WIDTH }
}

/// The bytes that `item` takes up once encoded.
#[inline]
pub(crate) fn encoded_len(item: &[u8]) -> usize {
    item.len() + 2 * width(item.len())
}

impl Packed {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        Iter { rest: &self.bytes, front: 0, len: self.len }
    }

    pub fn push(&mut self, item: &[u8]) {
        let end = Offset(self.bytes.len());
        self.splice(end..end, &[item]);
    }

    /// Replaces the items in `range` with `items`: an insertion if the first is empty, a removal
    /// if the second is.
    pub fn splice(&mut self, range: Range<Offset>, items: &[&[u8]]) {
        let (start, end, old_len) = (range.start.0, range.end.0, self.bytes.len());
        let removed = Iter { rest: &self.bytes[start..end], front: start, len: self.len };
        self.len = self.len + items.len() - removed.fold(0, |count, _| count + 1);

        let size: usize = items.iter().map(|item| encoded_len(item)).sum();
        let new_len = old_len - (end - start) + size;
        if new_len > self.bytes.capacity() {
            // Doubling would waste a third of the memory of every small collection.
            self.bytes.reserve_exact(new_len - old_len + old_len / 8);
        }
        self.bytes.resize(new_len.max(old_len), 0);
        if start + size != end {
            self.bytes.copy_within(end..old_len, start + size);
        }
        self.bytes.truncate(new_len);
        items.iter().fold(start, |at, item| at + encode(item, &mut self.bytes[at..]));
    }
}

/// Writes `item` at the front of `room` and returns its encoded size.
pub(crate) fn encode(item: &[u8], room: &mut [u8]) -> usize {
    let width = width(item.len());
    let size = item.len() + 2 * width;
    room[width..size - width].copy_from_slice(item);
    let outer = item.len().min(LONG.into()) as u8;
    (room[0], room[size - 1]) = (outer, outer);
    if outer == LONG {
        let len = u32::try_from(item.len()).expect("arguments are under 4 GB").to_le_bytes();
        room[1..width].copy_from_slice(&len);
        room[size - width..size - 1].copy_from_slice(&len);
    }
    size
}

fn long_len(bytes: &[u8]) -> usize {
    u32::from_le_bytes(*bytes.first_chunk().expect("a long item has a length")) as usize
}

impl<T: AsRef<[u8]>> FromIterator<T> for Packed {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut packed = Packed::default();
        items.into_iter().for_each(|item| packed.push(item.as_ref()));
        packed
    }
}

/// The items, from either end.
#[derive(Clone, Debug)]
pub struct Iter<'a> {
    rest: &'a [u8],
    front: usize,
    len: usize,
}

impl<'a> Iter<'a> {
    /// Reads `len` items that were encoded one after another.
    #[inline]
    pub(crate) fn over(encoded: &'a [u8], len: usize) -> Self {
        Iter { rest: encoded, front: 0, len }
    }

    /// The position of the item that `next` would give.
    #[inline]
    pub fn front(&self) -> Offset {
        Offset(self.front)
    }

    /// The position after the item that `next_back` would give.
    #[inline]
    pub fn back(&self) -> Offset {
        Offset(self.front + self.rest.len())
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (width, len) = match *self.rest.first()? {
            LONG => (LONG_WIDTH, long_len(&self.rest[1..])),
            short => (1, short.into()),
        };
        let (encoded, rest) = self.rest.split_at(len + 2 * width);
        *self = Iter { rest, front: self.front + encoded.len(), len: self.len - 1 };
        Some(&encoded[width..width + len])
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<&'a [u8]> {
        let (width, len) = match *self.rest.last()? {
            LONG => (LONG_WIDTH, long_len(&self.rest[self.rest.len() - LONG_WIDTH..])),
            short => (1, short.into()),
        };
        let (rest, encoded) = self.rest.split_at(self.rest.len() - len - 2 * width);
        (self.rest, self.len) = (rest, self.len - 1);
        Some(&encoded[width..width + len])
    }
}

impl ExactSizeIterator for Iter<'_> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splices_like_a_vec() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut packed, mut model) = (Packed::default(), Vec::<Vec<u8>>::new());
        for _ in 0..2000 {
            let start = rng.usize(..=model.len());
            let end = rng.usize(start..=model.len().min(start + 3));
            let items: Vec<_> = (0..rng.usize(..3))
                .map(|_| vec![rng.u8(..); [0, 1, 254, 255, 300][rng.usize(..5)]])
                .collect();
            let offset = |index| {
                let mut iter = packed.iter();
                iter.by_ref().take(index).for_each(drop);
                iter.front()
            };
            let slices: Vec<_> = items.iter().map(Vec::as_slice).collect();
            packed.splice(offset(start)..offset(end), &slices);
            model.splice(start..end, items);
            assert_eq!(packed.len(), model.len());
            assert!(packed.iter().eq(model.iter()) && packed.iter().rev().eq(model.iter().rev()));
        }
    }
}
