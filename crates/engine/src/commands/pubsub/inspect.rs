//! PUBSUB: who listens to what.

use std::collections::BTreeSet;

use darter_commands::glob;
use darter_observers::Topic;

use crate::execution::Action;
use crate::prelude::*;

const fn subcommand(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity).flags(&[PubSub, Loading, Stale]).reach(Reach::Everything)
}

pub const COMMANDS: &[Definition] = &[
    Definition::new(
        Action::Subcommands,
        Spec::new("pubsub", -2).docs("2.8.0", "", "Inspects subscriptions."),
    ),
    Definition::new(
        Action::Help,
        Spec::new("pubsub|help", 2).flags(&[Loading, Stale]).docs(
            "6.2.0",
            "",
            "Lists the subcommands.",
        ),
    ),
    Definition::server(
        |call, args, reply| channels(call, Topic::Channel, args, reply),
        subcommand("pubsub|channels", -2).docs(
            "2.8.0",
            "[pattern]",
            "Lists the channels that have subscribers.",
        ),
    ),
    Definition::server(
        |call, args, reply| channels(call, Topic::ShardChannel, args, reply),
        subcommand("pubsub|shardchannels", -2).docs(
            "7.0.0",
            "[pattern]",
            "Lists the shard channels that have subscribers.",
        ),
    ),
    Definition::server(
        |call, args, reply| numsub(call, Topic::Channel, args, reply),
        subcommand("pubsub|numsub", -2).docs(
            "2.8.0",
            "[channel [channel ...]]",
            "Counts the subscribers of channels.",
        ),
    ),
    Definition::server(
        |call, args, reply| numsub(call, Topic::ShardChannel, args, reply),
        subcommand("pubsub|shardnumsub", -2).docs(
            "7.0.0",
            "[shardchannel [shardchannel ...]]",
            "Counts the subscribers of shard channels.",
        ),
    ),
    Definition::server(
        numpat,
        subcommand("pubsub|numpat", 2).docs(
            "2.8.0",
            "",
            "Counts the distinct patterns that have subscribers.",
        ),
    ),
];

/// The names that have subscribers. Every shard must be held.
pub fn subscribed_names<'a>(call: &'a Call, topic: Topic) -> BTreeSet<&'a [u8]> {
    call.held.all_observers().flat_map(|observers| observers.subscribers.names(topic)).collect()
}

fn channels(call: &mut Call, topic: Topic, args: Args, reply: &mut Reply) -> Result {
    if args.len() > 1 {
        return Err(Error::SubcommandSyntax);
    }
    let mut names = subscribed_names(call, topic);
    names.retain(|name| args.get(0).is_none_or(|pattern| glob::matches(pattern, name)));
    reply.bulks(names);
    Ok(())
}

fn numsub(call: &mut Call, topic: Topic, names: Args, reply: &mut Reply) -> Result {
    reply.array(2 * names.len());
    for name in names {
        reply.bulk(name);
        reply.count(call.held.observers_of(name).subscribers.count(topic, name));
    }
    Ok(())
}

fn numpat(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.count(subscribed_names(call, Topic::Pattern).len());
    Ok(())
}
