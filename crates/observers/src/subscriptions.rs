//! What one connection listens to.

use std::collections::BTreeSet;

use darter_sequencer::ShardSet;

use crate::conditions::{ConditionGuard, Conditions};
use crate::pubsub::Topic;

#[derive(Default)]
pub struct Subscriptions {
    names: [BTreeSet<Box<[u8]>>; 3],
    /// Every shard that has had one of them.
    pub shards: ShardSet,
    /// About how many bytes they take, here and in the shards.
    pub bytes: usize,
    /// Held once it has had one that keyspace notifications could reach.
    listener: Option<ConditionGuard>,
}

impl Subscriptions {
    pub fn is_empty(&self) -> bool {
        self.names.iter().all(BTreeSet::is_empty)
    }

    /// `shards` are those that keep its subscribers.
    pub fn add(&mut self, topic: Topic, name: &[u8], shards: ShardSet, conditions: &Conditions) {
        if self.names[topic as usize].insert(name.into()) {
            self.bytes += footprint(name, shards);
        }
        self.shards |= shards;
        if topic.is_everywhere(name) {
            self.listener.get_or_insert_with(|| conditions.listener());
        }
    }

    /// Returns whether it was there.
    pub fn remove(&mut self, topic: Topic, name: &[u8], shards: ShardSet) -> bool {
        let was_there = self.names[topic as usize].remove(name);
        if was_there {
            self.bytes -= footprint(name, shards);
        }
        was_there
    }

    pub fn of(&self, topic: Topic) -> &BTreeSet<Box<[u8]>> {
        &self.names[topic as usize]
    }

    /// The number that a confirmation reports.
    pub fn count(&self, topic: Topic) -> usize {
        match topic {
            Topic::ShardChannel => self.of(topic).len(),
            _ => self.of(Topic::Channel).len() + self.of(Topic::Pattern).len(),
        }
    }
}

/// Its name is kept by the connection and by each of `shards`.
fn footprint(name: &[u8], shards: ShardSet) -> usize {
    const OVERHEAD: usize = 128;
    (1 + shards.len()) * (name.len() + OVERHEAD)
}
