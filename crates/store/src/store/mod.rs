//! One shard's databases, as raw storage: it reads no clock and expires nothing by itself.

mod candidates;
mod databases;
mod directory;
mod eviction;
mod expiry;
mod fields;
mod memory;
mod snapshot;
mod tables;
mod usage;
mod write;

use std::num::NonZero;

use candidates::Candidates;
pub use databases::Garbage;
use directory::Directory;
pub use eviction::{EvictionOrder, EvictionPolicy};
use fastrand::Rng;
use memory::PoolCompaction;
use snapshot::Snapshot;
pub use snapshot::SnapshotSink;
use tables::Tables;

use crate::adaptive::Adaptive;
use crate::table::{KeyHash, KeyHasher, Scope, SlotRef, Table};
use crate::{DbIndex, Entry, UsageMode};

/// Where a key is, until the store next gains or loses a key, swaps or flushes. After that, using
/// it may panic or reach another key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntryRef(NonZero<u64>);

/// It is one word with a niche, so that it travels in a register. Assembled from fields in memory,
/// it stalled every lookup.
impl EntryRef {
    #[inline]
    fn new(table: u32, slot_ref: SlotRef) -> EntryRef {
        EntryRef(NonZero::<u64>::MIN | (u64::from(table) << SlotRef::BITS | slot_ref.bits()) << 1)
    }

    #[inline]
    fn table(self) -> usize {
        (self.0.get() >> (SlotRef::BITS + 1)) as usize
    }

    #[inline]
    fn slot_ref(self) -> SlotRef {
        SlotRef::from_bits(self.0.get() >> 1)
    }
}

pub struct Store {
    hasher: KeyHasher,
    tables: Tables,
    /// For each database, an index into `tables` or `NO_TABLE`.
    table_of: Directory,
    usage_mode: UsageMode,
    /// The latest time that the store has been told, for the usage of new keys.
    now_ms: i64,
    rng: Rng,
    candidates: Candidates,
    adaptive: Adaptive,
    compaction: PoolCompaction,
    snapshot: Option<Snapshot>,
}

impl Store {
    pub fn new(databases: usize, seed: u64) -> Store {
        Store {
            hasher: KeyHasher::new(seed),
            tables: Tables::default(),
            table_of: Directory::new(databases),
            usage_mode: UsageMode::default(),
            now_ms: 0,
            // Inverted so that the choices of LFU counters do not replay the hasher's keys.
            rng: Rng::with_seed(!seed),
            candidates: Candidates::default(),
            adaptive: Adaptive::default(),
            compaction: PoolCompaction::default(),
            snapshot: None,
        }
    }

    /// The same for all stores made with one seed.
    #[inline(always)]
    pub fn hash(&self, key: &[u8]) -> u64 {
        self.hasher.hash(key).0
    }

    /// Prefetches a key's bucket. This is the first of two passes over a batch of keys, which make
    /// their cache misses overlap.
    #[inline]
    pub fn prefetch_slot(&self, db: DbIndex, hash: u64) {
        if let Some(table) = self.table(db) {
            table.prefetch_slot(KeyHash(hash));
        }
    }

    /// The second pass, which prefetches the key's entry. It returns where the key probably is, for
    /// [`Store::confirm`].
    #[inline]
    pub fn prefetch_entry(&self, db: DbIndex, hash: u64) -> Option<SlotRef> {
        self.table(db)?.prefetch_entry(KeyHash(hash))
    }

    /// Finds `key` if it is at `slot_ref`, which may be stale or from another store.
    #[inline(always)]
    pub fn confirm(
        &self,
        db: DbIndex,
        slot_ref: SlotRef,
        key: &[u8],
    ) -> Option<(EntryRef, Entry<'_>)> {
        self.table(db)?.confirm(slot_ref, key).map(|entry| (self.entry_ref(db, slot_ref), entry))
    }

    #[inline(always)]
    pub fn find(&self, db: DbIndex, key: &[u8]) -> Option<EntryRef> {
        Some(self.entry_ref(db, self.table(db)?.find(self.hasher.hash(key), key)?))
    }

    #[inline(always)]
    pub fn entry(&self, entry_ref: EntryRef) -> Entry<'_> {
        self.tables[entry_ref.table()].entry(entry_ref.slot_ref())
    }

    pub fn db_of(&self, entry_ref: EntryRef) -> DbIndex {
        self.tables[entry_ref.table()].db
    }

    /// Visits about `count` keys and returns the next cursor, which is below 2^39. A scan starts
    /// and ends at zero, and sees exactly once every key that is there throughout.
    pub fn scan(
        &self,
        db: DbIndex,
        cursor: u64,
        count: usize,
        visit: impl FnMut(Entry<'_>),
    ) -> u64 {
        self.table(db).map_or(0, |table| table.scan(cursor, count, visit))
    }

    /// Every key is equally likely.
    pub fn random(&self, db: DbIndex, rng: &mut Rng) -> Option<EntryRef> {
        Some(self.entry_ref(db, self.table(db)?.random(Scope::All, rng)?))
    }

    #[inline]
    fn table(&self, db: DbIndex) -> Option<&Table> {
        self.tables.get(self.table_of.get(db) as usize)
    }

    #[inline]
    fn entry_ref(&self, db: DbIndex, slot_ref: SlotRef) -> EntryRef {
        EntryRef::new(self.table_of.get(db), slot_ref)
    }
}

#[cfg(test)]
mod tests;
