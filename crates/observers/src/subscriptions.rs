//! What one connection listens to.

use std::collections::BTreeSet;

use crate::pubsub::Topic;

#[derive(Default)]
pub struct Subscriptions {
    names: [BTreeSet<Box<[u8]>>; 3],
    /// How many of them the shards keep.
    in_shards: usize,
    /// About how many bytes they take, here and where they are kept.
    pub bytes: usize,
}

impl Subscriptions {
    pub fn is_empty(&self) -> bool {
        self.names.iter().all(BTreeSet::is_empty)
    }

    pub fn any_in_shards(&self) -> bool {
        self.in_shards > 0
    }

    /// Returns whether the subscription is new.
    pub fn add(&mut self, topic: Topic, name: &[u8], shard_count: usize) -> bool {
        let is_new = self.names[topic as usize].insert(name.into());
        if is_new {
            self.in_shards += usize::from(topic.is_in_shards(name));
            self.bytes += footprint(topic, name, shard_count);
        }
        is_new
    }

    /// Returns whether the connection was subscribed.
    pub fn remove(&mut self, topic: Topic, name: &[u8], shard_count: usize) -> bool {
        let was_there = self.names[topic as usize].remove(name);
        if was_there {
            self.in_shards -= usize::from(topic.is_in_shards(name));
            self.bytes -= footprint(topic, name, shard_count);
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

/// The bytes that a subscription takes: the connection and each place that keeps it have its name.
fn footprint(topic: Topic, name: &[u8], shard_count: usize) -> usize {
    const OVERHEAD: usize = 128;
    let places = if topic.is_in_shards(name) { shard_count } else { 1 };
    (1 + places) * (name.len() + OVERHEAD)
}
