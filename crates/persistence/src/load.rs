//! Loads a snapshot into fresh stores, which replace the server's only once all of it is good.

use darter_base::{Cached, Platform};
use darter_commands::{rdb_limits, restored_usage, shard_of, usage_mode};
use darter_config::Settings;
use darter_rdb::{Batch, Cause, Extras, Key, Limits, Loaded};
use darter_store::{DbIndex, Store};

/// How many keys have their slots prefetched together.
const PREFETCHED_KEYS: usize = 16;

/// The bytes that the shortest DEL takes in a replication stream.
const MIN_DEL_BYTES: usize = 19;

/// What becomes of keys whose deadline has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExpiredKeys {
    Skip,
    /// They are kept, since a write log follows and says when to delete them.
    Keep,
}

/// Builds one shard's store, on any thread.
pub struct ShardLoader {
    pub store: Store,
    settings: Cached<Settings>,
    limits: Limits,
    if_expired: ExpiredKeys,
    now: i64,
    pub loaded: u64,
    pub expired: u64,
    /// The first keys skipped as expired: as many as could have their DELs in the replication
    /// backlog.
    expired_keys: Vec<(DbIndex, Box<[u8]>)>,
}

impl ShardLoader {
    pub fn new(
        settings: Cached<Settings>,
        if_expired: ExpiredKeys,
        platform: &dyn Platform,
    ) -> Self {
        let (now, mut seed) = (platform.now_ms(), [0; 8]);
        platform.fill_random(&mut seed);
        let mut store = Store::new(settings.databases, u64::from_le_bytes(seed));
        store.set_time(now);
        store.set_usage_mode(usage_mode(&settings));
        let limits = rdb_limits(&settings);
        let expired_keys = Vec::new();
        ShardLoader {
            store,
            settings,
            limits,
            if_expired,
            now,
            loaded: 0,
            expired: 0,
            expired_keys,
        }
    }

    /// Adds those keys of the batch whose indexes are given.
    pub fn add(&mut self, batch: &Batch, indexes: &[usize]) -> darter_rdb::Result {
        for window in indexes.chunks(PREFETCHED_KEYS) {
            let keys = window.iter().map(|index| &batch.keys[*index]);
            for key in keys.clone().filter(|key| key.db.index() < self.store.databases()) {
                self.store.prefetch_slot(key.db, self.store.hash(batch.name(key)));
            }
            keys.into_iter().try_for_each(|key| self.add_key(batch, key))?;
        }
        Ok(())
    }

    fn add_key(&mut self, batch: &Batch, key: &Key) -> darter_rdb::Result {
        let name = batch.name(key);
        let fault = |cause| darter_rdb::Error { offset: batch.offset(key), cause };
        if key.db.index() >= self.store.databases() {
            return Err(fault(Cause::Database(key.db.0)));
        }
        if self.if_expired == ExpiredKeys::Skip
            && key.deadline.is_some_and(|at| at.has_passed(self.now))
        {
            self.expired += 1;
            if self.expired_keys.len() <= self.settings.repl_backlog_size / MIN_DEL_BYTES {
                self.expired_keys.push((key.db, name.into()));
            }
            return Ok(());
        }
        if self.store.find(key.db, name).is_some() {
            return Err(fault(Cause::DuplicateKey(name.into())));
        }
        let place = match batch.decode(key, &self.limits) {
            Ok(Loaded::String(text)) => self.store.insert_string(key.db, name, &text, key.deadline),
            Ok(Loaded::Collection(object)) => self.store.insert(key.db, name, object, key.deadline),
            // Old releases of Redis could save empty collections.
            Err(darter_rdb::Error { cause: Cause::Empty, .. }) => return Ok(()),
            Err(error) => return Err(error),
        };
        if let Some(saved) = key.usage {
            let (entry, mode) = (self.store.entry(place), usage_mode(&self.settings));
            self.store.set_usage(place, restored_usage(saved, entry, mode, self.now));
        }
        self.loaded += 1;
        Ok(())
    }
}

/// All that a snapshot held.
pub struct Dataset {
    /// In the order of their shards.
    pub shards: Vec<ShardLoader>,
    pub extras: Extras,
}

impl Dataset {
    /// The keys that were skipped as expired, or `None` if there were too many to keep.
    pub fn take_expired_keys(&mut self) -> Option<Vec<(DbIndex, Box<[u8]>)>> {
        let is_whole = self.shards.iter().all(|it| it.expired_keys.len() as u64 == it.expired);
        let keys = self.shards.iter_mut().flat_map(|it| std::mem::take(&mut it.expired_keys));
        is_whole.then(|| keys.collect())
    }
}

/// For each shard, the indexes of its keys in the batch.
pub fn split_by_shard(batch: &Batch, shard_count: usize) -> Vec<Vec<usize>> {
    let mut shares = vec![Vec::new(); shard_count];
    for (index, key) in batch.keys.iter().enumerate() {
        shares[shard_of(batch.name(key), shard_count).index()].push(index);
    }
    shares
}
