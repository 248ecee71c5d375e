//! The side effects of a command, for the engine to act on.

use std::ops::Range;

use darter_config::EventClasses;
use darter_store::DbIndex;
use fastrand::Rng;

use super::{Journal, PrefetchHint, Wait};

const MAX_KEPT_CHANGES: usize = 256;
const MAX_KEPT_KEY_BYTES: usize = 16 << 10;

/// A keyspace notification.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub class: EventClasses,
    pub name: &'static str,
}

impl Event {
    pub const DEL: Event = Event::generic("del");
    pub const EXPIRE: Event = Event::generic("expire");
    pub const PERSIST: Event = Event::generic("persist");
    pub const EXPIRED: Event = Event::new(EventClasses::EXPIRED, "expired");
    pub const EVICTED: Event = Event::new(EventClasses::EVICTED, "evicted");
    /// Changes no entry, but unblocks the group's consumers.
    pub const GROUP_DESTROYED: Event = Event::new(EventClasses::STREAM, "xgroup-destroy");
    pub(super) const NEW: Event = Event::new(EventClasses::NEW, "new");
    pub(super) const KEY_MISS: Event = Event::new(EventClasses::KEY_MISS, "keymiss");
    pub(super) const OVERWRITTEN: Event = Event::new(EventClasses::OVERWRITTEN, "overwritten");
    pub(super) const TYPE_CHANGED: Event = Event::new(EventClasses::TYPE_CHANGED, "type_changed");

    pub const fn new(class: EventClasses, name: &'static str) -> Self {
        Event { class, name }
    }

    pub const fn generic(name: &'static str) -> Self {
        Event::new(EventClasses::GENERIC, name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    /// The key's value changed, which breaks WATCH and invalidates client caches.
    Modified(Event),
    /// Only subscribers to notifications need to know.
    Announced(Event),
    /// The whole database was emptied. The key is empty.
    Flushed,
    /// The database traded its keys with another. The key is empty.
    Swapped(DbIndex),
}

#[derive(Clone, Copy, Debug)]
pub struct Change<'a> {
    pub db: DbIndex,
    pub key: &'a [u8],
    pub kind: ChangeKind,
}

/// Changes in the order they were made, with their keys in one buffer.
#[derive(Debug, Default)]
pub struct Changes {
    list: Vec<(DbIndex, Range<usize>, ChangeKind)>,
    keys: Vec<u8>,
}

impl Changes {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Change<'_>> {
        let list = self.list.iter();
        list.map(|(db, key, kind)| Change { db: *db, key: &self.keys[key.clone()], kind: *kind })
    }

    /// Also frees the buffers, if one command has made them large.
    #[inline]
    pub fn clear(&mut self) {
        if self.list.capacity() > MAX_KEPT_CHANGES || self.keys.capacity() > MAX_KEPT_KEY_BYTES {
            *self = Changes::default();
        }
        self.list.clear();
        self.keys.clear();
    }

    #[inline(never)]
    pub(super) fn push(&mut self, db: DbIndex, key: &[u8], kind: ChangeKind) {
        self.list.push((db, self.keys.len()..self.keys.len() + key.len(), kind));
        self.keys.extend_from_slice(key);
    }
}

/// Running totals of one core.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// Changes that commands made, as the `save` rules count them.
    pub writes: u64,
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_fields: u64,
    pub evicted_keys: u64,
}

/// One per core, reused by every command that runs there.
pub struct Effects {
    pub tally: Tally,
    /// Whether anyone wants `changes`: a watcher, a blocked client, a subscriber or a cache.
    pub recording: bool,
    pub changes: Changes,
    pub journal: Journal,
    /// Set by a command that would block, if its caller may.
    pub wait: Option<Wait>,
    /// Values too large to free without stalling the core.
    pub garbage: Vec<Box<dyn Send>>,
    /// The bytes that they have on the heap, unless that is unknown.
    pub garbage_bytes: Option<usize>,
    pub rng: Rng,
    pub prefetch_hint: Option<PrefetchHint>,
}

impl Effects {
    pub fn new(seed: u64) -> Self {
        Effects {
            tally: Tally::default(),
            recording: false,
            changes: Changes::default(),
            journal: Journal::default(),
            wait: None,
            garbage: Vec::new(),
            garbage_bytes: Some(0),
            rng: Rng::with_seed(seed),
            prefetch_hint: None,
        }
    }
}
