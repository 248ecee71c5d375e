//! Adding, changing and removing keys.

use std::ops::Range;

use super::{DbIndex, EntryRef, Store};
use crate::entry::{MAX_INLINE_BYTES, Payload, ValueMut};
use crate::{Deadline, Object, Value};

impl Store {
    /// The key must be absent.
    #[inline]
    pub fn insert_string(
        &mut self,
        db: DbIndex,
        key: &[u8],
        value: &[u8],
        deadline: Option<Deadline>,
    ) -> EntryRef {
        self.insert_payload(db, key, Payload::string(value), deadline)
    }

    /// The key must be absent.
    pub fn insert(
        &mut self,
        db: DbIndex,
        key: &[u8],
        object: Object,
        deadline: Option<Deadline>,
    ) -> EntryRef {
        match object {
            Object::String(bytes) if bytes.len() <= MAX_INLINE_BYTES => {
                self.insert_string(db, key, &bytes, deadline)
            }
            Object::Hash(ref hash) if hash.earliest_deadline().is_some() => {
                let entry_ref = self.insert_payload(db, key, Payload::Object(object), deadline);
                self.schedule_fields(entry_ref);
                entry_ref
            }
            object => self.insert_payload(db, key, Payload::Object(object), deadline),
        }
    }

    /// Overwrites a value of any type, and returns it if it was an object. Allocates nothing if
    /// the entry stays in its size class.
    #[inline]
    pub fn replace_string(
        &mut self,
        entry_ref: EntryRef,
        value: &[u8],
        deadline: Option<Deadline>,
    ) -> Option<Object> {
        self.unschedule_fields(entry_ref);
        self.table_to_change(entry_ref).replace(
            entry_ref.slot_ref(),
            Payload::string(value),
            deadline,
        )
    }

    /// `None` for a string that is kept inline.
    #[inline]
    pub fn object_mut(&mut self, entry_ref: EntryRef) -> Option<&mut Object> {
        match self.table_to_change(entry_ref).value_mut(entry_ref.slot_ref()) {
            ValueMut::Inline(_) => None,
            ValueMut::Object(object) => Some(object),
        }
    }

    /// Pads a string with zeros to at least `min_len` bytes and lends it to `edit`, which may
    /// change only the bytes in `changed`. Growth takes amortised constant time.
    ///
    /// # Panics
    /// If the value is not a string.
    pub fn edit_string<R>(
        &mut self,
        entry_ref: EntryRef,
        min_len: usize,
        changed: impl Iterator<Item = Range<usize>>,
        edit: impl FnOnce(&mut [u8]) -> R,
    ) -> R {
        let (table, slot_ref) = (self.table_to_change(entry_ref), entry_ref.slot_ref());
        let entry = table.entry(slot_ref);
        if let Value::Inline(bytes) = entry.value() {
            if min_len > MAX_INLINE_BYTES {
                table.replace(
                    slot_ref,
                    Payload::Object(entry.value().to_object()),
                    entry.deadline(),
                );
            } else if min_len > bytes.len() {
                table.extend(slot_ref, min_len);
            }
        }
        table.mark_edited(slot_ref);
        match table.value_mut(slot_ref) {
            ValueMut::Inline(bytes) => edit(bytes),
            ValueMut::Object(Object::String(string)) => string.edit(min_len, changed, edit),
            ValueMut::Object(other) => panic!("cannot edit a {} as a string", other.kind().name()),
        }
    }

    pub fn set_deadline(&mut self, entry_ref: EntryRef, deadline: Option<Deadline>) {
        self.table_to_change(entry_ref).set_deadline(entry_ref.slot_ref(), deadline);
    }

    /// Returns the value if it is an object, which may be slow to drop.
    pub fn remove(&mut self, entry_ref: EntryRef) -> Option<Object> {
        self.unschedule_fields(entry_ref);
        self.table_to_change(entry_ref).remove(entry_ref.slot_ref())
    }

    #[inline]
    fn insert_payload(
        &mut self,
        db: DbIndex,
        key: &[u8],
        value: Payload,
        deadline: Option<Deadline>,
    ) -> EntryRef {
        let usage = self.usage_of_new_key(key);
        let slot_ref = self.table_or_new(db).insert(key, value, deadline, usage);
        self.entry_ref(db, slot_ref)
    }
}
