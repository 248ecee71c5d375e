//! Publish and subscribe.
//!
//! A channel's subscribers are kept in the shard that its name hashes to, so publishing takes its
//! place in the one order. Patterns and the channels of keyspace notifications are kept in every
//! shard, since a message for them can arise in any.

mod inspect;
mod publish;
mod subscribe;

use std::collections::BTreeMap;
use std::sync::Arc;

use ahash::HashMap;

pub use subscribe::{LEAVE, Subscriptions, leave_all};

use crate::client::Client;
use crate::core::Core;
use crate::prelude::*;
use crate::table::Family;

pub const FAMILY: Family = &[
    ("pubsub", subscribe::COMMANDS),
    ("pubsub", publish::COMMANDS),
    ("pubsub", inspect::COMMANDS),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    ShardChannel,
}

impl Topic {
    pub const ALL: [Topic; 3] = [Topic::Channel, Topic::Pattern, Topic::ShardChannel];

    fn is_everywhere(self, name: &[u8]) -> bool {
        self == Topic::Pattern || (self == Topic::Channel && name.starts_with(b"__key"))
    }

    /// The shards that keep the subscribers of `name`.
    fn shards(self, core: &Core, name: &[u8]) -> ShardSet {
        if self.is_everywhere(name) {
            core.server.all_shards()
        } else {
            core.server.shard_of(name).into()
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

    /// Every subscription.
    pub fn iter(&self) -> impl Iterator<Item = (Topic, &[u8], &Arc<Client>)> {
        Topic::ALL.into_iter().flat_map(move |topic| {
            let names = self.of(topic).iter();
            names.flat_map(move |(name, clients)| {
                clients.values().map(move |it| (topic, &**name, it))
            })
        })
    }

    fn add(&mut self, topic: Topic, name: &[u8], client: &Arc<Client>) {
        self.0[topic as usize].entry(name.into()).or_default().insert(client.id, client.clone());
    }

    fn remove(&mut self, topic: Topic, name: &[u8], client: &Client) {
        let names = &mut self.0[topic as usize];
        let Some(clients) = names.get_mut(name) else { return };
        clients.remove(&client.id);
        if clients.is_empty() {
            names.remove(name);
        }
    }
}

/// Those of `clients` that have not gone. The others are on their way out of the shards.
fn present(clients: &Clients) -> impl Iterator<Item = &Client> + Clone {
    clients.values().map(|client| &**client).filter(|client| !client.is_gone())
}
