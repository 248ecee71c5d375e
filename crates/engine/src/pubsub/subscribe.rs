//! SUBSCRIBE and UNSUBSCRIBE, for channels, patterns and shard channels.

use std::collections::BTreeSet;

use darter_commands::Mistake;

use super::Topic;
use crate::core::Core;
use crate::prelude::*;
use crate::round::Hold;
use crate::session::Session;
use crate::table::{Action, Row};

const SHARD_CHANNELS: &[KeySpec] = &[KeySpec::range(1, -1, 1, &[NotKey])];

const fn joins(name: &'static str) -> Spec {
    Spec::new(name, -2).flags(&[DenyOom, PubSub, NoScript, Loading, Stale])
}

const fn leaves(name: &'static str) -> Spec {
    Spec::new(name, -1).flags(&[PubSub, NoScript, Loading, Stale])
}

pub const COMMANDS: &[Definition] = &[
    Definition::session(
        |call, names, reply| subscribe(call, Topic::Channel, names, reply),
        joins("subscribe").docs("2.0.0", "channel [channel ...]", "Listens to channels."),
    )
    .scope(|core, _, request| named_shards(core, Topic::Channel, request)),
    Definition::session(
        |call, names, reply| subscribe(call, Topic::Pattern, names, reply),
        joins("psubscribe").docs(
            "2.0.0",
            "pattern [pattern ...]",
            "Listens to the channels that match patterns.",
        ),
    )
    .scope(|core, _, request| named_shards(core, Topic::Pattern, request)),
    Definition::session(
        |call, names, reply| subscribe(call, Topic::ShardChannel, names, reply),
        joins("ssubscribe").keys(SHARD_CHANNELS).docs(
            "7.0.0",
            "shardchannel [shardchannel ...]",
            "Listens to shard channels.",
        ),
    )
    .scope(|core, _, request| named_shards(core, Topic::ShardChannel, request)),
    Definition::session(
        |call, names, reply| unsubscribe(call, Topic::Channel, names, reply),
        leaves("unsubscribe").docs(
            "2.0.0",
            "[channel [channel ...]]",
            "Stops listening to channels, or to all.",
        ),
    )
    .scope(subscribed_shards),
    Definition::session(
        |call, names, reply| unsubscribe(call, Topic::Pattern, names, reply),
        leaves("punsubscribe").docs(
            "2.0.0",
            "[pattern [pattern ...]]",
            "Stops listening to patterns, or to all.",
        ),
    )
    .scope(subscribed_shards),
    Definition::session(
        |call, names, reply| unsubscribe(call, Topic::ShardChannel, names, reply),
        leaves("sunsubscribe").keys(SHARD_CHANNELS).docs(
            "7.0.0",
            "[shardchannel [shardchannel ...]]",
            "Stops listening to shard channels, or to all.",
        ),
    )
    .scope(subscribed_shards),
];

#[derive(Debug, thiserror::Error)]
#[error("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client")]
struct InTransaction;

impl Mistake for InTransaction {}

/// Takes a closing connection out of the shards.
pub static LEAVE: Row = Row::errand(
    Action::Session(|call, _, _| {
        leave_all(call);
        Ok(())
    }),
    subscribed_shards,
);

/// What one connection listens to.
#[derive(Default)]
pub struct Subscriptions {
    names: [BTreeSet<Box<[u8]>>; 3],
    /// Every shard that has had one of them.
    pub shards: ShardSet,
    /// About how many bytes they take, here and in the shards.
    pub bytes: usize,
    /// Held once it has had one that keyspace notifications could reach.
    listener: Option<Hold>,
}

impl Subscriptions {
    pub fn of(&self, topic: Topic) -> &BTreeSet<Box<[u8]>> {
        &self.names[topic as usize]
    }

    /// The number that a confirmation reports.
    fn count(&self, topic: Topic) -> usize {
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

fn named_shards(core: &Core, topic: Topic, request: Args) -> ShardSet {
    request.after(1).fold(ShardSet::NONE, |shards, name| shards | topic.shards(core, name))
}

fn subscribed_shards(_: &Core, session: &Session, _: Args) -> ShardSet {
    session.subscribed_shards()
}

fn subscribe(call: &mut Call, topic: Topic, names: Args, reply: &mut Reply) -> Result {
    if call.nested && topic == Topic::ShardChannel {
        Err(InTransaction)?;
    }
    call.authorize_subscription(topic, names)?;
    edit(call, |call, own| {
        for name in names {
            let shards = topic.shards(call.core, name);
            for shard in shards.iter() {
                call.held.audience(shard).subscribers.add(topic, name, &call.caller.client);
            }
            if own.names[topic as usize].insert(name.into()) {
                own.bytes += footprint(name, shards);
            }
            own.shards |= shards;
            if topic.is_everywhere(name) {
                own.listener.get_or_insert_with(|| call.core.server.conditions.listener());
            }
            let word = ["subscribe", "psubscribe", "ssubscribe"][topic as usize];
            call.reply_even_if_muted(reply, confirmation(word, Some(name), own.count(topic)));
        }
    });
    Ok(())
}

fn unsubscribe(call: &mut Call, topic: Topic, names: Args, reply: &mut Reply) -> Result {
    let word = ["unsubscribe", "punsubscribe", "sunsubscribe"][topic as usize];
    edit(call, |call, own| {
        let names: Vec<Box<[u8]>> = match names.is_empty() {
            true => own.of(topic).iter().cloned().collect(),
            false => names.map(Into::into).collect(),
        };
        if names.is_empty() {
            call.reply_even_if_muted(reply, confirmation(word, None, own.count(topic)));
        }
        for name in names {
            if own.names[topic as usize].remove(&name) {
                own.bytes -= footprint(&name, topic.shards(call.core, &name));
                withdraw(call, topic, &name);
            }
            call.reply_even_if_muted(reply, confirmation(word, Some(&name), own.count(topic)));
        }
    });
    Ok(())
}

/// Ends every subscription of the caller's, without a word.
pub fn leave_all(call: &mut Call) {
    edit(call, |call, own| {
        for (topic, names) in Topic::ALL.into_iter().zip(std::mem::take(&mut own.names)) {
            names.iter().for_each(|name| withdraw(call, topic, name));
        }
    });
}

fn withdraw(call: &mut Call, topic: Topic, name: &[u8]) {
    for shard in topic.shards(call.core, name).iter() {
        call.held.audience(shard).subscribers.remove(topic, name, &call.caller.client);
    }
}

fn edit(call: &mut Call, edit: impl FnOnce(&mut Call, &mut Subscriptions)) {
    let mut own = call.session().subscriptions.take().unwrap_or_default();
    edit(call, &mut own);
    let is_subscribed = own.names.iter().any(|names| !names.is_empty());
    call.session().subscriptions = is_subscribed.then_some(own);
    call.caller.to_mut().is_subscribed = is_subscribed;
    // A connection that closed while this waited for its shards has had its farewell.
    if is_subscribed && call.caller.client.is_gone() {
        call.core.connections.send_on_errand(call.caller.client.connection, &LEAVE);
    }
}

fn confirmation(word: &str, name: Option<&[u8]>, count: usize) -> impl FnOnce(&mut Reply) {
    move |reply| {
        reply.push(3);
        reply.bulk(word);
        reply.bulk_or_null(name);
        reply.count(count);
    }
}
