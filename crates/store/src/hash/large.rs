//! A large hash: a table of fields, and an index of the deadlines of those that have one.

use super::{Field, Form, Hash, Lifetime};
use crate::layout::{Dict, DictBuilder, MAX_SHORT_BYTES, Map, Record, Slot};
use crate::shared::{Shared, Walk};
use crate::{Deadline, Item};

#[derive(Clone, Debug, Default)]
pub struct Large {
    /// Each record is a name, a value and perhaps a deadline.
    pub fields: Dict,
    /// Each deadline with enough of its field's hash to find the bucket.
    deadlines: Map<(Deadline, u32), ()>,
}

impl Large {
    pub fn heap_bytes(&self) -> usize {
        self.fields.heap_bytes() + self.deadlines.heap_bytes()
    }

    #[inline]
    pub fn get(&self, name: Item) -> Option<Field<'_>> {
        self.fields.find(name).0.map(decode)
    }

    #[inline]
    pub fn earliest_deadline(&self) -> Option<Deadline> {
        self.deadlines.first_key().map(|(deadline, _)| *deadline)
    }

    #[inline]
    pub fn first_to_expire(&self) -> Option<Field<'_>> {
        let (deadline, hash) = *self.deadlines.first_key()?;
        self.fields.near(hash).map(decode).find(|field| field.deadline == Some(deadline))
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn insert(&mut self, name: Item, value: Item, lifetime: Lifetime) -> bool {
        let (old, slot) = self.fields.find(name);
        let (is_new, old_deadline) = (old.is_none(), old.and_then(|old| decode(old).deadline));
        let deadline = old_deadline.filter(|_| lifetime == Lifetime::Unchanged);
        self.put(slot, Field { name, value, deadline }, old_deadline);
        is_new
    }

    /// Stores a field with its deadline, in place of any of that name.
    pub fn set(&mut self, field: Field) {
        let (old, slot) = self.fields.find(field.name);
        self.put(slot, field, old.and_then(|old| decode(old).deadline));
    }

    pub fn remove(&mut self, name: Item) -> bool {
        let (Some(old), slot) = self.fields.find(name) else { return false };
        self.index(slot, decode(old).deadline, None);
        self.fields.remove(slot);
        true
    }

    pub fn set_deadline(&mut self, name: Item, deadline: Option<Deadline>) {
        let (Some(old), slot) = self.fields.find(name) else { return };
        let (value, old_deadline) = (decode(old).value.text().to_vec(), decode(old).deadline);
        self.put(slot, Field { name, value: Item::of(&value), deadline }, old_deadline);
    }

    pub fn compact(&mut self, walk: &mut Walk) {
        self.fields.compact(walk);
        self.deadlines.compact(walk);
    }

    #[inline]
    fn put(&mut self, slot: Slot, field: Field, old_deadline: Option<Deadline>) {
        encode(field, |record| self.fields.put(slot, record));
        self.index(slot, old_deadline, field.deadline);
    }

    #[inline]
    fn index(&mut self, slot: Slot, old: Option<Deadline>, new: Option<Deadline>) {
        if let Some(old) = old.filter(|_| old != new) {
            self.deadlines.remove(&(old, slot.hash as u32));
        }
        if let Some(new) = new.filter(|_| old != new) {
            self.deadlines.insert((new, slot.hash as u32), ());
        }
    }
}

/// Makes a large hash of many fields, more quickly than by inserting each.
#[derive(Default)]
pub struct Builder {
    fields: DictBuilder,
    deadlines: Map<(Deadline, u32), ()>,
}

impl Builder {
    #[inline]
    pub fn push(&mut self, field: Field) {
        encode(field, |record| self.fields.push(record));
        if let Some(deadline) = field.deadline {
            self.deadlines.insert((deadline, Dict::hash(field.name) as u32), ());
        }
    }

    /// `None` if a name came twice.
    pub fn finish(self) -> Option<Hash> {
        let large = Large { fields: self.fields.finish()?, deadlines: self.deadlines };
        Some(Hash(Form::Large(Shared::new(large))))
    }
}

#[inline(always)]
fn encode(Field { name, value, deadline }: Field, receive: impl FnOnce(Record)) {
    let items = [name, value, Item::Integer(deadline.map_or(0, |deadline| deadline.0))];
    Record::build(&items[..2 + usize::from(deadline.is_some())], MAX_SHORT_BYTES, receive);
}

#[inline]
pub fn decode(record: Record<'_>) -> Field<'_> {
    let mut items = record.items();
    let (name, value) = (items.item(), items.item());
    Field { name, value, deadline: items.next().and_then(Item::integer).map(Deadline) }
}
