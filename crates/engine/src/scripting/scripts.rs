//! The script cache.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use ahash::AHashMap;
use darter_script::{Script, Sha};

use super::Scripting;
use super::shared::Memo;
use crate::core::Core;

/// How many scripts are kept that came by EVAL alone, as in Redis. A client that writes its
/// arguments into the source would otherwise fill the memory.
const MOST_EVICTABLE: usize = 500;

#[derive(Default)]
pub struct Scripts {
    by_sha: AHashMap<Sha, Cached>,
    evictable: Vec<Cached>,
}

#[derive(Clone)]
pub struct Cached {
    pub script: Arc<Script>,
    /// The `script_clock` at its last use.
    used_at: Arc<AtomicU64>,
}

/// How long a script stays in the cache.
#[derive(Clone, Copy, PartialEq)]
pub enum Tenure {
    UntilFlushed,
    UntilEvicted,
}

/// The scripts that one core has lately looked up. Finding one by its source needs no digest.
#[derive(Default)]
pub struct Recent {
    by_sha: Memo<Cached>,
    by_source: Memo<Cached>,
}

impl Scripting {
    pub fn script_count(&self) -> usize {
        self.scripts.lock().by_sha.len()
    }

    #[inline]
    pub(super) fn use_script<'a>(&self, cached: &'a Cached) -> &'a Arc<Script> {
        let now = self.script_clock.load(Relaxed);
        if cached.used_at.load(Relaxed) != now {
            cached.used_at.store(now, Relaxed);
        }
        &cached.script
    }

    /// Empties the cache, and returns what it held.
    pub(super) fn flush_scripts(&self) -> Scripts {
        let mut scripts = self.scripts.lock();
        self.scripts.invalidate();
        std::mem::take(&mut scripts)
    }
}

impl Core {
    pub(super) fn add_script(&self, script: Arc<Script>, tenure: Tenure) {
        let shared = &self.server.scripting;
        let mut scripts = shared.scripts.lock();
        if scripts.by_sha.contains_key(&script.sha) {
            return;
        }
        // Uses between two additions are stamped alike, so a busy script's stamp is only read.
        let now = shared.script_clock.fetch_add(2, Relaxed) + 1;
        let cached = Cached { script, used_at: Arc::new(now.into()) };
        scripts.by_sha.insert(cached.script.sha, cached.clone());
        if tenure == Tenure::UntilFlushed {
            return;
        }
        scripts.evictable.push(cached);
        let by_age = |index: &usize| scripts.evictable[*index].used_at.load(Relaxed);
        if scripts.evictable.len() > MOST_EVICTABLE
            && let Some(oldest) = (0..MOST_EVICTABLE).min_by_key(by_age)
        {
            let evicted = scripts.evictable.remove(oldest);
            scripts.by_sha.remove(&evicted.script.sha);
            self.stats().evicted_scripts.add(1);
            shared.scripts.invalidate();
        }
    }

    #[inline]
    pub(super) fn script_by_sha(&self, sha: &[u8]) -> Option<Rc<Cached>> {
        self.runner.scripts.by_sha.get(&self.server.scripting.scripts, sha, |shared| {
            shared.lock().by_sha.get(&Sha::parse(sha)?).cloned()
        })
    }

    #[inline]
    pub(super) fn script_by_source(&self, source: &[u8]) -> Option<Rc<Cached>> {
        self.runner.scripts.by_source.get(&self.server.scripting.scripts, source, |shared| {
            let sha = Sha::of(source);
            // Digests can be made to collide, and EVAL must run the text that it was given.
            shared.lock().by_sha.get(&sha).filter(|it| *it.script.source == *source).cloned()
        })
    }
}
