//! How much a key is used, and how much memory it uses.

use darter_config::{MaxmemoryPolicy, Settings};
use darter_rdb::SavedUsage;
use darter_store::{Entry, EntryRef, Lfu, Usage, UsageMode};

use super::write::LAZYFREE_BYTES;
use super::{ChangeKind, Event, Found, Keyspace};
use crate::ShardId;

/// What a store has to record of each key's use for the eviction policy.
pub fn usage_mode(settings: &Settings) -> UsageMode {
    use MaxmemoryPolicy::*;
    match settings.maxmemory_policy {
        AllkeysLru | VolatileLru => UsageMode::Recency,
        AllkeysLrm | VolatileLrm => UsageMode::Modification,
        AllkeysLfu | VolatileLfu => UsageMode::Frequency(Lfu {
            log_factor: settings.lfu_log_factor,
            decay_minutes: settings.lfu_decay_time,
        }),
        AllkeysAdaptive | VolatileAdaptive => UsageMode::Adaptive,
        AllkeysRandom | VolatileRandom | VolatileTtl | Noeviction => UsageMode::Idleness,
    }
}

/// What a snapshot keeps of a key's use.
#[inline]
pub fn saved_usage(entry: Entry, mode: UsageMode, now_ms: i64) -> Option<SavedUsage> {
    match mode {
        UsageMode::Recency => Some(SavedUsage::IdleSeconds(entry.usage().idle_seconds(now_ms))),
        _ => entry.usage().count(mode, now_ms).map(SavedUsage::Frequency),
    }
}

/// The usage for a key that has just been stored. What was saved counts only if it is of the kind that
/// `mode` records.
pub fn restored_usage(saved: SavedUsage, entry: Entry, mode: UsageMode, now_ms: i64) -> Usage {
    match saved {
        SavedUsage::IdleSeconds(_) if mode.has_counts() => entry.usage(),
        SavedUsage::IdleSeconds(seconds) => Usage::idle_for(seconds, now_ms),
        SavedUsage::Frequency(count) => entry.usage().with_count(count, mode, now_ms),
    }
}

impl Keyspace<'_> {
    /// Records that the key has changed, for the LRM policies.
    #[inline]
    pub(crate) fn note_modified(&mut self, key: &[u8]) {
        if self.settings.maxmemory_policy.is_lrm() {
            self.stamp(key);
        }
    }

    #[inline(never)]
    fn stamp(&mut self, key: &[u8]) {
        if let Some(found) = self.peek(key) {
            self.set_usage(found, Usage::at(self.context.expiry_clock));
        }
    }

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
        let object = self.store_mut(shard).evict(entry_ref);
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
