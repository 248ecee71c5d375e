//! A collection that all cores look things up in, and each core's cache of what it found.
//!
//! There can be too many scripts to copy them all on every change, as `Published` would. So the
//! collection is behind a lock, which a core takes only the first time it asks for something.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Mutex, MutexGuard};

use ahash::AHashMap;

/// A cache starts afresh at this many entries, since clients choose how to spell its keys.
const MAX_CACHED_LOOKUPS: usize = 4096;

#[derive(Default)]
pub struct Shared<T> {
    value: Mutex<T>,
    generation: AtomicU64,
}

/// Counts the changes after which an earlier lookup may be wrong.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Generation(u64);

impl<T> Shared<T> {
    pub fn lock(&self) -> MutexGuard<'_, T> {
        super::lock(&self.value)
    }

    #[inline]
    pub fn generation(&self) -> Generation {
        Generation(self.generation.load(SeqCst))
    }

    /// Must follow any removal or replacement. An addition contradicts no cached lookup.
    pub fn invalidate(&self) {
        self.generation.fetch_add(1, SeqCst);
    }
}

/// One core's cache of lookups. It hands out `Rc`s, so that cores using the same script do not
/// contend for its reference count.
pub struct LookupCache<V> {
    found: RefCell<AHashMap<Box<[u8]>, Rc<V>>>,
    generation: Cell<Generation>,
}

impl<V> Default for LookupCache<V> {
    fn default() -> Self {
        LookupCache { found: RefCell::default(), generation: Cell::default() }
    }
}

impl<V> LookupCache<V> {
    /// The cached value for `key`, or else what `look_up` finds.
    #[inline]
    pub fn get<T>(
        &self,
        shared: &Shared<T>,
        key: &[u8],
        look_up: impl FnOnce(&Shared<T>) -> Option<V>,
    ) -> Option<Rc<V>> {
        let (mut found, generation) = (self.found.borrow_mut(), shared.generation());
        if self.generation.replace(generation) != generation || found.len() == MAX_CACHED_LOOKUPS {
            found.clear();
        }
        if let Some(value) = found.get(key) {
            return Some(value.clone());
        }
        let value = Rc::new(look_up(shared)?);
        found.insert(key.into(), value.clone());
        Some(value)
    }
}
