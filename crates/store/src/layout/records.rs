//! A short sequence of records in one block: a bucket of a hash table, or a leaf of a tree.
//!
//! ```text
//! | a size for each record: 1 B | a tag for each: 0 or 1 B | the records |
//! ```
//!
//! A long record has a size of zero and a block of its own, so no change has to move it.

use std::ops::Range;
use std::slice;

use super::Count;
use crate::item::{Item, Items};
use crate::shared::{SharedVec, Walk};

/// The longest record that can be kept among others.
pub const MAX_SHORT_BYTES: usize = u8::MAX as usize;

/// One or more items.
#[derive(Clone, Copy, Debug)]
pub enum Record<'a> {
    Short(&'a [u8]),
    Long(&'a SharedVec<u8>),
}

impl<'a> Record<'a> {
    /// Lends `receive` the record of `items`, which is long if it has over `max_short` bytes.
    #[inline(always)]
    pub fn build<R>(items: &[Item], max_short: usize, receive: impl FnOnce(Record) -> R) -> R {
        let len = items.iter().map(|item| item.encoded_len()).sum();
        let fill = |mut room: &mut [u8]| items.iter().for_each(|item| item.write(&mut room));
        Record::build_with(len, fill, max_short, receive)
    }

    /// Like [`Record::build`], for `len` bytes of items that `fill` writes.
    #[inline(always)]
    pub fn build_with<R>(
        len: usize,
        fill: impl FnOnce(&mut [u8]),
        max_short: usize,
        receive: impl FnOnce(Record) -> R,
    ) -> R {
        let (mut buffer, mut block) = ([0; MAX_SHORT_BYTES], SharedVec::default());
        let is_short = len <= max_short;
        fill(if is_short { &mut buffer } else { block.extend(len) });
        receive(if is_short { Record::Short(&buffer[..len]) } else { Record::Long(&block) })
    }

    #[inline(always)]
    pub(crate) fn items(self) -> Items<'a> {
        match self {
            Record::Short(bytes) => Items(bytes),
            Record::Long(block) => Items(block),
        }
    }

    /// What it takes among other records.
    #[inline]
    pub fn short_bytes(self) -> &'a [u8] {
        if let Record::Short(bytes) = self { bytes } else { &[] }
    }

    /// The size of its own block, if it has one.
    #[inline]
    pub fn long_bytes(self) -> usize {
        if let Record::Long(block) = self { block.heap_bytes() } else { 0 }
    }
}

/// If they are `TAGGED`, each record comes with a byte of its name's hash.
#[derive(Clone, Debug, Default)]
pub struct Records<const TAGGED: bool> {
    bytes: SharedVec<u8>,
    long: SharedVec<SharedVec<u8>>,
    len: Count,
}

impl<const TAGGED: bool> Records<TAGGED> {
    /// The bytes of size and tag for each record.
    const HEAD: usize = 1 + TAGGED as usize;

    #[inline]
    pub fn len(&self) -> usize {
        self.len.get()
    }

    /// Without the blocks of long records.
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.bytes.heap_bytes() + self.long.heap_bytes()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Record<'_> {
        match self.sizes()[index] {
            0 => Record::Long(&self.long[self.long_before(index)]),
            size => Record::Short(&self.bytes[self.offset(index)..][..size.into()]),
        }
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        let short = &self.bytes[Self::HEAD * self.len()..];
        Iter { sizes: self.sizes(), short, long: self.long.iter() }
    }

    #[inline]
    pub fn range(&self, indexes: Range<usize>) -> Iter<'_> {
        Iter {
            short: &self.bytes[self.offset(indexes.start)..self.offset(indexes.end)],
            long: self.long[self.long_before(indexes.start)..self.long_before(indexes.end)].iter(),
            sizes: &self.sizes()[indexes],
        }
    }

    #[inline]
    pub fn tags(&self) -> &[u8] {
        &self.bytes[self.len()..Self::HEAD * self.len()]
    }

    /// How many records satisfy `before`, given that all of those come first.
    #[inline]
    pub fn partition_point(&self, before: impl Fn(Record) -> bool) -> usize {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            if before(self.get(middle)) { low = middle + 1 } else { high = middle }
        }
        low
    }

    /// Records that are not tagged ignore `tag`.
    #[inline]
    pub fn insert(&mut self, index: usize, tag: u8, record: Record) {
        if let Record::Long(block) = record {
            self.long.insert(self.long_before(index), block.clone());
        }
        let (len, offset, short) = (self.len(), self.offset(index), record.short_bytes());
        self.bytes.splice(offset..offset, Self::HEAD + short.len())[Self::HEAD..]
            .copy_from_slice(short);
        let bytes = self.bytes.make_mut();
        let mut end = offset;
        if TAGGED {
            bytes.copy_within(len + index..end, len + index + 2);
            (bytes[len + index + 1], end) = (tag, len + index);
        }
        bytes.copy_within(index..end, index + 1);
        bytes[index] = short.len() as u8;
        self.len = Count::new(len + 1);
    }

    /// The record keeps its tag.
    #[inline]
    pub fn replace(&mut self, index: usize, record: Record) {
        let (offset, old_size, short) =
            (self.offset(index), self.sizes()[index], record.short_bytes());
        let long_index = self.long_before(index);
        match (old_size, record) {
            (0, Record::Long(block)) => self.long.make_mut()[long_index] = block.clone(),
            (_, Record::Long(block)) => self.long.insert(long_index, block.clone()),
            (0, Record::Short(_)) => drop(self.long.remove(long_index)),
            (_, Record::Short(_)) => {}
        }
        self.bytes
            .splice(offset..offset + usize::from(old_size), short.len())
            .copy_from_slice(short);
        self.bytes.make_mut()[index] = short.len() as u8;
    }

    #[inline]
    pub fn remove(&mut self, Range { start, end }: Range<usize>) {
        if !self.long.is_empty() {
            self.long.remove_range(self.long_before(start)..self.long_before(end));
        }
        let (len, count, short) = (self.len(), end - start, self.offset(start)..self.offset(end));
        let bytes = self.bytes.make_mut();
        if TAGGED {
            bytes.copy_within(end..len + start, start);
            bytes.copy_within(len + end..short.start, len + start - count);
        } else {
            bytes.copy_within(end..short.start, start);
        }
        self.bytes.remove_range(short.start - Self::HEAD * count..short.end);
        self.len = Count::new(len - count);
    }

    /// Returns the long records, for their owner to compact.
    pub fn compact(&mut self, walk: &mut Walk) -> &mut [SharedVec<u8>] {
        walk.visit(&mut self.bytes);
        walk.visit(&mut self.long)
    }

    #[inline(always)]
    fn sizes(&self) -> &[u8] {
        &self.bytes[..self.len()]
    }

    /// Where the record at `index` starts, if it is short.
    #[inline(always)]
    fn offset(&self, index: usize) -> usize {
        if index == self.len() {
            return self.bytes.len();
        }
        Self::HEAD * self.len() + sum(&self.sizes()[..index])
    }

    #[inline(always)]
    fn long_before(&self, index: usize) -> usize {
        match self.long.len() {
            0 => 0,
            all if all == self.len() => index,
            _ => self.sizes()[..index].iter().filter(|size| **size == 0).count(),
        }
    }
}

/// Adds eight bytes at a time.
#[inline(always)]
fn sum(bytes: &[u8]) -> usize {
    const LOW_BYTES: u64 = 0x00ff_00ff_00ff_00ff;
    let (words, rest) = bytes.as_chunks();
    let of_word = |word: &[u8; 8]| {
        let word = u64::from_ne_bytes(*word);
        let pairs = (word & LOW_BYTES) + (word >> 8 & LOW_BYTES);
        (pairs.wrapping_mul(0x0001_0001_0001_0001) >> 48) as usize
    };
    words.iter().map(of_word).chain(rest.iter().map(|byte| usize::from(*byte))).sum()
}

/// Gathers records, to make their block at its final size.
#[derive(Default)]
pub struct RecordsBuilder<const TAGGED: bool> {
    sizes: Vec<u8>,
    tags: Vec<u8>,
    short: Vec<u8>,
    long: Vec<SharedVec<u8>>,
}

impl<const TAGGED: bool> RecordsBuilder<TAGGED> {
    /// Reserves room for `len` records of a typical size.
    pub fn with_capacity(len: usize) -> Self {
        RecordsBuilder {
            sizes: Vec::with_capacity(len),
            tags: Vec::with_capacity(if TAGGED { len } else { 0 }),
            short: Vec::with_capacity(len * 48),
            long: Vec::new(),
        }
    }

    #[inline]
    pub fn push(&mut self, tag: u8, record: Record) {
        self.sizes.push(record.short_bytes().len() as u8);
        self.tags.extend(TAGGED.then_some(tag));
        match record {
            Record::Short(bytes) => self.short.extend_from_slice(bytes),
            Record::Long(block) => self.long.push(block.clone()),
        }
    }

    pub fn len(&self) -> usize {
        self.sizes.len()
    }

    pub fn iter(&self) -> Iter<'_> {
        Iter { sizes: &self.sizes, short: &self.short, long: self.long.iter() }
    }

    pub fn tags(&self) -> &[u8] {
        &self.tags
    }

    pub fn clear(&mut self) {
        [&mut self.sizes, &mut self.tags, &mut self.short].into_iter().for_each(Vec::clear);
        self.long.clear();
    }

    pub fn finish(&self) -> Records<TAGGED> {
        let (parts, mut bytes) = ([&self.sizes, &self.tags, &self.short], SharedVec::default());
        let mut room = bytes.extend(parts.iter().map(|part| part.len()).sum());
        for part in parts {
            room.split_off_mut(..part.len()).expect("room for each part").copy_from_slice(part);
        }
        Records { bytes, long: self.long[..].into(), len: Count::new(self.sizes.len()) }
    }
}

impl<'a> FromIterator<Record<'a>> for Records<false> {
    fn from_iter<I: IntoIterator<Item = Record<'a>>>(records: I) -> Self {
        let records = records.into_iter();
        let mut builder = RecordsBuilder::with_capacity(records.size_hint().0);
        records.for_each(|record| builder.push(0, record));
        builder.finish()
    }
}

#[derive(Clone, Debug)]
pub struct Iter<'a> {
    sizes: &'a [u8],
    short: &'a [u8],
    long: slice::Iter<'a, SharedVec<u8>>,
}

impl<'a> Iterator for Iter<'a> {
    type Item = Record<'a>;

    #[inline]
    fn next(&mut self) -> Option<Record<'a>> {
        match usize::from(*self.sizes.split_off_first()?) {
            0 => self.long.next().map(Record::Long),
            size => self.short.split_off(..size).map(Record::Short),
        }
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.sizes.len(), Some(self.sizes.len()))
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<Record<'a>> {
        match usize::from(*self.sizes.split_off_last()?) {
            0 => self.long.next_back().map(Record::Long),
            size => self.short.split_off(self.short.len() - size..).map(Record::Short),
        }
    }
}

impl ExactSizeIterator for Iter<'_> {}

#[cfg(test)]
mod tests {
    use super::*;

    fn edits_like_a_vec<const TAGGED: bool>() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut records, mut model) = (Records::<TAGGED>::default(), Vec::<(u8, Vec<u8>)>::new());
        let text = |record: Record| record.items().item().text().to_vec();
        for _ in 0..3000 {
            let new = vec![rng.u8(b'a'..); [0, 9, 253, 254, 900][rng.usize(..5)]];
            let (tag, at) = (rng.u8(..), rng.usize(..=model.len()));
            let range = at..rng.usize(at..=model.len().min(at + 1 + model.len() / 8));
            let expected = model[range.clone()].iter().map(|(_, text)| text.clone());
            assert!(records.range(range.clone()).rev().map(text).eq(expected.rev()));
            Record::build(&[Item::of(&new)], MAX_SHORT_BYTES, |record| match rng.u8(..4) {
                0 => {
                    records.remove(range.clone());
                    model.drain(range);
                }
                1 if at < model.len() => {
                    assert_eq!(text(records.get(at)), model[at].1);
                    records.replace(at, record);
                    model[at].1 = new.clone();
                }
                _ => {
                    records.insert(at, tag, record);
                    model.insert(at, (tag, new.clone()));
                }
            });
            assert!(records.iter().map(text).eq(model.iter().map(|(_, text)| text.clone())));
            assert!(!TAGGED || records.tags().iter().eq(model.iter().map(|(tag, _)| tag)));
        }
    }

    #[test]
    fn records_edit_like_a_vec_with_tags_and_without() {
        edits_like_a_vec::<true>();
        edits_like_a_vec::<false>();
    }
}
