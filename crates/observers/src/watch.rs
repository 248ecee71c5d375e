//! WATCH: a flag for each watching client, which the shards of its keys set on a change.
//!
//! Shards hold the flag weakly, so a client stops watching by dropping it, with no message.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use ahash::{HashMap, HashSet};
use darter_commands::keyspace::Event;
use darter_sequencer::ShardSet;
use darter_store::DbIndex;

/// The bytes that a watched key takes besides the copies of its name.
const KEY_OVERHEAD: usize = 240;

/// One client's watched keys.
#[derive(Default)]
pub struct Watch {
    broken: Arc<AtomicBool>,
    keys: HashSet<(DbIndex, Box<[u8]>)>,
    /// The keys that existed at the WATCH, and so can expire.
    live_keys: Vec<(DbIndex, Box<[u8]>)>,
    counted: Vec<Arc<Counted>>,
    pub shards: ShardSet,
    /// About how many bytes they take, here and in the shards.
    pub bytes: usize,
}

impl Watch {
    pub fn key_count(&self) -> usize {
        self.keys.len()
    }

    pub fn contains(&self, db: DbIndex, key: &[u8]) -> bool {
        self.keys.contains(&(db, key.into()))
    }

    /// Whether a watched key has changed or expired.
    pub fn is_broken(&self, mut exists: impl FnMut(DbIndex, &[u8]) -> bool) -> bool {
        self.broken.load(Ordering::Relaxed)
            || self.live_keys.iter().any(|(db, key)| !exists(*db, key))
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
        if let Some(broken) = self.broken.upgrade() {
            broken.store(true, Ordering::Relaxed);
        }
    }
}

/// Counts a key as watched, for as long as a client holds this and the key has not changed.
struct Counted {
    live_keys: Arc<AtomicUsize>,
    is_counted: AtomicBool,
}

impl Counted {
    fn end(&self) {
        if self.is_counted.swap(false, Ordering::Relaxed) {
            self.live_keys.fetch_sub(1, Ordering::Relaxed);
        }
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.end();
    }
}

#[derive(Default)]
struct WatchedKey {
    watchers: Vec<Watcher>,
    counted: Weak<Counted>,
}

/// One shard's watched keys.
#[derive(Default)]
pub struct Watchers {
    keys: HashMap<Box<[u8]>, WatchedKey>,
    /// How many of them a client still watches.
    live_keys: Arc<AtomicUsize>,
}

impl Watchers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    pub fn key_count(&self) -> usize {
        self.live_keys.load(Ordering::Relaxed)
    }

    /// Adds a key of this shard that `watch` does not contain yet.
    pub fn add(&mut self, watch: &mut Watch, db: DbIndex, key: &[u8], existed: bool) {
        watch.keys.insert((db, key.into()));
        watch.bytes += 3 * key.len() + KEY_OVERHEAD;
        watch.live_keys.extend(existed.then(|| (db, key.into())));
        let WatchedKey { watchers, counted } = self.keys.entry(key.into()).or_default();
        watchers.retain(Watcher::is_watching);
        watchers.push(Watcher { db, existed, broken: Arc::downgrade(&watch.broken) });
        let held = counted.upgrade().unwrap_or_else(|| {
            self.live_keys.fetch_add(1, Ordering::Relaxed);
            Arc::new(Counted { live_keys: self.live_keys.clone(), is_counted: true.into() })
        });
        *counted = Arc::downgrade(&held);
        watch.counted.push(held);
    }

    /// After a flush or a swap: breaks the watches on keys that existed before it or exist now.
    pub fn replaced(&self, db: DbIndex, mut exists: impl FnMut(&[u8]) -> bool) {
        for (key, WatchedKey { watchers, .. }) in &self.keys {
            let exists = exists(key);
            let affected = watchers.iter().filter(|it| it.db == db && (it.existed || exists));
            affected.for_each(Watcher::break_watch);
        }
    }

    pub fn modified(&mut self, db: DbIndex, key: &[u8], event: Event) {
        let Some(WatchedKey { watchers, counted }) = self.keys.get_mut(key) else { return };
        // Reclaiming a key that had expired before the WATCH changes nothing for the watcher.
        let is_affected = |it: &mut Watcher| it.db == db && (it.existed || event != Event::EXPIRED);
        watchers.extract_if(.., is_affected).for_each(|watcher| watcher.break_watch());
        if watchers.is_empty() {
            counted.upgrade().iter().for_each(|counted| counted.end());
            self.keys.remove(key);
        }
    }

    /// Forgets the keys that nobody watches any more, once they are half of all.
    pub fn sweep(&mut self) {
        if 2 * self.key_count() <= self.keys.len() {
            self.keys.retain(|_, key| key.counted.strong_count() > 0);
            self.keys.shrink_to(2 * self.keys.len());
        }
    }
}
