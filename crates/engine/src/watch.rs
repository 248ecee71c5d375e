//! WATCH: a flag for each watching client, which the shards of its keys raise.
//!
//! Shards hold the flag weakly, so a client stops watching by dropping it, with no message.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use ahash::{HashMap, HashSet};
use darter_commands::ShardSet;
use darter_commands::keyspace::Event;
use darter_store::DbIndex;

use crate::call::Call;

/// The bytes that a watched key takes besides the copies of its name.
const KEY_OVERHEAD: usize = 192;

/// One client's watched keys.
#[derive(Default)]
pub struct Watch {
    broken: Arc<AtomicBool>,
    keys: HashSet<(DbIndex, Box<[u8]>)>,
    /// Those of them that existed, and so can expire.
    live_keys: Vec<(DbIndex, Box<[u8]>)>,
    pub shards: ShardSet,
    /// About how many bytes they take, here and in the shards.
    pub bytes: usize,
}

impl Watch {
    pub fn key_count(&self) -> usize {
        self.keys.len()
    }
}

struct Watcher {
    db: DbIndex,
    existed: bool,
    broken: Weak<AtomicBool>,
}

impl Watcher {
    fn is_watching(&self) -> bool {
        self.broken.strong_count() > 0
    }

    fn break_watch(&self) {
        self.broken.upgrade().inspect(|broken| broken.store(true, Ordering::Relaxed));
    }
}

/// One shard's watched keys.
#[derive(Default)]
pub struct Watchers(HashMap<Box<[u8]>, Vec<Watcher>>);

impl Watchers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn key_count(&self) -> usize {
        self.0.values().filter(|watchers| watchers.iter().any(Watcher::is_watching)).count()
    }

    pub fn modified(&mut self, db: DbIndex, key: &[u8], event: Event) {
        let Some(watchers) = self.0.get_mut(key) else { return };
        // Reclaiming a key that had expired before the WATCH changes nothing for the watcher.
        let is_affected = |it: &mut Watcher| it.db == db && (it.existed || event != Event::EXPIRED);
        watchers.extract_if(.., is_affected).for_each(|watcher| watcher.break_watch());
        if watchers.is_empty() {
            self.0.remove(key);
        }
    }

    /// Forgets the clients that have stopped watching.
    pub fn sweep(&mut self) {
        self.0.retain(|_, watchers| {
            watchers.retain(Watcher::is_watching);
            !watchers.is_empty()
        });
        self.0.shrink_to(2 * self.0.len());
    }
}

impl Call<'_> {
    pub fn watch(&mut self, watch: &mut Watch, key: &[u8]) {
        let db = self.caller.db;
        if !watch.keys.insert((db, key.into())) {
            return;
        }
        watch.bytes += 3 * key.len() + KEY_OVERHEAD;
        let existed = self.exists(db, key);
        watch.live_keys.extend(existed.then(|| (db, key.into())));
        watch.shards |= self.core.server.shard_of(key);
        let watchers = self.held.audience_of(key).watchers.0.entry(key.into()).or_default();
        watchers.retain(Watcher::is_watching);
        watchers.push(Watcher { db, existed, broken: Arc::downgrade(&watch.broken) });
    }

    /// Whether a watched key has changed or expired. The watch's shards must be held.
    pub fn is_broken(&mut self, watch: &Watch) -> bool {
        watch.broken.load(Ordering::Relaxed)
            || watch.live_keys.iter().any(|(db, key)| !self.exists(*db, key))
    }

    /// After a flush or a swap: breaks the watches on keys that existed before it or exist now.
    pub fn break_watches(&mut self, db: DbIndex) {
        for shard in self.held.shards().iter() {
            let watchers = std::mem::take(&mut self.held.audience(shard).watchers);
            for (key, watchers) in &watchers.0 {
                let exists = self.exists(db, key);
                let affected = watchers.iter().filter(|it| it.db == db && (it.existed || exists));
                affected.for_each(Watcher::break_watch);
            }
            self.held.audience(shard).watchers = watchers;
        }
    }

    fn exists(&mut self, db: DbIndex, key: &[u8]) -> bool {
        self.keyspace().select(db).peek(key).is_some()
    }
}
