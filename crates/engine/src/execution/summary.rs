//! A shard's figures for INFO, which the shard sends in the place of itself.

use std::borrow::Cow;

use darter_observers::Topic;
use darter_store::{DbIndex, Deadline, Memory, Store};

use super::call::Call;
use super::shard::ShardState;

#[derive(Clone)]
pub struct ShardSummary {
    pub memory: Memory,
    pub keys: usize,
    pub databases: Vec<DatabaseSummary>,
    /// The keys of a replica that its own clients have given a deadline.
    pub local_deadlines: usize,
    pub watched_keys: usize,
    /// The keys that clients are blocked on, and those of them whose deletion wakes one.
    pub awaited_keys: (usize, usize),
    /// The keys that are tracked, and their readers.
    pub tracked: (usize, usize),
    /// By topic, the subscribed names that every shard keeps.
    pub subscribed_names: [usize; 3],
}

#[derive(Clone, Copy)]
pub struct DatabaseSummary {
    pub db: DbIndex,
    pub keys: usize,
    pub deadlines: usize,
    pub mean_deadline: Option<Deadline>,
    pub hashes_with_deadlines: usize,
}

impl ShardSummary {
    pub fn of(store: &Store, state: &ShardState) -> Self {
        let database = |db| DatabaseSummary {
            db,
            keys: store.len(db),
            deadlines: store.deadlines(db),
            mean_deadline: store.mean_deadline(db),
            hashes_with_deadlines: store.hashes_with_deadlines(db),
        };
        let observers = &state.observers;
        ShardSummary {
            memory: store.memory(),
            keys: store.key_count(),
            databases: Store::databases_in_use([store]).into_iter().map(database).collect(),
            local_deadlines: state.local_deadlines.key_count(),
            watched_keys: observers.watchers.key_count(),
            awaited_keys: observers.waiters.key_counts(),
            tracked: observers.readers.totals(),
            subscribed_names: Topic::ALL.map(|topic| observers.subscribers.name_count(topic)),
        }
    }
}

impl Call<'_> {
    /// One for each shard. The call must hold them all, unless its round has surveyed them.
    pub fn summaries(&self) -> Cow<'_, [ShardSummary]> {
        if self.survey.is_empty() {
            self.held.iter().map(|(store, state)| ShardSummary::of(store, state)).collect()
        } else {
            Cow::Borrowed(&self.survey)
        }
    }
}
