//! Publish and subscribe.
//!
//! Patterns and the channels of keyspace notifications are kept in every shard, since a message for
//! them can arise in any. All other subscriptions are in [`crate::Channels`].

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use ahash::HashMap;
use darter_base::Client;
use darter_commands::glob;
use darter_commands::keyspace::Event;
use darter_commands::spec::ChannelUse;
use darter_config::EventClasses;
use darter_resp::Reply;
use darter_resp::number::Digits;
use darter_sequencer::Sequence;
use darter_store::DbIndex;

use crate::delivery::Outbox;
use crate::push::{Pusher, Shape};

const FOREVER: Sequence = Sequence(u64::MAX);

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

    /// Whether the shards keep the subscribers of `name`.
    pub fn is_in_shards(self, name: &[u8]) -> bool {
        self == Topic::Pattern || (self == Topic::Channel && name.starts_with(b"__key"))
    }
}

struct Subscriber {
    client: Arc<Client>,
    /// The rounds whose messages it gets.
    rounds: Range<Sequence>,
}

/// By client id.
type Clients = BTreeMap<u64, Subscriber>;

/// Subscribers, by topic and name.
#[derive(Default)]
pub struct Subscribers([HashMap<Box<[u8]>, Clients>; 3]);

impl Subscribers {
    fn of(&self, topic: Topic) -> &HashMap<Box<[u8]>, Clients> {
        &self.0[topic as usize]
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(HashMap::is_empty)
    }

    pub fn name_count(&self, topic: Topic) -> usize {
        self.of(topic).len()
    }

    /// The names that have a subscriber in `round`.
    pub fn names(&self, topic: Topic, round: Sequence) -> impl Iterator<Item = &[u8]> {
        let names = self.of(topic).iter();
        names.filter(move |(_, it)| listening(it, round).next().is_some()).map(|(name, _)| &**name)
    }

    pub fn count(&self, topic: Topic, name: &[u8], round: Sequence) -> usize {
        self.of(topic).get(name).map_or(0, |clients| listening(clients, round).count())
    }

    /// Publishes a keyspace notification, on the kinds of channel that `classes` turn on.
    pub fn notify(
        &self,
        classes: EventClasses,
        db: DbIndex,
        key: &[u8],
        event: Event,
        outbox: &mut Outbox,
    ) {
        let (db, name) = (Digits::int(db.0), event.name.as_bytes());
        if classes.contains(EventClasses::KEYSPACE) {
            let channel = [b"__keyspace@", &*db, b"__:", key].concat();
            self.publish(Topic::Channel, &channel, name, outbox);
        }
        if classes.contains(EventClasses::KEYEVENT) {
            let channel = [b"__keyevent@", &*db, b"__:", name].concat();
            self.publish(Topic::Channel, &channel, key, outbox);
        }
    }

    /// Returns the number of receivers.
    pub fn publish(
        &self,
        topic: Topic,
        channel: &[u8],
        message: &[u8],
        outbox: &mut Outbox,
    ) -> usize {
        let (mut body, mut receivers, round) = (Reply::default(), 0, outbox.position.round);
        let mut send = |clients, heading: &[&[u8]]| {
            body.clear();
            heading.iter().chain(&[channel, message]).for_each(|element| body.bulk(element));
            let to = listening(clients, round).inspect(|_| receivers += 1);
            outbox.push(to, Shape::Message(heading.len() + 2), &body);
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

    /// Every subscription that has not been ended.
    pub fn iter(&self) -> impl Iterator<Item = (Topic, &[u8], &Arc<Client>)> {
        Topic::ALL.into_iter().flat_map(move |topic| {
            self.of(topic).iter().flat_map(move |(name, clients)| {
                let lasting = clients.values().filter(|it| it.rounds.end == FOREVER);
                lasting.map(move |it| (topic, &**name, &it.client))
            })
        })
    }

    /// Subscribes a client from round `first` on.
    pub fn add(&mut self, topic: Topic, name: &[u8], client: &Arc<Client>, first: Sequence) {
        let subscriber = Subscriber { client: client.clone(), rounds: first..FOREVER };
        self.0[topic as usize].entry(name.into()).or_default().insert(client.id, subscriber);
    }

    /// Ends a subscription from round `first` on. It is to be removed once those before are closed.
    pub fn end(&mut self, topic: Topic, name: &[u8], client_id: u64, first: Sequence) {
        let clients = self.0[topic as usize].get_mut(name);
        if let Some(subscriber) = clients.and_then(|clients| clients.get_mut(&client_id)) {
            subscriber.rounds.end = first;
        }
    }

    pub fn remove(&mut self, topic: Topic, name: &[u8], client_id: u64) {
        let names = &mut self.0[topic as usize];
        let Some(clients) = names.get_mut(name) else { return };
        clients.remove(&client_id);
        if clients.is_empty() {
            names.remove(name);
        }
        if names.len() < names.capacity() / 8 {
            names.shrink_to(2 * names.len());
        }
    }
}

/// The clients that are subscribed in `round` and still connected.
fn listening(clients: &Clients, round: Sequence) -> impl Iterator<Item = &Client> {
    let subscribed = clients.values().filter(move |it| it.rounds.contains(&round));
    subscribed.map(|it| &*it.client).filter(|client| !client.is_gone())
}
