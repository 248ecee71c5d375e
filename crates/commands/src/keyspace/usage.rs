//! How much a key is used, and how much memory it uses.

use darter_store::{EntryRef, Usage};

use super::write::LAZYFREE_BYTES;
use super::{ChangeKind, Event, Found, Keyspace};
use crate::ShardId;

impl Keyspace<'_> {
    /// Records a use of the key, even under CLIENT NO-TOUCH.
    #[inline]
    pub fn touch(&mut self, found: Found) {
        let now = self.context.expiry_clock;
        self.store_mut(found.shard).touch(found.entry_ref, now);
    }

    pub fn set_usage(&mut self, found: Found, usage: Usage) {
        self.store_mut(found.shard).set_usage(found.entry_ref, usage);
    }

    /// Evicts a key from any database, and reports and logs that. Only a huge value is freed
    /// on another thread, which could not keep up with every core's evictions.
    pub fn evict(&mut self, key: &[u8], shard: ShardId, entry_ref: EntryRef) {
        let db = self.store(shard).db_of(entry_ref);
        let object = self.store_mut(shard).remove(entry_ref);
        if let Some(huge) = object.filter(|it| it.heap_bytes() > LAZYFREE_BYTES) {
            self.free(huge);
        }
        self.effects.tally.evicted_keys += 1;
        self.effects.journal.append_removal(db, [b"DEL", key]);
        self.select(db).record(key, ChangeKind::Modified(Event::EVICTED));
    }

    /// What MEMORY USAGE answers: an estimate, in bytes and in constant time.
    pub fn memory_usage(&self, key: &[u8]) -> Option<usize> {
        self.peek(key).map(|found| self.entry(found).bytes())
    }
}
