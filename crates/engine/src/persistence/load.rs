//! Loads a snapshot into fresh stores, which replace the server's only once all of it is good.

use std::mem;
use std::sync::mpsc::Receiver;

use darter_commands::keyspace::Overdue;
use darter_commands::{ShardId, rdb_limits, restored_usage};
use darter_config::Settings;
use darter_rdb::{Batch, Cause, Checksum, Extras, Key, Limits, Loaded};
use darter_store::{DbIndex, Store};

use super::Naming;
use crate::Server;
use crate::prelude::*;
use crate::published::Snapshot;
use crate::scripting::Merge;

/// How many keys have their slots fetched toward the cache together.
const PREFETCHED_KEYS: usize = 16;

/// The fact by which a base says that the log after it has [`Naming::Renamed`].
const RENAMED: &str = "darter-renamed";

/// The bytes that the shortest DEL takes in a replication stream.
const MIN_DEL_BYTES: usize = 19;

/// What becomes of keys whose deadline has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stale {
    Skip,
    /// A write log follows, and says when to delete them.
    Keep,
}

pub(super) fn checksum(settings: &Settings) -> Checksum {
    if settings.rdbchecksum { Checksum::On } else { Checksum::Off }
}

/// Builds one shard's store, on any thread.
pub struct ShardLoader {
    store: Store,
    settings: Snapshot<Settings>,
    limits: Limits,
    stale: Stale,
    now: i64,
    loaded: u64,
    expired: u64,
    /// The first of those, as many as could have their DELs in the replication backlog.
    expired_keys: Vec<(DbIndex, Box<[u8]>)>,
}

impl ShardLoader {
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
        let (name, fault) =
            (batch.name(key), |cause| darter_rdb::Error { offset: batch.offset(key), cause });
        if key.db.index() >= self.store.databases() {
            return Err(fault(Cause::Database(key.db.0)));
        }
        if self.stale == Stale::Skip && key.deadline.is_some_and(|at| at.has_passed(self.now)) {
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
            // Old releases of Redis could leave these behind.
            Err(darter_rdb::Error { cause: Cause::Empty, .. }) => return Ok(()),
            Err(error) => return Err(error),
        };
        if let Some(usage) = key.usage.and_then(|it| restored_usage(it, &self.settings, self.now)) {
            self.store.set_usage(place, usage);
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

impl Server {
    pub fn snapshot_checksum(&self) -> Checksum {
        checksum(&self.settings())
    }

    /// What the base of an append-only file has to say of the commands that follow it.
    pub fn naming_facts(&self) -> Vec<(Vec<u8>, Vec<u8>)> {
        Vec::from_iter(self.renames.reuse_a_name().then(|| (RENAMED.into(), "1".into())))
    }

    /// How to read the commands that follow a base. Only Darter writes a base without any facts.
    pub fn naming_after(&self, base: &Extras) -> Naming {
        let has = |fact: &str| base.aux.iter().any(|(name, _)| name == fact.as_bytes());
        let is_darters = base.aux.is_empty() || has("darter-ver");
        if is_darters && !has(RENAMED) && self.renames.reuse_a_name() {
            Naming::Original
        } else {
            Naming::Renamed
        }
    }

    pub fn shard_loader(&self, stale: Stale) -> ShardLoader {
        let (settings, now, mut seed) = (self.settings(), self.now_ms(), [0; 8]);
        self.platform.fill_random(&mut seed);
        let mut store = Store::new(settings.databases, u64::from_le_bytes(seed));
        store.set_time(now);
        store.set_usage_mode(crate::memory::usage_mode(&settings));
        let limits = rdb_limits(&settings);
        let expired_keys = Vec::new();
        ShardLoader { store, settings, limits, stale, now, loaded: 0, expired: 0, expired_keys }
    }

    /// For each shard, the indexes of its keys in the batch.
    pub fn share_out(&self, batch: &Batch) -> Vec<Vec<usize>> {
        let mut shares = vec![Vec::new(); self.shard_count()];
        for (index, key) in batch.keys.iter().enumerate() {
            shares[ShardId::of(batch.name(key), self.shard_count()).index()].push(index);
        }
        shares
    }

    /// Replaces all data and functions, or nothing if a library does not compile. The write log
    /// does not hear of it.
    pub fn install(&self, dataset: Dataset) -> Receiver<Result<(), String>> {
        self.errand(|call| call.install(dataset).map_err(|error| error.to_string()))
    }
}

impl Call<'_> {
    pub(crate) fn install(&mut self, dataset: Dataset) -> Result {
        // Libraries that were stored are held to none of the limits on clients.
        let overdue = mem::replace(&mut self.overdue, Overdue::Keep);
        let restored = self.restore_libraries(&dataset.extras.functions, Merge::Flush);
        self.overdue = overdue;
        restored?;
        self.core.server.update_persistence(|status| {
            status.keys_loaded = dataset.shards.iter().map(|shard| shard.loaded).sum();
            status.keys_expired = dataset.shards.iter().map(|shard| shard.expired).sum();
        });
        self.keyspace().flush_all();
        self.spread_changes();
        for (store, loader) in self.held.stores.iter_mut().flatten().zip(dataset.shards) {
            store.adopt(loader.store);
        }
        if self.core.effects.recording {
            self.keyspace().databases_in_use().into_iter().for_each(|db| self.stir_all(db));
        }
        Ok(())
    }
}
