//! PUBLISH and SPUBLISH.

use darter_commands::spec::ChannelUse;
use darter_observers::Topic;

use crate::execution::{Core, Session};
use crate::prelude::*;

/// A script's channel is known too late to choose one shard, so the reach is every shard.
const fn publishes(name: &'static str) -> Spec {
    Spec::new(name, 3)
        .flags(&[PubSub, Loading, Stale, Fast, MayReplicate])
        .reach(Reach::Everything)
        .channels(ChannelUse::Publish)
}

pub const COMMANDS: &[Definition] = &[
    Definition::server(
        |call, args, reply| publish(call, Topic::Channel, args, reply),
        publishes("publish").docs(
            "2.0.0",
            "channel message",
            "Sends a message to a channel's subscribers.",
        ),
    )
    .scope(channel_shard),
    Definition::server(
        |call, args, reply| publish(call, Topic::ShardChannel, args, reply),
        publishes("spublish").keys(&[KeySpec::at(1, &[NotKey])]).docs(
            "7.0.0",
            "shardchannel message",
            "Sends a message to a shard channel's subscribers.",
        ),
    )
    .scope(channel_shard),
];

fn channel_shard(core: &Core, _: &Session, request: Args) -> ShardSet {
    core.server.shard_of(&request[1]).into()
}

fn publish(call: &mut Call, topic: Topic, args: Args, reply: &mut Reply) -> Result {
    let (channel, message) = (&args[0], &args[1]);
    let name: &[u8] = if topic == Topic::Channel { b"PUBLISH" } else { b"SPUBLISH" };
    call.core.effects.journal.append(call.caller.db, [name, channel, message]);
    let subscribers = &call.held.observers_of(channel).subscribers;
    reply.count(subscribers.publish(topic, channel, message, call.core));
    Ok(())
}
