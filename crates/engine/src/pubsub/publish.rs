//! PUBLISH, SPUBLISH and keyspace notifications.

use darter_commands::keyspace::Event;
use darter_commands::{ShardId, glob};
use darter_config::EventClasses;
use darter_resp::number::Digits;
use darter_store::DbIndex;

use super::{Topic, present};
use crate::core::Core;
use crate::prelude::*;
use crate::push::Shape;
use crate::session::Session;

/// In a script the channel is known too late to choose a shard, hence the reach.
const fn publishes(name: &'static str) -> Spec {
    Spec::new(name, 3).flags(&[PubSub, Loading, Stale, Fast, MayReplicate]).reach(Reach::Everything)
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
    reply.count(call.send_message(call.core.server.shard_of(channel), topic, channel, message));
    Ok(())
}

impl Call<'_> {
    /// Publishes a keyspace notification, if its class is turned on.
    pub fn notify(&mut self, db: DbIndex, key: &[u8], event: Event) {
        let classes = self.core.settings.notify_keyspace_events;
        if !classes.intersects(event.class) {
            return;
        }
        let (shard, db, name) =
            (self.core.server.shard_of(key), Digits::int(db.0), event.name.as_bytes());
        if classes.contains(EventClasses::KEYSPACE) {
            let channel = [b"__keyspace@", &*db, b"__:", key].concat();
            self.send_message(shard, Topic::Channel, &channel, name);
        }
        if classes.contains(EventClasses::KEYEVENT) {
            let channel = [b"__keyevent@", &*db, b"__:", name].concat();
            self.send_message(shard, Topic::Channel, &channel, key);
        }
    }

    /// Returns the number of receivers among the subscribers that `shard` knows.
    fn send_message(
        &mut self,
        shard: ShardId,
        topic: Topic,
        channel: &[u8],
        message: &[u8],
    ) -> usize {
        let subscribers = &self.held.audience(shard).subscribers;
        let (mut body, mut receivers) = (Reply::default(), 0);
        let mut send = |clients, heading: &[&[u8]]| {
            body.clear();
            heading.iter().chain(&[channel, message]).for_each(|element| body.bulk(element));
            receivers += present(clients).count();
            self.core.push_to(present(clients), Shape::Message(heading.len() + 2), &body);
        };
        if let Some(clients) = subscribers.of(topic).get(channel) {
            send(clients, &[if topic == Topic::Channel { b"message" } else { b"smessage" }]);
        }
        if topic == Topic::Channel {
            for (pattern, clients) in subscribers.of(Topic::Pattern) {
                if glob::matches(pattern, channel) {
                    send(clients, &[b"pmessage", pattern]);
                }
            }
        }
        receivers
    }
}
