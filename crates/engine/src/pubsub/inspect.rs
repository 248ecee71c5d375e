//! PUBSUB: who listens to what.

use std::collections::BTreeSet;

use darter_commands::glob;

use super::{Topic, present};
use crate::prelude::*;
use crate::table::Action;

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

impl Call<'_> {
    /// The names that have subscribers. Every shard must be held.
    pub fn subscribed_names(&self, topic: Topic) -> BTreeSet<&[u8]> {
        let names = self.held.audiences().flat_map(|audience| audience.subscribers.of(topic));
        names
            .filter(|(_, clients)| present(clients).next().is_some())
            .map(|(name, _)| &**name)
            .collect()
    }
}

fn channels(call: &mut Call, topic: Topic, args: Args, reply: &mut Reply) -> Result {
    if args.len() > 1 {
        return Err(Error::SubcommandSyntax);
    }
    let mut names = call.subscribed_names(topic);
    names.retain(|name| args.get(0).is_none_or(|pattern| glob::matches(pattern, name)));
    reply.bulks(names);
    Ok(())
}

fn numsub(call: &mut Call, topic: Topic, names: Args, reply: &mut Reply) -> Result {
    reply.array(2 * names.len());
    for name in names {
        let clients = call.held.audience_of(name).subscribers.of(topic).get(name);
        reply.bulk(name);
        reply.count(clients.map_or(0, |clients| present(clients).count()));
    }
    Ok(())
}

fn numpat(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.count(call.subscribed_names(Topic::Pattern).len());
    Ok(())
}
