//! PUBLISH and SPUBLISH.

use darter_commands::spec::ChannelUse;
use darter_observers::Topic;

use crate::execution::Action;
use crate::prelude::*;

const fn publishes(name: &'static str) -> Spec {
    Spec::new(name, 3)
        .flags(&[PubSub, Loading, Stale, Fast, MayReplicate])
        .channels(ChannelUse::Publish)
}

pub const COMMANDS: &[Definition] = &[
    Definition::new(
        Action::AnyCore(|call, args, reply| publish(call, Topic::Channel, args, reply)),
        publishes("publish").docs(
            "2.0.0",
            "channel message",
            "Sends a message to a channel's subscribers.",
        ),
    ),
    Definition::new(
        Action::AnyCore(|call, args, reply| publish(call, Topic::ShardChannel, args, reply)),
        publishes("spublish").keys(&[KeySpec::at(1, &[NotKey])]).docs(
            "7.0.0",
            "shardchannel message",
            "Sends a message to a shard channel's subscribers.",
        ),
    ),
];

fn publish(call: &mut Call, topic: Topic, args: Args, reply: &mut Reply) -> Result {
    let (channel, message) = (&args[0], &args[1]);
    let name: &[u8] = if topic == Topic::Channel { b"PUBLISH" } else { b"SPUBLISH" };
    call.core.effects.journal.append(call.caller.db, [name, channel, message]);
    let outbox = &mut call.core.outbox;
    let plain = call.core.server.channels.of(channel).publish(topic, channel, message, outbox);
    reply.count(plain + call.held.common_subscribers().publish(topic, channel, message, outbox));
    Ok(())
}
