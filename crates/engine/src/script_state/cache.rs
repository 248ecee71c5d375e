//! The script cache.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use ahash::AHashMap;
use darter_script::{Script, Sha};
use darter_telemetry::Stats;

use super::Scripting;
use super::interpreters::Interpreters;
use super::shared::LookupCache;

/// How many scripts that came only by EVAL are kept, as in Redis. A client that writes its
/// arguments into the source would otherwise fill the memory.
const MAX_EVICTABLE: usize = 500;

#[derive(Default)]
pub struct Scripts {
    by_sha: AHashMap<Sha, CachedScript>,
    source_bytes: usize,
    /// By when each was last known to be used, and then by when it was added.
    evictable: BTreeMap<(u64, u64), CachedScript>,
}

#[derive(Clone)]
pub struct CachedScript {
    pub script: Arc<Script>,
    /// The `script_clock` at its last use.
    used_at: Arc<AtomicU64>,
}

/// How long a script stays in the cache.
#[derive(Clone, Copy, PartialEq)]
pub enum Retention {
    UntilFlushed,
    UntilEvicted,
}

/// The scripts that one core has recently looked up. Finding one by its source needs no digest.
#[derive(Default)]
pub struct Recent {
    by_sha: LookupCache<CachedScript>,
    by_source: LookupCache<CachedScript>,
}

impl Scripting {
    pub fn script_count(&self) -> usize {
        self.scripts.lock().by_sha.len()
    }

    /// The size of the cached scripts' sources.
    pub fn script_bytes(&self) -> usize {
        self.scripts.lock().source_bytes
    }

    #[inline]
    pub fn use_script<'a>(&self, cached: &'a CachedScript) -> &'a Arc<Script> {
        let now = self.script_clock.load(Relaxed);
        if cached.used_at.load(Relaxed) != now {
            cached.used_at.store(now, Relaxed);
        }
        &cached.script
    }

    /// Empties the cache, and returns what it held.
    pub fn flush_scripts(&self) -> Scripts {
        let mut scripts = self.scripts.lock();
        self.scripts.invalidate();
        std::mem::take(&mut scripts)
    }

    pub fn add_script(&self, script: Arc<Script>, retention: Retention, stats: &Stats) {
        let mut scripts = self.scripts.lock();
        if scripts.by_sha.contains_key(&script.sha) {
            return;
        }
        // All uses between two additions get the same stamp, so cores seldom write a hot script's.
        let now = self.script_clock.fetch_add(2, Relaxed) + 1;
        let cached = CachedScript { script, used_at: Arc::new(now.into()) };
        scripts.source_bytes += cached.script.source.len();
        scripts.by_sha.insert(cached.script.sha, cached.clone());
        if retention == Retention::UntilFlushed {
            return;
        }
        scripts.evictable.insert((now, now), cached);
        while scripts.evictable.len() > MAX_EVICTABLE
            && let Some(((known, added), evicted)) = scripts.evictable.pop_first()
        {
            // Uses from here on do not count, so the new script is never the oldest.
            let used_at = evicted.used_at.load(Relaxed).min(now - 1);
            if used_at > known {
                scripts.evictable.insert((used_at, added), evicted);
                continue;
            }
            scripts.by_sha.remove(&evicted.script.sha);
            scripts.source_bytes -= evicted.script.source.len();
            stats.evicted_scripts.add(1);
            self.scripts.invalidate();
        }
    }
}

impl Interpreters {
    #[inline]
    pub fn script_by_sha(&self, sha: &[u8]) -> Option<Rc<CachedScript>> {
        self.scripts.by_sha.get(&self.shared.scripts, sha, |shared| {
            shared.lock().by_sha.get(&Sha::parse(sha)?).cloned()
        })
    }

    #[inline]
    pub fn script_by_source(&self, source: &[u8]) -> Option<Rc<CachedScript>> {
        self.scripts.by_source.get(&self.shared.scripts, source, |shared| {
            let sha = Sha::of(source);
            // Digests can be made to collide, and EVAL must run the text that it was given.
            shared.lock().by_sha.get(&sha).filter(|it| *it.script.source == *source).cloned()
        })
    }
}
