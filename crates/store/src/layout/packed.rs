//! The form of a small hash, set or sorted set: its items end to end, in one block.

use std::ops::Range;

use ahash::AHashSet;
use fastrand::Rng;

use super::Count;
use crate::item::{Item, Items};
use crate::shared::{SharedVec, Walk};

/// Whatever the settings allow, a packed collection stays under this many bytes.
const MAX_BYTES: usize = 1 << 30;

/// Among up to this many names, a duplicate is found sooner by comparing than by hashing.
const MAX_COMPARED_NAMES: usize = 12;

/// A sequence of entries, each of `WIDTH` items, of which the first is its name. It is only read
/// forwards, which saves a listpack's second length.
#[derive(Clone, Debug, Default)]
pub struct Packed<const WIDTH: usize> {
    bytes: SharedVec<u8>,
    len: Count,
}

impl<const WIDTH: usize> Packed<WIDTH> {
    /// `None` if the entries are too many or too large.
    pub fn of<'a>(entries: impl Iterator<Item = [Item<'a>; WIDTH]> + Clone) -> Option<Self> {
        let add = |(len, bytes), entry: [Item; WIDTH]| (len + 1, bytes + encoded_len(&entry));
        let (len, bytes) = entries.clone().fold((0, 0), add);
        (len <= Count::MAX && bytes <= MAX_BYTES).then(|| {
            let mut packed = Packed { bytes: SharedVec::default(), len: Count::new(len) };
            let mut room = packed.bytes.extend(bytes);
            entries.for_each(|entry| entry.iter().for_each(|item| item.write(&mut room)));
            packed
        })
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.get()
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.heap_bytes()
    }

    #[inline]
    pub fn iter(&self) -> Entries<'_, WIDTH> {
        Entries { items: Items(&self.bytes), len: self.len(), end: self.bytes.len() }
    }

    /// The offset after the last entry.
    #[inline]
    pub fn end(&self) -> usize {
        self.bytes.len()
    }

    /// The entry of this name, and the bytes that it takes up.
    #[inline]
    pub fn find(&self, name: Item) -> Option<([Item<'_>; WIDTH], Range<usize>)> {
        self.iter().find_span(|entry| entry[0].matches(name))
    }

    /// The offset of the first entry that `is_after`, or else of the end.
    #[inline]
    pub fn offset_of(&self, is_after: impl Fn(&[Item; WIDTH]) -> bool) -> usize {
        self.iter().find_span(is_after).map_or(self.end(), |(_, span)| span.start)
    }

    #[inline]
    pub fn range(&self, indexes: Range<usize>) -> Entries<'_, WIDTH> {
        let mut entries = self.iter();
        entries.by_ref().take(indexes.start).for_each(drop);
        Entries { len: indexes.len(), ..entries }
    }

    /// Every entry is equally likely. There must be one.
    pub fn pick(&self, rng: &mut Rng) -> [Item<'_>; WIDTH] {
        self.iter().nth(rng.usize(..self.len())).expect("an index in use")
    }

    pub fn has_duplicate_names(&self) -> bool {
        let mut names = self.iter().map(|entry| entry[0]);
        if self.len() > MAX_COMPARED_NAMES {
            let mut seen = AHashSet::with_capacity(self.len());
            return !names.all(|name| seen.insert(name));
        }
        while let Some(name) = names.next() {
            if names.clone().any(|other| other.matches(name)) {
                return true;
            }
        }
        false
    }

    /// Whether it can take another entry.
    #[inline]
    pub fn has_room(&self) -> bool {
        self.len() < Count::MAX && self.end() < MAX_BYTES
    }

    #[inline]
    pub fn insert(&mut self, offset: usize, entry: [Item; WIDTH]) {
        self.len = Count::new(self.len() + 1);
        self.replace(offset..offset, entry);
    }

    /// `span` is that of one entry.
    #[inline]
    pub fn replace(&mut self, span: Range<usize>, entry: [Item; WIDTH]) {
        let mut room = self.bytes.splice(span, encoded_len(&entry));
        entry.iter().for_each(|item| item.write(&mut room));
    }

    /// `span` is that of `count` entries.
    pub fn remove(&mut self, span: Range<usize>, count: usize) {
        self.len = Count::new(self.len() - count);
        self.bytes.remove_range(span);
    }

    pub fn remove_range(&mut self, indexes: Range<usize>) {
        let mut entries = self.range(indexes.clone());
        let start = entries.offset();
        entries.by_ref().for_each(drop);
        self.remove(start..entries.offset(), indexes.len());
    }

    /// Returns whether there was an entry of this name.
    pub fn remove_named(&mut self, name: Item) -> bool {
        let Some((_, span)) = self.find(name) else { return false };
        self.remove(span, 1);
        true
    }

    pub fn compact(&mut self, walk: &mut Walk) {
        walk.visit(&mut self.bytes);
    }
}

#[inline(always)]
fn encoded_len(entry: &[Item]) -> usize {
    entry.iter().map(|item| item.encoded_len()).sum()
}

#[derive(Clone, Debug)]
pub struct Entries<'a, const WIDTH: usize> {
    items: Items<'a>,
    len: usize,
    end: usize,
}

impl<'a, const WIDTH: usize> Entries<'a, WIDTH> {
    #[inline(always)]
    fn offset(&self) -> usize {
        self.end - self.items.0.len()
    }

    #[inline(always)]
    fn find_span(
        mut self,
        wanted: impl Fn(&[Item; WIDTH]) -> bool,
    ) -> Option<([Item<'a>; WIDTH], Range<usize>)> {
        loop {
            let (start, entry) = (self.offset(), self.next()?);
            if wanted(&entry) {
                return Some((entry, start..self.offset()));
            }
        }
    }
}

impl<'a, const WIDTH: usize> Iterator for Entries<'a, WIDTH> {
    type Item = [Item<'a>; WIDTH];

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        self.len = self.len.checked_sub(1)?;
        let mut entry = [Item::Integer(0); WIDTH];
        for item in &mut entry {
            *item = self.items.item();
        }
        Some(entry)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl<const WIDTH: usize> ExactSizeIterator for Entries<'_, WIDTH> {}
