//! Publish and subscribe.
//!
//! A channel's subscribers are kept in the shard that its name hashes to, so publishing takes its
//! place in the one order. Patterns and the channels of keyspace notifications are kept in every
//! shard, since a message for them can arise in any.

use std::collections::BTreeMap;
use std::sync::Arc;

use ahash::HashMap;
use darter_base::Client;
use darter_commands::keyspace::Event;
use darter_commands::spec::ChannelUse;
use darter_commands::{glob, shard_of};
use darter_config::EventClasses;
use darter_resp::Reply;
use darter_resp::number::Digits;
use darter_sequencer::ShardSet;
use darter_store::DbIndex;

use crate::push::{Pusher, Shape};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    ShardChannel,
}

impl Topic {
    pub const ALL: [Topic; 3] = [Topic::Channel, Topic::Pattern, Topic::ShardChannel];

    /// How ACL rules treat this topic's names.
    pub fn usage(self) -> ChannelUse {
        if self == Topic::Pattern { ChannelUse::Patterns } else { ChannelUse::Channels }
    }

    /// Whether every shard keeps the subscribers of `name`.
    pub(crate) fn is_everywhere(self, name: &[u8]) -> bool {
        self == Topic::Pattern || (self == Topic::Channel && name.starts_with(b"__key"))
    }

    /// The shards that keep the subscribers of `name`.
    pub fn shards(self, name: &[u8], shard_count: usize) -> ShardSet {
        if self.is_everywhere(name) {
            ShardSet::all(shard_count)
        } else {
            shard_of(name, shard_count).into()
        }
    }
}

/// By client id.
type Clients = BTreeMap<u64, Arc<Client>>;

/// One shard's subscribers, by topic and name.
#[derive(Default)]
pub struct Subscribers([HashMap<Box<[u8]>, Clients>; 3]);

impl Subscribers {
    fn of(&self, topic: Topic) -> &HashMap<Box<[u8]>, Clients> {
        &self.0[topic as usize]
    }

    /// The names that have a subscriber.
    pub fn names(&self, topic: Topic) -> impl Iterator<Item = &[u8]> {
        let names =
            self.of(topic).iter().filter(|(_, clients)| connected(clients).next().is_some());
        names.map(|(name, _)| &**name)
    }

    pub fn count(&self, topic: Topic, name: &[u8]) -> usize {
        self.of(topic).get(name).map_or(0, |clients| connected(clients).count())
    }

    /// Publishes a keyspace notification, on the kinds of channel that `classes` turn on.
    pub fn notify(
        &self,
        classes: EventClasses,
        db: DbIndex,
        key: &[u8],
        event: Event,
        pusher: &mut impl Pusher,
    ) {
        let (db, name) = (Digits::int(db.0), event.name.as_bytes());
        if classes.contains(EventClasses::KEYSPACE) {
            let channel = [b"__keyspace@", &*db, b"__:", key].concat();
            self.publish(Topic::Channel, &channel, name, pusher);
        }
        if classes.contains(EventClasses::KEYEVENT) {
            let channel = [b"__keyevent@", &*db, b"__:", name].concat();
            self.publish(Topic::Channel, &channel, key, pusher);
        }
    }

    /// Returns the number of receivers.
    pub fn publish(
        &self,
        topic: Topic,
        channel: &[u8],
        message: &[u8],
        pusher: &mut impl Pusher,
    ) -> usize {
        let (mut body, mut receivers) = (Reply::default(), 0);
        let mut send = |clients, heading: &[&[u8]]| {
            body.clear();
            heading.iter().chain(&[channel, message]).for_each(|element| body.bulk(element));
            receivers += connected(clients).count();
            pusher.push(connected(clients), Shape::Message(heading.len() + 2), &body);
        };
        if let Some(clients) = self.of(topic).get(channel) {
            send(clients, &[if topic == Topic::Channel { b"message" } else { b"smessage" }]);
        }
        if topic == Topic::Channel {
            for (pattern, clients) in self.of(Topic::Pattern) {
                if glob::matches(pattern, channel) {
                    send(clients, &[b"pmessage", pattern]);
                }
            }
        }
        receivers
    }

    /// Every subscription.
    pub fn iter(&self) -> impl Iterator<Item = (Topic, &[u8], &Arc<Client>)> {
        Topic::ALL.into_iter().flat_map(move |topic| {
            let names = self.of(topic).iter();
            names.flat_map(move |(name, clients)| {
                clients.values().map(move |it| (topic, &**name, it))
            })
        })
    }

    pub fn add(&mut self, topic: Topic, name: &[u8], client: &Arc<Client>) {
        self.0[topic as usize].entry(name.into()).or_default().insert(client.id, client.clone());
    }

    pub fn remove(&mut self, topic: Topic, name: &[u8], client: &Client) {
        let names = &mut self.0[topic as usize];
        let Some(clients) = names.get_mut(name) else { return };
        clients.remove(&client.id);
        if clients.is_empty() {
            names.remove(name);
        }
    }
}

/// The clients that are still connected. The others have yet to be removed from the shards.
fn connected(clients: &Clients) -> impl Iterator<Item = &Client> + Clone {
    clients.values().map(|client| &**client).filter(|client| !client.is_gone())
}
