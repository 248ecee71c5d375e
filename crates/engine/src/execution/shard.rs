//! A shard, which moves between cores, and the shards that one piece of work has in hand.

use darter_commands::shard_of;
use darter_observers::{KeyObservers, Subscribers};
use darter_replication::LocalDeadlines;
use darter_sequencer::{Sequence, ShardId, ShardSet, Ticket, TimeFloor};
use darter_store::Store;
use darter_write_log::LogMode;

pub struct Shard {
    pub store: Box<Store>,
    pub state: Box<ShardState>,
}

/// All that travels with a store.
#[derive(Default)]
pub struct ShardState {
    /// The ticket of the next batch to run.
    pub next_ticket: Ticket,
    pub observers: KeyObservers,
    pub local_deadlines: LocalDeadlines,
    pub log_mode: LogMode,
    /// The last round that wrote to the shard, or that borrowed it and so may have.
    pub last_write: Sequence,
    pub time_floor: TimeFloor,
    /// Whether expired keys stay until somebody asks for them, as test suites may want.
    pub expiry_paused: bool,
}

/// Stores are kept apart from the rest, so that a data command sees only them.
pub struct HeldShards {
    pub stores: Box<[Option<Box<Store>>]>,
    states: Box<[Option<Box<ShardState>>]>,
    shards: ShardSet,
}

impl HeldShards {
    pub fn new(shard_count: usize) -> Self {
        HeldShards {
            stores: (0..shard_count).map(|_| None).collect(),
            states: (0..shard_count).map(|_| None).collect(),
            shards: ShardSet::NONE,
        }
    }

    #[inline]
    pub fn shards(&self) -> ShardSet {
        self.shards
    }

    pub fn put(&mut self, id: ShardId, shard: Shard) {
        self.stores[id.index()] = Some(shard.store);
        self.states[id.index()] = Some(shard.state);
        self.shards |= id;
    }

    pub fn take(&mut self, id: ShardId) -> Option<Shard> {
        self.shards = self.shards - id;
        let store = self.stores[id.index()].take()?;
        Some(Shard { store, state: self.states[id.index()].take()? })
    }

    #[inline]
    pub fn store(&self, id: ShardId) -> Option<&Store> {
        self.stores[id.index()].as_deref()
    }

    #[inline]
    pub fn state(&mut self, id: ShardId) -> &mut ShardState {
        self.states[id.index()].as_deref_mut().expect("a command's row names all its keys")
    }

    pub fn store_and_state(&mut self, id: ShardId) -> (&mut Store, &mut ShardState) {
        let held =
            self.stores[id.index()].as_deref_mut().zip(self.states[id.index()].as_deref_mut());
        held.expect("a command's row names all its keys")
    }

    pub fn observers(&mut self, id: ShardId) -> &mut KeyObservers {
        &mut self.state(id).observers
    }

    pub fn observers_of(&mut self, key: &[u8]) -> &mut KeyObservers {
        self.observers(shard_of(key, self.states.len()))
    }

    pub fn all_observers(&self) -> impl Iterator<Item = &KeyObservers> {
        self.states().map(|state| &state.observers)
    }

    /// The subscriptions that every shard keeps.
    pub fn common_subscribers(&self) -> &Subscribers {
        &self.all_observers().next().expect("a command that publishes has a shard").subscribers
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Store, &ShardState)> {
        self.shards.iter().filter_map(|id| self.store(id)).zip(self.states())
    }

    pub fn for_each_state(&mut self, mut change: impl FnMut(&mut ShardState)) {
        self.shards.iter().for_each(|id| change(self.state(id)));
    }

    fn states(&self) -> impl Iterator<Item = &ShardState> {
        self.shards.iter().filter_map(|id| self.states[id.index()].as_deref())
    }

    /// With many shards it is cheaper to record changes than to fetch each shard's state and ask.
    pub fn wants_changes(&self) -> bool {
        const MAX_ASKED: usize = 4;
        self.shards.len() > MAX_ASKED || self.all_observers().any(KeyObservers::wants_changes)
    }

    /// The held shards agree on it.
    pub fn log_mode(&self) -> LogMode {
        self.states().next().map_or(LogMode::Off, |state| state.log_mode)
    }
}
