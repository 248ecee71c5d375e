//! A run of entries in one buffer.
//!
//! An entry is a byte of flags, its ID's distance from the node's, its number of fields, and its
//! strings. Field names that equal those of the node's first entry are left out. A deleted entry
//! stays in place, flagged, until the whole node goes.

use std::ops::{Range, RangeInclusive};

use super::{Id, listpack_size};
use crate::packed::{self, Packed};

const DELETED: u8 = 1;
const OWN_NAMES: u8 = 2;

/// The most bytes of names and values in an entry, or in a node: offsets must fit in 32 bits.
pub const MAX_NODE_BYTES: usize = 1 << 30;

/// When a node is full. Zero is no limit.
#[derive(Clone, Copy, Debug)]
pub struct NodeLimit {
    pub entries: usize,
    pub bytes: usize,
}

/// Field names, each with its value.
pub trait Pairs<'a>: ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {}

impl<'a, I: ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone> Pairs<'a> for I {}

#[derive(Clone, Debug)]
pub struct Node {
    /// The ID of the first entry that it was given.
    base: Id,
    names: Packed,
    bytes: Vec<u8>,
    starts: Vec<u32>,
    /// Every entry before this one is deleted.
    first_live: usize,
    live: usize,
    /// The size that Redis would count against `stream-node-max-bytes`.
    listpack_bytes: usize,
}

impl Node {
    pub(super) fn starting_with<'a>(id: Id, pairs: impl Pairs<'a>) -> Self {
        let names: Packed = pairs.clone().map(|(name, _)| name).collect();
        let listpack_bytes = listpack_size::of_header(names.iter());
        let mut node = Node {
            base: id,
            names,
            bytes: Vec::new(),
            starts: Vec::new(),
            first_live: 0,
            live: 0,
            listpack_bytes,
        };
        node.push(id, pairs);
        node
    }

    /// The number of entries that are not deleted.
    pub fn live(&self) -> usize {
        self.live
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        self.live_among(self.first_live..self.starts.len())
    }

    pub(super) fn range(
        &self,
        ids: RangeInclusive<Id>,
    ) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        let start =
            if *ids.start() <= self.base { 0 } else { self.count_while(|id| id < *ids.start()) };
        let end = self.count_while(|id| id <= *ids.end());
        self.live_among(start.max(self.first_live)..end)
    }

    /// The ID of the last entry, deleted or not.
    pub(super) fn last_id(&self) -> Id {
        self.starts.last().map_or(self.base, |start| self.header(*start).0)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let starts = self.starts.capacity() * size_of::<u32>();
        size_of::<(Id, Node)>() + self.names.heap_bytes() + self.bytes.capacity() + starts
    }

    /// Whether an entry with `size` bytes of names and values belongs here.
    #[inline]
    pub(super) fn has_room(&self, size: usize, limit: NodeLimit) -> bool {
        let max_bytes =
            if limit.bytes == 0 { MAX_NODE_BYTES } else { limit.bytes.min(MAX_NODE_BYTES) };
        let deleted = self.starts.len() - self.live;
        let counts = listpack_size::of_count(self.live) + listpack_size::of_count(deleted);
        self.listpack_bytes + counts + size < max_bytes
            && self.bytes.len() < MAX_NODE_BYTES
            && (limit.entries == 0 || self.starts.len() < limit.entries)
    }

    #[inline]
    pub(super) fn push<'a>(&mut self, id: Id, pairs: impl Pairs<'a>) {
        let fields = pairs.len();
        let own_names = !pairs.clone().map(|(name, _)| name).eq(self.names.iter());
        self.starts.push(self.bytes.len() as u32);
        self.live += 1;
        self.bytes.push(if own_names { OWN_NAMES } else { 0 });
        for number in [id.ms - self.base.ms, id.seq, fields as u64] {
            self.push_number(number);
        }
        for (name, value) in pairs {
            if own_names {
                self.push_string(name);
            }
            self.push_string(value);
        }
        let strings = fields << u8::from(own_names);
        self.listpack_bytes +=
            listpack_size::of_entry(self.base, id, strings, own_names.then_some(fields));
    }

    pub(super) fn delete(&mut self, id: Id) -> bool {
        let index = self.count_while(|each| each < id);
        let found = self.entry(index).is_some_and(|entry| entry.id == id);
        if found {
            self.delete_at(index);
        }
        found
    }

    /// Deletes each entry, in order, for which `should_delete` returns true, until it returns
    /// `None`.
    pub(super) fn sweep(&mut self, mut should_delete: impl FnMut(Id) -> Option<bool>) {
        for index in self.first_live..self.starts.len() {
            match self.entry(index).map_or(Some(false), |entry| should_delete(entry.id)) {
                Some(true) => self.delete_at(index),
                Some(false) => {}
                None => break,
            }
        }
    }

    /// Gives up the room for more entries.
    pub(super) fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
        self.starts.shrink_to_fit();
    }

    fn delete_at(&mut self, index: usize) {
        self.bytes[self.starts[index] as usize] |= DELETED;
        self.live -= 1;
        let is_deleted = |start: &&u32| self.bytes[**start as usize] & DELETED != 0;
        self.first_live += self.starts[self.first_live..].iter().take_while(is_deleted).count();
    }

    fn count_while(&self, is_early: impl Fn(Id) -> bool) -> usize {
        if is_early(self.last_id()) {
            return self.starts.len();
        }
        self.starts.partition_point(|start| is_early(self.header(*start).0))
    }

    fn live_among(&self, indexes: Range<usize>) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        indexes.filter_map(|index| self.entry(index))
    }

    #[inline]
    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let start = *self.starts.get(index)?;
        let flags = Some(self.bytes[start as usize]).filter(|flags| flags & DELETED == 0)?;
        let (id, mut rest) = self.header(start);
        let len = take_number(&mut rest) as usize;
        let names = (flags & OWN_NAMES == 0).then(|| self.names.iter());
        let strings = packed::Iter::over(rest, len << u8::from(names.is_none()));
        Some(Entry { id, fields: Fields { names, strings, len } })
    }

    /// The ID of the entry at `start`, and the bytes that follow it.
    #[inline]
    fn header(&self, start: u32) -> (Id, &[u8]) {
        let mut rest = &self.bytes[start as usize + 1..];
        let ms = self.base.ms + take_number(&mut rest);
        (Id { ms, seq: take_number(&mut rest) }, rest)
    }

    #[inline]
    fn push_number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }

    #[inline]
    fn push_string(&mut self, string: &[u8]) {
        let at = self.bytes.len();
        self.bytes.resize(at + packed::encoded_len(string), 0);
        packed::encode(string, &mut self.bytes[at..]);
        self.listpack_bytes += listpack_size::of_string(string);
    }
}

/// Reads a number in groups of seven bits, the lowest first.
#[inline]
fn take_number(bytes: &mut &[u8]) -> u64 {
    let (mut number, mut shift) = (0, 0);
    while let Some(byte) = bytes.split_off_first() {
        number |= u64::from(byte & 0x7f) << shift;
        shift += 7;
        if *byte < 0x80 {
            break;
        }
    }
    number
}

#[derive(Clone, Debug)]
pub struct Entry<'a> {
    pub id: Id,
    pub fields: Fields<'a>,
}

/// An entry's field names, each with its value.
#[derive(Clone, Debug)]
pub struct Fields<'a> {
    /// The node's names, unless the entry has its own among its `strings`.
    names: Option<packed::Iter<'a>>,
    strings: packed::Iter<'a>,
    len: usize,
}

impl<'a> Iterator for Fields<'a> {
    type Item = (&'a [u8], &'a [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.len = self.len.checked_sub(1)?;
        let name = self.names.as_mut().unwrap_or(&mut self.strings).next()?;
        Some((name, self.strings.next()?))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl ExactSizeIterator for Fields<'_> {}
