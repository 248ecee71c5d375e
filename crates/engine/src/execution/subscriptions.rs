//! Keeps a connection's subscriptions and the shards' subscribers in step.

use darter_observers::{Subscriptions, Topic};

use super::call::Call;
use super::internal::InternalCommand;

impl Call<'_> {
    /// Returns the count that its confirmation reports.
    pub fn subscribe(&mut self, topic: Topic, name: &[u8]) -> usize {
        let shards = topic.shards(name, self.core.server.shard_count());
        for shard in shards.iter() {
            self.held.observers(shard).subscribers.add(topic, name, &self.caller.client);
        }
        let mut own = self.session().subscriptions.take().unwrap_or_default();
        // A connection that closed while this waited for its shards has been cleaned up already.
        if own.is_empty() && self.caller.client.is_gone() {
            self.core.queue_internal(self.caller.client.connection, InternalCommand::Unsubscribe);
        }
        own.add(topic, name, shards, &self.core.server.conditions);
        self.keep_subscriptions(own, topic)
    }

    /// Returns the count that its confirmation reports.
    pub fn unsubscribe(&mut self, topic: Topic, name: &[u8]) -> usize {
        let Some(mut own) = self.session().subscriptions.take() else { return 0 };
        let shards = topic.shards(name, self.core.server.shard_count());
        if own.remove(topic, name, shards) {
            for shard in shards.iter() {
                self.held.observers(shard).subscribers.remove(topic, name, &self.caller.client);
            }
        }
        self.keep_subscriptions(own, topic)
    }

    pub fn subscribed_to(&mut self, topic: Topic) -> Vec<Box<[u8]>> {
        self.session().subscriptions.iter().flat_map(|own| own.of(topic)).cloned().collect()
    }

    /// Ends every subscription of the caller's, without a word.
    pub fn unsubscribe_from_all(&mut self) {
        for topic in Topic::ALL {
            for name in self.subscribed_to(topic) {
                self.unsubscribe(topic, &name);
            }
        }
    }

    fn keep_subscriptions(&mut self, own: Box<Subscriptions>, topic: Topic) -> usize {
        let count = own.count(topic);
        self.caller.to_mut().is_subscribed = !own.is_empty();
        self.session().subscriptions = Some(own).filter(|own| !own.is_empty());
        count
    }
}
