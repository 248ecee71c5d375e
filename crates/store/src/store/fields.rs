//! Keeps each table's schedule of field deadlines current, so that fields nobody reads still expire.

use super::{DbIndex, EntryRef, Store};
use crate::{Deadline, Object, Value};

impl Store {
    /// About how many hashes have a field with a deadline.
    pub fn hashes_with_deadlines(&self, db: DbIndex) -> usize {
        self.table(db).map_or(0, |table| table.fields.len())
    }

    /// Whether any field has a deadline.
    pub fn has_field_deadlines(&self) -> bool {
        self.tables.iter().any(|table| {
            let entry_refs = table.fields.keys().filter_map(|key| self.find(table.db, key));
            entry_refs.map(|entry_ref| self.entry(entry_ref).value()).any(|value| {
                matches!(value, Value::Object(Object::Hash(hash)) if hash.earliest_deadline().is_some())
            })
        })
    }

    /// Updates the schedule after the deadlines in the hash at `entry_ref` have changed.
    pub fn schedule_fields(&mut self, entry_ref: EntryRef) {
        let earliest = match self.entry(entry_ref).value() {
            Value::Object(Object::Hash(hash)) => hash.earliest_deadline(),
            _ => None,
        };
        self.reschedule(entry_ref, earliest);
    }

    /// Some hash that may have fields whose deadline has passed. It is returned again until the
    /// caller has removed them and called [`Store::schedule_fields`].
    pub fn next_expired_fields(&mut self, now_ms: i64) -> Option<EntryRef> {
        let index = self.tables.find_due(now_ms, |table| table.fields.earliest())?;
        let (table, key) = (&self.tables[index], self.tables[index].fields.first()?);
        Some(self.find(table.db, key).expect("a scheduled hash exists"))
    }

    /// Forgets the value at `entry_ref`, which is about to be removed or overwritten.
    #[inline]
    pub(super) fn unschedule_fields(&mut self, entry_ref: EntryRef) {
        if !self.tables[entry_ref.table()].fields.is_empty()
            && matches!(self.entry(entry_ref).value(), Value::Object(Object::Hash(_)))
        {
            self.reschedule(entry_ref, None);
        }
    }

    fn reschedule(&mut self, entry_ref: EntryRef, deadline: Option<Deadline>) {
        let table = self.tables.get_mut(entry_ref.table());
        let key = table.entry(entry_ref.slot_ref()).key();
        if table.fields.get(key) != deadline {
            let key = key.to_vec();
            table.fields.set(&key, deadline);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::{Lifetime, Limits};
    use crate::{Hash, Item};

    const DB: DbIndex = DbIndex(0);
    const OTHER: DbIndex = DbIndex(1);

    fn insert_hash(store: &mut Store, key: &[u8], deadline: i64) -> EntryRef {
        let mut hash = Hash::default();
        hash.insert(
            Item::of(b"f"),
            Item::of(b"v"),
            Lifetime::Forever,
            Limits { entries: 1, value_bytes: 1 },
        );
        hash.set_deadline(Item::of(b"f"), Some(Deadline(deadline)));
        store.insert(DB, key, hash.into(), None)
    }

    #[test]
    fn the_schedule_follows_its_hashes() {
        let mut store = Store::new(2, 1);
        insert_hash(&mut store, b"late", 30);
        let soon = insert_hash(&mut store, b"soon", 10);
        assert_eq!(store.earliest_deadline(), Some(Deadline(10)));
        assert_eq!(
            (store.next_expired_fields(10), store.next_expired_fields(11)),
            (None, Some(soon))
        );

        store.remove(soon);
        let overwritten = insert_hash(&mut store, b"overwritten", 20);
        store.replace_string(overwritten, b"text", None);
        assert_eq!(store.hashes_with_deadlines(DB), 1);

        store.swap(DB, OTHER);
        assert_eq!(store.next_expired_fields(31), store.find(OTHER, b"late"));
        assert_eq!(store.earliest_deadline(), Some(Deadline(30)));
        store.flush(OTHER);
        assert_eq!(store.earliest_deadline(), None);
    }
}
