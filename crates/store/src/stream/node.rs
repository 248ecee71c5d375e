//! A run of entries, which begins and ends where Redis's node would.
//!
//! An entry is a record of its ID's distance from the node's, its number of fields, and its
//! strings. If its field names are the node's, they are left out and the number is zero.

use std::ops::Range;

use super::{Id, listpack_size};
use crate::item::{Item, Items};
use crate::layout::{Entries, Leaf, MAX_SHORT_BYTES, Packed, Record, Records, RecordsBuilder};
use crate::listpack;
use crate::shared::Walk;

/// The most bytes of names and values in an entry, or in a node: a listpack's size is 32 bits.
pub const MAX_NODE_BYTES: usize = 1 << 30;

/// The most entries in a node, whatever the settings. It bounds what an addition has to move.
pub const MAX_NODE_ENTRIES: usize = 4096;

/// When a node is full. Zero is no limit.
#[derive(Clone, Copy, Debug)]
pub struct NodeLimit {
    pub entries: usize,
    pub bytes: usize,
}

/// Field names, each with its value.
pub trait Pairs<'a>: ExactSizeIterator<Item = (Item<'a>, Item<'a>)> + Clone {}

impl<'a, I: ExactSizeIterator<Item = (Item<'a>, Item<'a>)> + Clone> Pairs<'a> for I {}

#[derive(Clone, Debug, Default)]
pub struct Node {
    history: History,
    entries: Records<false>,
    /// The blocks of long entries.
    long_bytes: usize,
}

/// What a node keeps of all the entries that it was given, deleted ones too.
#[derive(Clone, Debug, Default)]
struct History {
    first_id: Id,
    last_id: Id,
    /// The field names of the first.
    names: Packed<1>,
    count: u16,
    /// The size that Redis would count against `stream-node-max-bytes`.
    listpack_bytes: u32,
}

impl History {
    fn starting_with<'a>(id: Id, pairs: impl Pairs<'a>) -> Self {
        let names = pairs.map(|(name, _)| name);
        History {
            first_id: id,
            last_id: id,
            names: Packed::of(names.clone().map(|name| [name])).unwrap_or_default(),
            count: 0,
            listpack_bytes: listpack_size::of_header(names).try_into().unwrap_or(u32::MAX),
        }
    }

    /// Notes an entry, and lends `receive` its record.
    #[inline]
    fn add<'a>(&mut self, id: Id, pairs: impl Pairs<'a>, receive: impl FnOnce(Record)) {
        let is_same = |((name, _), [shared]): ((Item, Item), [Item; 1])| name.matches(shared);
        let shares_names =
            pairs.len() == self.names.len() && pairs.clone().zip(self.names.iter()).all(is_same);
        let own_fields = (!shares_names).then_some(pairs.len());
        let number = |number: u64| Item::Integer(number.cast_signed());
        let head = [
            number(id.ms - self.first_id.ms),
            number(id.seq),
            number(own_fields.unwrap_or(0) as u64),
        ];

        let mut len = head.iter().map(|item| item.encoded_len()).sum();
        let mut size = listpack_size::of_entry(self.first_id, id, pairs.len(), shares_names);
        for_each_string(pairs.clone(), shares_names, |string| {
            len += string.encoded_len();
            size += listpack::encoded_len(string);
        });
        self.listpack_bytes =
            self.listpack_bytes.saturating_add(size.try_into().unwrap_or(u32::MAX));
        (self.last_id, self.count) = (id, self.count + 1);
        let fill = |mut room: &mut [u8]| {
            head.iter().for_each(|item| item.write(&mut room));
            for_each_string(pairs, shares_names, |string| string.write(&mut room));
        };
        Record::build_with(len, fill, MAX_SHORT_BYTES, receive);
    }

    #[inline(always)]
    fn read_id(&self, items: &mut Items) -> Id {
        let ms = self.first_id.ms + items.integer().cast_unsigned();
        Id { ms, seq: items.integer().cast_unsigned() }
    }
}

/// The strings that an entry keeps.
#[inline(always)]
fn for_each_string<'a>(pairs: impl Pairs<'a>, shares_names: bool, mut visit: impl FnMut(Item<'a>)) {
    for (name, value) in pairs {
        if !shares_names {
            visit(name);
        }
        visit(value);
    }
}

impl Node {
    /// The IDs are ascending, and there are from one to [`MAX_NODE_ENTRIES`].
    pub(super) fn of<'a>(entries: &[(Id, impl Pairs<'a>)]) -> Self {
        let mut history = History::starting_with(entries[0].0, entries[0].1.clone());
        let (mut records, mut long_bytes) = (RecordsBuilder::with_capacity(entries.len()), 0);
        for (id, pairs) in entries {
            history.add(*id, pairs.clone(), |record| {
                long_bytes += record.long_bytes();
                records.push(0, record);
            });
        }
        Node { history, entries: records.finish(), long_bytes }
    }

    pub fn entries(&self) -> impl ExactSizeIterator<Item = Entry<'_>> {
        self.range(0..self.len())
    }

    /// About the size that it has in a file.
    pub fn listpack_bytes(&self) -> usize {
        self.history.listpack_bytes as usize
    }

    #[inline]
    pub(super) fn range(
        &self,
        indexes: Range<usize>,
    ) -> impl ExactSizeIterator<Item = Entry<'_>> + DoubleEndedIterator {
        self.entries.range(indexes).map(|record| self.decode(record))
    }

    #[inline]
    pub(super) fn entry(&self, index: usize) -> Entry<'_> {
        self.decode(self.entries.get(index))
    }

    /// The ID of the last entry, deleted or not.
    pub(super) fn last_id(&self) -> Id {
        self.history.last_id
    }

    /// How many entries satisfy `is_early`, given that all of those come first.
    #[inline]
    pub(super) fn count_while(&self, is_early: impl Fn(Id) -> bool) -> usize {
        if is_early(self.last_id()) {
            return self.len();
        }
        self.entries.partition_point(|record| is_early(self.history.read_id(&mut record.items())))
    }

    /// Adds an entry if it belongs here, and says whether it did.
    #[inline]
    pub(super) fn push<'a>(&mut self, id: Id, pairs: impl Pairs<'a>, limit: NodeLimit) -> bool {
        let bound = |limit: usize, max: usize| if limit == 0 { max } else { limit.min(max) };
        let (live, count) = (self.len(), usize::from(self.history.count));
        let counts = listpack_size::of_count(live) + listpack_size::of_count(count - live);
        let size: usize =
            pairs.clone().map(|(name, value)| name.text_len() + value.text_len()).sum();
        let has_room = self.listpack_bytes() + counts + size < bound(limit.bytes, MAX_NODE_BYTES)
            && count < bound(limit.entries, MAX_NODE_ENTRIES);
        // XSETID can move a stream's last ID back behind entries that were trimmed or deleted.
        let belongs = live > 0 && has_room && self.last_id() < id;
        if belongs {
            self.history.add(id, pairs, |record| {
                self.long_bytes += record.long_bytes();
                self.entries.insert(live, 0, record);
            });
        }
        belongs
    }

    #[inline]
    fn decode<'a>(&'a self, record: Record<'a>) -> Entry<'a> {
        let mut strings = record.items();
        let (id, own_fields) = (self.history.read_id(&mut strings), strings.integer() as usize);
        let names = (own_fields == 0).then(|| self.history.names.iter());
        let len = names.as_ref().map_or(own_fields, ExactSizeIterator::len);
        Entry { id, fields: Fields { names, strings, len } }
    }
}

impl Leaf for Node {
    type Key = Id;

    #[inline]
    fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        self.history.names.heap_bytes() + self.entries.heap_bytes() + self.long_bytes
    }

    #[inline]
    fn first_key(&self) -> Id {
        self.history.read_id(&mut self.entries.get(0).items())
    }

    fn remove(&mut self, indexes: Range<usize>) {
        self.long_bytes -=
            self.entries.range(indexes.clone()).map(Record::long_bytes).sum::<usize>();
        self.entries.remove(indexes);
    }

    fn compact(&mut self, walk: &mut Walk) {
        self.history.names.compact(walk);
        self.entries.compact(walk).iter_mut().for_each(|record| _ = walk.visit(record));
    }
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
    names: Option<Entries<'a, 1>>,
    strings: Items<'a>,
    len: usize,
}

impl Fields<'_> {
    /// Whether the names are those of another entry of the same node.
    #[inline]
    pub fn has_names_of(&self, other: &Self) -> bool {
        let names = |fields: &Self| fields.clone().map(|(name, _)| name);
        self.names.is_some() && other.names.is_some() || names(self).eq(names(other))
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = (Item<'a>, Item<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.len = self.len.checked_sub(1)?;
        let name = match &mut self.names {
            Some(names) => names.next()?[0],
            None => self.strings.item(),
        };
        Some((name, self.strings.item()))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl ExactSizeIterator for Fields<'_> {}
