//! What one connection listens to.

use std::collections::BTreeSet;

use darter_sequencer::ShardSet;

use crate::conditions::{ConditionGuard, Conditions};
use crate::pubsub::Topic;

#[derive(Default)]
pub struct Subscriptions {
    names: [BTreeSet<Box<[u8]>>; 3],
    /// Every shard that has held one of these subscriptions.
    pub shards: ShardSet,
    /// About how many bytes they take, here and in the shards.
    pub bytes: usize,
    /// Held from the first subscription that keyspace notifications could reach.
    listener: Option<ConditionGuard>,
}

impl Subscriptions {
    pub fn is_empty(&self) -> bool {
        self.names.iter().all(BTreeSet::is_empty)
    }

    /// `shards` are the shards that keep the subscribers of `name`.
    pub fn add(&mut self, topic: Topic, name: &[u8], shards: ShardSet, conditions: &Conditions) {
        if self.names[topic as usize].insert(name.into()) {
            self.bytes += footprint(name, shards);
        }
        self.shards |= shards;
        if topic.is_everywhere(name) {
            self.listener.get_or_insert_with(|| conditions.listener());
        }
    }

    /// Returns whether the connection was subscribed.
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

    /// The count in the reply to a SUBSCRIBE or an UNSUBSCRIBE.
    pub fn count(&self, topic: Topic) -> usize {
        match topic {
            Topic::ShardChannel => self.of(topic).len(),
            _ => self.of(Topic::Channel).len() + self.of(Topic::Pattern).len(),
        }
    }
}

/// The bytes that a subscription takes: the connection and each of `shards` keep its name.
fn footprint(name: &[u8], shards: ShardSet) -> usize {
    const OVERHEAD: usize = 128;
    (1 + shards.len()) * (name.len() + OVERHEAD)
}
