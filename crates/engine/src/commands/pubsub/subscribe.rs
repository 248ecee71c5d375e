//! SUBSCRIBE and UNSUBSCRIBE, for channels, patterns and shard channels.

use darter_acl::{AccessError, Forbidden};
use darter_commands::ClientError;
use darter_commands::spec::ChannelUse;
use darter_observers::Topic;

use crate::execution::{Core, Session};
use crate::prelude::*;

const SHARD_CHANNELS: &[KeySpec] = &[KeySpec::range(1, -1, 1, &[NotKey])];

const fn joins(name: &'static str) -> Spec {
    Spec::new(name, -2).flags(&[DenyOom, PubSub, NoScript, Loading, Stale, WhileSubscribed])
}

const fn leaves(name: &'static str) -> Spec {
    Spec::new(name, -1).flags(&[PubSub, NoScript, Loading, Stale, WhileSubscribed])
}

pub const COMMANDS: &[Definition] = &[
    Definition::session(
        |call, names, reply| subscribe(call, Topic::Channel, names, reply),
        joins("subscribe").channels(ChannelUse::Channels).docs(
            "2.0.0",
            "channel [channel ...]",
            "Listens to channels.",
        ),
    )
    .scope(|core, session, request| shards_to_join(core, session, Topic::Channel, request)),
    Definition::session(
        |call, names, reply| subscribe(call, Topic::Pattern, names, reply),
        joins("psubscribe").channels(ChannelUse::Patterns).docs(
            "2.0.0",
            "pattern [pattern ...]",
            "Listens to the channels that match patterns.",
        ),
    )
    .scope(|core, session, request| shards_to_join(core, session, Topic::Pattern, request)),
    Definition::session(
        |call, names, reply| subscribe(call, Topic::ShardChannel, names, reply),
        joins("ssubscribe").channels(ChannelUse::Channels).keys(SHARD_CHANNELS).docs(
            "7.0.0",
            "shardchannel [shardchannel ...]",
            "Listens to shard channels.",
        ),
    )
    .scope(|core, session, request| shards_to_join(core, session, Topic::ShardChannel, request)),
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

impl ClientError for InTransaction {}

fn shards_to_join(core: &Core, session: &Session, topic: Topic, request: Args) -> ShardSet {
    let takes_all =
        session.transaction.is_some() || request.after(1).any(|it| topic.is_in_shards(it));
    if takes_all { core.server.all_shards() } else { ShardSet::NONE }
}

fn subscribed_shards(core: &Core, session: &Session, _: Args) -> ShardSet {
    session.subscribed_shards(&core.server)
}

fn subscribe(call: &mut Call, topic: Topic, names: Args, reply: &mut Reply) -> Result {
    if call.nested && topic == Topic::ShardChannel {
        Err(InTransaction)?;
    }
    // The user may have lost a channel since admission, and nothing would end a subscription that is
    // made afterwards. If that happens between these two checks, the connection is closed as others are.
    let may_listen = |call: &Call| {
        { names }.all(|name| call.core.users.may_listen(call.caller.login, topic.usage(), name))
    };
    if !may_listen(call) {
        Err(AccessError::Request(Forbidden::Channel))?;
    }
    let (word, names) =
        (["subscribe", "psubscribe", "ssubscribe"][topic as usize], Vec::from_iter(names));
    for (count, name) in call.subscribe(topic, &names).into_iter().zip(names) {
        call.reply_even_if_muted(reply, confirmation(word, Some(name), count));
    }
    call.core.refresh();
    if !may_listen(call) {
        call.kill(&call.caller.client.clone());
    }
    Ok(())
}

fn unsubscribe(call: &mut Call, topic: Topic, names: Args, reply: &mut Reply) -> Result {
    let word = ["unsubscribe", "punsubscribe", "sunsubscribe"][topic as usize];
    let all = if names.is_empty() { call.subscribed_to(topic) } else { Vec::new() };
    let names: Vec<_> = names.chain(all.iter().map(|name| &**name)).collect();
    if names.is_empty() {
        let count = call.session().subscriptions.as_ref().map_or(0, |own| own.count(topic));
        call.reply_even_if_muted(reply, confirmation(word, None, count));
    }
    for (count, name) in call.unsubscribe(topic, &names).into_iter().zip(names) {
        call.reply_even_if_muted(reply, confirmation(word, Some(name), count));
    }
    Ok(())
}

fn confirmation(word: &str, name: Option<&[u8]>, count: usize) -> impl FnOnce(&mut Reply) {
    move |reply| {
        reply.push(3);
        reply.bulk(word);
        reply.bulk_or_null(name);
        reply.count(count);
    }
}
