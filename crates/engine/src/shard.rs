//! A shard, which moves between cores, and the shards that one piece of work has in hand.

use darter_commands::{ShardId, ShardSet};
use darter_store::Store;

use crate::blocking::Waiters;
use crate::order::{Sequence, Ticket, TimeFloor};
use crate::pubsub::Subscribers;
use crate::replication::LocalDeadlines;
use crate::tracking::Readers;
use crate::watch::Watchers;
use crate::write_log::LogMode;

pub struct Shard {
    pub store: Box<Store>,
    pub audience: Box<Audience>,
}

/// All that travels with a store: chiefly those who need to hear of changes to its keys.
#[derive(Default)]
pub struct Audience {
    /// That of the batch to run next.
    pub next_ticket: Ticket,
    pub watchers: Watchers,
    pub waiters: Waiters,
    pub readers: Readers,
    pub subscribers: Subscribers,
    pub local_deadlines: LocalDeadlines,
    pub log_mode: LogMode,
    /// The last round that wrote to the shard, or that borrowed it and so may have.
    pub last_write: Sequence,
    pub time_floor: TimeFloor,
    /// Whether overdue keys stay until somebody asks for them, as test suites may want.
    pub expiry_paused: bool,
}

impl Audience {
    fn wants_changes(&self) -> bool {
        !self.watchers.is_empty() || !self.waiters.is_empty() || !self.readers.is_empty()
    }
}

/// Stores and audiences are kept apart, so that a command sees only the first.
pub struct Held {
    pub stores: Box<[Option<Box<Store>>]>,
    audiences: Box<[Option<Box<Audience>>]>,
    shards: ShardSet,
}

impl Held {
    pub fn new(shard_count: usize) -> Self {
        Held {
            stores: (0..shard_count).map(|_| None).collect(),
            audiences: (0..shard_count).map(|_| None).collect(),
            shards: ShardSet::NONE,
        }
    }

    #[inline]
    pub fn shards(&self) -> ShardSet {
        self.shards
    }

    pub fn put(&mut self, id: ShardId, shard: Shard) {
        self.stores[id.index()] = Some(shard.store);
        self.audiences[id.index()] = Some(shard.audience);
        self.shards |= id;
    }

    pub fn take(&mut self, id: ShardId) -> Option<Shard> {
        self.shards = self.shards - id;
        let store = self.stores[id.index()].take()?;
        Some(Shard { store, audience: self.audiences[id.index()].take()? })
    }

    #[inline]
    pub fn store(&self, id: ShardId) -> Option<&Store> {
        self.stores[id.index()].as_deref()
    }

    pub fn audience(&mut self, id: ShardId) -> &mut Audience {
        self.audiences[id.index()].as_deref_mut().expect("a command's row names all its keys")
    }

    pub fn audience_of(&mut self, key: &[u8]) -> &mut Audience {
        self.audience(ShardId::of(key, self.audiences.len()))
    }

    pub fn audiences(&self) -> impl Iterator<Item = &Audience> {
        self.shards.iter().filter_map(|id| self.audiences[id.index()].as_deref())
    }

    pub fn wants_changes(&self) -> bool {
        self.audiences().any(Audience::wants_changes)
    }

    /// The held shards agree on it.
    pub fn log_mode(&self) -> LogMode {
        self.audiences().next().map_or(LogMode::Off, |audience| audience.log_mode)
    }
}
