//! Whole databases, over the shards that are held: counting, walking, emptying and swapping them.

use std::collections::BTreeSet;

use darter_store::{DbIndex, Entry, Garbage, Store};

use super::{ChangeKind, Found, Keyspace, OnExpired};
use crate::{ShardId, ShardSet};

/// SCAN's cursor is a store's cursor times this, plus the number of the store's shard. It stays
/// below 2^53, so clients that keep it in a double lose nothing.
pub const CURSOR_SHARDS: u64 = ShardId::MAX_COUNT as u64;

/// How many times to pick again after an expired key that may not be deleted. There has to be a
/// limit, since every key may have expired.
const MAX_HIDDEN_PICKS: usize = 100;

impl Keyspace<'_> {
    /// How many keys there are, counting those that have expired.
    pub fn key_count(&self) -> usize {
        self.shards().iter().map(|shard| self.store(shard).len(self.context.db)).sum()
    }

    /// The databases that have keys.
    pub fn databases_in_use(&self) -> BTreeSet<DbIndex> {
        Store::databases_in_use(self.shards().iter().map(|shard| self.store(shard)))
    }

    /// Visits about `count` live keys and returns the next cursor, which is zero at the end. A walk
    /// begins at the first shard that is held, and a call stops at one that is not.
    pub fn scan(&mut self, cursor: u64, mut count: usize, mut visit: impl FnMut(Entry)) -> u64 {
        let (mut shard, mut cursor) = ((cursor % CURSOR_SHARDS) as usize, cursor / CURSOR_SHARDS);
        if (shard, cursor) == (0, 0) {
            shard = self.shards().iter().next().map_or(0, ShardId::index);
        }
        let mut expired = Vec::new();
        while self.stores.get(shard).is_some_and(Option::is_some) && count > 0 {
            cursor =
                self.store(ShardId::new(shard)).scan(self.context.db, cursor, count, |entry| {
                    count = count.saturating_sub(1);
                    if self.is_expired(entry) {
                        expired.push(entry.key().to_vec())
                    } else {
                        visit(entry)
                    }
                });
            if cursor != 0 {
                break;
            }
            shard += 1;
        }
        for key in expired {
            self.live(&key, self.context.on_expired);
        }
        if shard < self.stores.len() { cursor * CURSOR_SHARDS + shard as u64 } else { 0 }
    }

    /// A live key, each as likely as any other.
    pub fn random_key(&mut self) -> Option<Found> {
        let mut hidden = 0;
        loop {
            let found = self.pick()?;
            if !self.is_expired(self.entry(found)) || hidden == MAX_HIDDEN_PICKS {
                return Some(found);
            }
            match self.context.on_expired {
                OnExpired::Delete => self.expire(&Vec::from(self.entry(found).key()), found),
                _ => hidden += 1,
            }
        }
    }

    /// Empties the selected database.
    pub fn flush(&mut self) {
        let db = self.context.db;
        self.discard(|store| store.flush(db));
        self.record(b"", ChangeKind::Flushed);
    }

    /// Empties every database. A change is recorded for the selected one and any that had keys.
    pub fn flush_all(&mut self) {
        let mut databases = self.databases_in_use();
        databases.insert(self.context.db);
        for db in databases {
            self.select(db).record(b"", ChangeKind::Flushed);
        }
        self.discard(Store::flush_all);
    }

    /// Trades the selected database's keys for those of `other`.
    pub fn swap(&mut self, other: DbIndex) {
        let db = self.context.db;
        self.count_write();
        if other != db {
            self.shards().iter().for_each(|shard| self.store_mut(shard).swap(db, other));
            self.record(b"", ChangeKind::Swapped(other));
        }
    }

    fn discard(&mut self, flush: impl Fn(&mut Store) -> Garbage) {
        // A flush is logged even if there was nothing here: a writable replica may have more.
        self.count_write();
        for shard in self.shards().iter() {
            let garbage = flush(self.store_mut(shard));
            self.effects.tally.writes += garbage.keys() as u64;
            if garbage.keys() > 0 {
                self.effects.garbage.push(Box::new(garbage));
                self.effects.garbage_bytes = None;
            }
        }
    }

    fn pick(&mut self) -> Option<Found> {
        let (db, mut rng) = (self.context.db, self.rng());
        let mut rank = rng.usize(..=self.key_count().checked_sub(1)?);
        for shard in self.shards().iter() {
            match rank.checked_sub(self.store(shard).len(db)) {
                Some(rest) => rank = rest,
                None => {
                    return Some(Found {
                        shard,
                        entry_ref: self.store(shard).random(db, &mut rng)?,
                    });
                }
            }
        }
        None
    }

    fn shards(&self) -> ShardSet {
        let held = self.stores.iter().enumerate().filter(|(_, store)| store.is_some());
        held.map(|(index, _)| ShardId::new(index)).collect()
    }
}
