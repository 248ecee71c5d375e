//! PUBSUB: who listens to what.

use std::collections::BTreeSet;

use darter_commands::glob;
use darter_observers::{Subscribers, Topic};

use crate::execution::Action;
use crate::prelude::*;

const fn subcommand(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity).flags(&[PubSub, Loading, Stale])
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
    Definition::new(
        Action::AnyCore(|call, args, reply| channels(call, Topic::Channel, args, reply)),
        subcommand("pubsub|channels", -2).docs(
            "2.8.0",
            "[pattern]",
            "Lists the channels that have subscribers.",
        ),
    ),
    Definition::new(
        Action::AnyCore(|call, args, reply| channels(call, Topic::ShardChannel, args, reply)),
        subcommand("pubsub|shardchannels", -2).docs(
            "7.0.0",
            "[pattern]",
            "Lists the shard channels that have subscribers.",
        ),
    ),
    Definition::new(
        Action::AnyCore(|call, args, reply| numsub(call, Topic::Channel, args, reply)),
        subcommand("pubsub|numsub", -2).docs(
            "2.8.0",
            "[channel [channel ...]]",
            "Counts the subscribers of channels.",
        ),
    ),
    Definition::new(
        Action::AnyCore(|call, args, reply| numsub(call, Topic::ShardChannel, args, reply)),
        subcommand("pubsub|shardnumsub", -2).docs(
            "7.0.0",
            "[shardchannel [shardchannel ...]]",
            "Counts the subscribers of shard channels.",
        ),
    ),
    Definition::new(
        Action::AnyCore(numpat),
        subcommand("pubsub|numpat", 2).docs(
            "2.8.0",
            "",
            "Counts the distinct patterns that have subscribers.",
        ),
    ),
];

fn channels(call: &mut Call, topic: Topic, args: Args, reply: &mut Reply) -> Result {
    if args.len() > 1 {
        return Err(Error::SubcommandSyntax);
    }
    let mut names = BTreeSet::new();
    let mut add = |subscribers: &Subscribers| {
        let matches = |name: &&[u8]| args.get(0).is_none_or(|pattern| glob::matches(pattern, name));
        names.extend(subscribers.names(topic, call.moment.sequence).filter(matches).map(Vec::from));
    };
    add(call.held.common_subscribers());
    call.core.server.channels.each().for_each(|stripe| add(&stripe));
    reply.bulks(names);
    Ok(())
}

fn numsub(call: &mut Call, topic: Topic, names: Args, reply: &mut Reply) -> Result {
    reply.array(2 * names.len());
    for name in names {
        reply.bulk(name);
        let count =
            |subscribers: &Subscribers| subscribers.count(topic, name, call.moment.sequence);
        reply.count(
            count(&call.core.server.channels.of(name)) + count(call.held.common_subscribers()),
        );
    }
    Ok(())
}

fn numpat(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.count(call.held.common_subscribers().names(Topic::Pattern, call.moment.sequence).count());
    Ok(())
}
