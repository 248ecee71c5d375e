//! Changing keys, and reporting the changes.
//!
//! Changing a value reports nothing by itself. A command follows it with [`Keyspace::changed`], the
//! one place that feeds WATCH, blocked clients, notifications, client caches and the write log.

use std::iter::once;
use std::ops::Range;

use darter_resp::MIN_SHARED_BYTES;
use darter_resp::number::Digits;
use darter_store::{Collection, Deadline, Kind, Object, Removed, Store, Value};

use super::{ChangeKind, Event, Found, Keyspace};
use crate::{Error, Result, ShardId};

/// A value with more elements than this is freed on a background thread; a smaller one takes less
/// time to free than to hand over.
const LAZYFREE_THRESHOLD: usize = 1024;

/// So is a value of more bytes than this, however few its elements.
pub(super) const LAZYFREE_BYTES: usize = 8 << 20;

impl Keyspace<'_> {
    #[inline]
    pub fn collection_at_mut<T: Collection>(&mut self, found: Found) -> Result<&mut T> {
        let object = self.store_mut(found.shard).object_mut(found.entry_ref);
        let Some(collection) = object.and_then(T::of_mut) else { return Err(Error::WrongType) };
        Ok(collection)
    }

    #[inline]
    pub fn write<T: Collection>(&mut self, key: &[u8]) -> Result<Option<&mut T>> {
        self.find_to_write(key).map(|found| self.collection_at_mut(found)).transpose()
    }

    /// Creates an empty collection if the key is missing. The caller must not leave it empty.
    #[inline]
    pub fn write_or_create<T: Collection + Default>(&mut self, key: &[u8]) -> Result<&mut T> {
        let found = match self.find_to_write(key) {
            Some(found) => found,
            None => self.insert(key, T::default().into(), None),
        };
        self.collection_at_mut(found)
    }

    /// Stores a string under `key`, for which [`Keyspace::find_to_write`] just gave `old`.
    #[inline]
    pub fn put_string(
        &mut self,
        key: &[u8],
        old: Option<Found>,
        value: &[u8],
        deadline: Option<Deadline>,
    ) -> Found {
        if value.len() > MIN_SHARED_BYTES {
            let value = Object::String(self.effects.journal.keep(value));
            return self.put_over(key, old, value, deadline);
        }
        let Some(found) = old else {
            let (shard, db) = (self.shard_of(key), self.context.db);
            let entry_ref = self.store_for_insert(shard).insert_string(db, key, value, deadline);
            return self.created(key, Found { shard, entry_ref });
        };
        let displaced =
            self.store_mut(found.shard).replace_string(found.entry_ref, value, deadline);
        self.overwritten(key, displaced, Kind::String);
        found
    }

    /// Stores a value under `key`, in place of whatever is there, whose record of use it inherits.
    pub fn put(
        &mut self,
        key: &[u8],
        value: impl Into<Object>,
        deadline: Option<Deadline>,
    ) -> Found {
        let old = self.find_to_write(key);
        self.put_over(key, old, value.into(), deadline)
    }

    #[inline(never)]
    fn put_over(
        &mut self,
        key: &[u8],
        old: Option<Found>,
        value: Object,
        deadline: Option<Deadline>,
    ) -> Found {
        let Some(old) = old else { return self.insert(key, value, deadline) };
        let (db, usage) = (self.context.db, self.entry(old).usage());
        let displaced = self.store_mut(old.shard).remove(old.entry_ref);
        self.overwritten(key, displaced, value.kind());
        let entry_ref = self.store_for_insert(old.shard).insert(db, key, value, deadline);
        let found = Found { entry_ref, ..old };
        self.set_usage(found, usage);
        found
    }

    /// Gives an existing string a new value and leaves its deadline, as INCR does.
    #[inline]
    pub fn update_string(&mut self, found: Found, value: &[u8]) {
        let deadline = self.entry(found).deadline();
        self.store_mut(found.shard).replace_string(found.entry_ref, value, deadline);
    }

    /// Changes an existing string in place, after padding it with zeros to `min_len`.
    pub fn edit_string<R>(
        &mut self,
        found: Found,
        min_len: usize,
        edit: impl FnOnce(&mut [u8]) -> R,
    ) -> R {
        self.store_mut(found.shard).edit_string(found.entry_ref, min_len, once(0..usize::MAX), edit)
    }

    /// Like [`Keyspace::edit_string`] with the end of `ranges`, for an `edit` that changes no byte
    /// outside them. A snapshot of a long string then has only those to copy.
    pub fn edit_string_ranges<R>(
        &mut self,
        found: Found,
        ranges: impl Iterator<Item = Range<usize>> + Clone,
        edit: impl FnOnce(&mut [u8]) -> R,
    ) -> R {
        let min_len = ranges.clone().map(|range| range.end).max().unwrap_or(0);
        self.store_mut(found.shard).edit_string(found.entry_ref, min_len, ranges, edit)
    }

    pub fn set_deadline(&mut self, found: Found, deadline: Option<Deadline>) {
        self.store_mut(found.shard).set_deadline(found.entry_ref, deadline);
    }

    /// Gives a key a deadline as EXPIRE does, and reports the change. One in the past deletes the
    /// key.
    pub fn expire_at(&mut self, key: &[u8], found: Found, deadline: Deadline) {
        if self.is_past(deadline) {
            self.remove_at(found);
            self.changed(key, Event::DEL);
            return self.replay_as([b"DEL", key]);
        }
        let at = deadline.0.max(0);
        self.set_deadline(found, Some(Deadline(at)));
        self.changed(key, Event::EXPIRE);
        self.replay_as([b"PEXPIREAT", key, &Digits::int(at)]);
    }

    /// Takes a key's deadline away as PERSIST does, and returns whether it had one.
    pub fn persist(&mut self, key: &[u8], found: Found) -> bool {
        let had_deadline = self.entry(found).deadline().is_some();
        if had_deadline {
            self.set_deadline(found, None);
            self.changed(key, Event::PERSIST);
            self.replay_as([b"PERSIST", key]);
        }
        had_deadline
    }

    /// Removes a key and frees its value.
    pub fn remove_at(&mut self, found: Found) {
        if let Some(object) = self.store_mut(found.shard).remove(found.entry_ref) {
            self.free(object);
        }
    }

    /// Removes a key and returns its value.
    pub fn take_at(&mut self, found: Found) -> Object {
        let value = self.entry(found).value();
        let short = matches!(value, Value::Inline(_)).then(|| value.to_object());
        let object = self.store_mut(found.shard).remove(found.entry_ref);
        object.or(short).expect("a value is inline or an object")
    }

    /// Deletes a key as DEL does, reports the change, and returns whether it existed.
    pub fn delete(&mut self, key: &[u8]) -> bool {
        let Some(found) = self.find_to_write(key) else { return false };
        self.remove_at(found);
        self.changed(key, Event::DEL);
        true
    }

    /// Frees a value without stalling the core.
    pub fn free(&mut self, object: Object) {
        if object.elements() > LAZYFREE_THRESHOLD || object.heap_bytes() > LAZYFREE_BYTES {
            self.free_removed(Some(Removed::of(object.heap_bytes(), object)));
        }
    }

    /// Frees what has been cut off a collection, without stalling the core.
    #[inline]
    pub fn free_removed(&mut self, removed: Option<Removed>) {
        if let Some(Removed { heap_bytes, blocks }) = removed {
            self.effects.garbage_bytes = self.effects.garbage_bytes.map(|bytes| bytes + heap_bytes);
            self.effects.garbage.push(blocks);
        }
    }

    /// Reports that the value of `key` changed. The command goes into the write log as it was sent,
    /// unless it calls [`Keyspace::replay_as`].
    #[inline]
    pub fn changed(&mut self, key: &[u8], event: Event) {
        self.count_write();
        self.also_changed(key, event);
    }

    /// As [`Keyspace::changed`], for a further effect of a write that is counted once.
    #[inline]
    pub fn also_changed(&mut self, key: &[u8], event: Event) {
        self.note_modified(key);
        self.record(key, ChangeKind::Modified(event));
    }

    /// Sends a notification without breaking a WATCH.
    #[inline]
    pub fn announce(&mut self, key: &[u8], event: Event) {
        self.record(key, ChangeKind::Announced(event));
    }

    /// Announces that a value of type `new` took the place of one of type `old`.
    #[inline]
    pub fn announce_overwrite(&mut self, key: &[u8], old: Kind, new: Kind) {
        self.announce(key, Event::OVERWRITTEN);
        if old != new {
            self.announce(key, Event::TYPE_CHANGED);
        }
    }

    /// Reports a change that neither WATCH nor any listener sees, as that of a stream's groups.
    pub fn changed_unwatched(&mut self, key: &[u8]) {
        self.count_write();
        self.note_modified(key);
    }

    /// Marks the command as one for the write log.
    #[inline]
    pub(super) fn count_write(&mut self) {
        self.effects.tally.writes += 1;
    }

    /// Whether there is a write log, so that [`Keyspace::replay_as`] is worth preparing for.
    #[inline]
    pub fn is_logging(&self) -> bool {
        self.effects.journal.enabled
    }

    /// Logs `command` in place of the running one, whose effect depends on the time, on chance or
    /// on blocking. Each call adds one more.
    pub fn replay_as(&mut self, command: impl IntoIterator<Item: AsRef<[u8]>>) {
        self.effects.journal.is_rewritten = self.effects.journal.enabled;
        self.effects.journal.append(self.context.db, command);
    }

    /// As [`Keyspace::replay_as`], for a `command` that builds what is about to replace `key`.
    pub fn replay_as_new(&mut self, key: &[u8], command: impl IntoIterator<Item: AsRef<[u8]>>) {
        // If the old value has expired, the DEL for that must not come after the new one.
        self.find_to_write(key);
        self.replay_as([b"DEL", key]);
        self.replay_as(command);
    }

    #[inline]
    pub(super) fn record(&mut self, key: &[u8], kind: ChangeKind) {
        if self.effects.recording {
            self.effects.changes.push(self.context.db, key, kind);
        }
    }

    fn insert(&mut self, key: &[u8], value: Object, deadline: Option<Deadline>) -> Found {
        let (shard, db) = (self.shard_of(key), self.context.db);
        let entry_ref = self.store_for_insert(shard).insert(db, key, value, deadline);
        self.created(key, Found { shard, entry_ref })
    }

    /// A store stamps a new key's usage with the time it was last told.
    #[inline]
    fn store_for_insert(&mut self, shard: ShardId) -> &mut Store {
        let now = self.context.expiry_clock;
        let store = self.store_mut(shard);
        store.set_time(now);
        store
    }

    #[inline]
    fn created(&mut self, key: &[u8], found: Found) -> Found {
        self.announce(key, Event::NEW);
        found
    }

    #[inline]
    fn overwritten(&mut self, key: &[u8], displaced: Option<Object>, kind: Kind) {
        self.announce_overwrite(key, displaced.as_ref().map_or(Kind::String, Object::kind), kind);
        if let Some(object) = displaced {
            self.free(object);
        }
    }
}
