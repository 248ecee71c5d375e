//! XINFO: describing a stream, its groups and their consumers.

use darter_store::Stream;
use darter_store::stream::{Consumer, Group, Id, Log, Parts, Pending};

use super::error::{StreamError, no_group};
use super::{reply_entries, reply_entry, zero_as_unlimited};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("xinfo", -2)
        .docs("5.0.0", "", "Describes streams, groups and consumers.")
        .has_subcommands(),
    Spec::new("xinfo|stream", -3)
        .flags(&[ReadOnly])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(2, &[Ro, Access])])
        .docs(
            "5.0.0",
            "key [FULL [COUNT count]]",
            "Describes a stream, in brief or with its entries and groups.",
        )
        .runs(stream),
    Spec::new("xinfo|groups", 3)
        .flags(&[ReadOnly])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(2, &[Ro, Access])])
        .docs("5.0.0", "key", "Describes each group of a stream.")
        .runs(groups),
    Spec::new("xinfo|consumers", 4)
        .flags(&[ReadOnly])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(2, &[Ro, Access])])
        .tips(&["nondeterministic_output"])
        .docs("5.0.0", "key group", "Describes each consumer of a group.")
        .runs(consumers),
    Spec::new("xinfo|help", 2)
        .flags(&[Loading, Stale])
        .acl(&[Category::Stream])
        .docs("5.0.0", "", "Lists the subcommands of XINFO.")
        .shows_help(),
];

/// How many entries, and pending entries, FULL lists without a COUNT.
const DEFAULT_COUNT: usize = 10;

/// What Redis says of a stream to which no idempotent producer has added.
const NO_IDEMPOTENCE: [(&str, usize); 6] = [
    ("idmp-duration", 100),
    ("idmp-maxsize", 100),
    ("pids-tracked", 0),
    ("iids-tracked", 0),
    ("iids-added", 0),
    ("iids-duplicates", 0),
];

/// The fields that both forms of XINFO STREAM start with.
const LOG_FIELDS: usize = 7 + NO_IDEMPOTENCE.len();

/// Writes the name of a field, whose value comes next.
fn field<'r>(reply: &'r mut Reply, name: &str) -> &'r mut Reply {
    reply.bulk(name);
    reply
}

fn stream(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let Parts { log, groups } = &**db.read::<Stream>(args.bytes()?)?.ok_or(Error::NoSuchKey)?;
    let Some(max) = parse_full(args)? else {
        reply.map(LOG_FIELDS + 3);
        describe_log(log, reply);
        field(reply, "groups").count(groups.len());
        let edges = [log.entries().next(), log.entries().next_back()];
        for (name, edge) in ["first-entry", "last-entry"].into_iter().zip(edges) {
            match edge {
                Some(entry) => reply_entry(field(reply, name), entry),
                None => field(reply, name).null(),
            }
        }
        return Ok(());
    };
    reply.map(LOG_FIELDS + 2);
    describe_log(log, reply);
    reply_entries(field(reply, "entries"), log.entries().take(max));
    field(reply, "groups").array(groups.len());
    for (name, group) in groups.iter() {
        reply.map(8);
        field(reply, "name").bulk(name);
        describe_position(group, log, reply);
        field(reply, "pel-count").count(group.pending().len());
        field(reply, "nacked-count").count(0);
        list_pending(group, None, max, reply);
        field(reply, "consumers").array(group.consumers().len());
        for consumer in group.consumers() {
            reply.map(5);
            field(reply, "name").bulk(consumer.name());
            field(reply, "seen-time").int(consumer.seen_at);
            field(reply, "active-time").int(consumer.active_at.unwrap_or(-1));
            field(reply, "pel-count").count(consumer.pending().len());
            list_pending(group, Some(consumer), max, reply);
        }
    }
    Ok(())
}

/// How many items to list, if FULL was asked for.
fn parse_full(mut args: Args) -> Result<Option<usize>> {
    match args.len() {
        0 => Ok(None),
        1 if args.accept("FULL") => Ok(Some(DEFAULT_COUNT)),
        3 if args.accept("FULL") && args.accept("COUNT") => {
            Ok(Some(args.int()?.try_into().map_or(DEFAULT_COUNT, zero_as_unlimited)))
        }
        _ => Err(StreamError::SubcommandSyntax("XINFO", "STREAM").into()),
    }
}

fn describe_log(log: &Log, reply: &mut Reply) {
    field(reply, "length").count(log.len());
    field(reply, "radix-tree-keys").count(log.node_count());
    field(reply, "radix-tree-nodes").count(log.node_count().max(1));
    field(reply, "last-generated-id").bulk(log.last_id.text());
    field(reply, "max-deleted-entry-id").bulk(log.max_deleted_id.text());
    field(reply, "entries-added").int(log.entries_added as i64);
    field(reply, "recorded-first-entry-id").bulk(log.first_id().text());
    NO_IDEMPOTENCE.into_iter().for_each(|(name, value)| field(reply, name).count(value));
}

fn describe_position(group: &Group, log: &Log, reply: &mut Reply) {
    field(reply, "last-delivered-id").bulk(group.last_id.text());
    let read = group.entries_read.map(|read| read as i64);
    for (name, count) in [("entries-read", read), ("lag", group.lag(log))] {
        match count {
            Some(count) => field(reply, name).int(count),
            None => field(reply, name).null(),
        }
    }
}

/// Lists what one consumer has pending, or else what the group has, with each entry's holder.
fn list_pending(group: &Group, holder: Option<&Consumer>, max: usize, reply: &mut Reply) {
    let len = holder.map_or(group.pending().len(), |consumer| consumer.pending().len());
    field(reply, "pending").array(len.min(max));
    for (id, Pending { consumer, delivery, .. }) in
        group.pending_in(Id::MIN..=Id::MAX, holder).take(max)
    {
        reply.array(if holder.is_none() { 4 } else { 3 });
        reply.bulk(id.text());
        if holder.is_none() {
            reply.bulk(consumer);
        }
        reply.int(delivery.time);
        reply.int(delivery.count as i64);
    }
}

fn groups(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let Parts { log, groups } = &**db.read::<Stream>(&args[0])?.ok_or(Error::NoSuchKey)?;
    reply.array(groups.len());
    for (name, group) in groups.iter() {
        reply.map(6);
        field(reply, "name").bulk(name);
        field(reply, "consumers").count(group.consumers().len());
        field(reply, "pending").count(group.pending().len());
        describe_position(group, log, reply);
    }
    Ok(())
}

fn consumers(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (key, name, now) = (&args[0], &args[1], db.now());
    let stream = db.read::<Stream>(key)?.ok_or(Error::NoSuchKey)?;
    let group = stream.groups.get(name).ok_or_else(|| no_group(key, name))?;
    let since = |time: i64| now.saturating_sub(time).max(0);
    reply.array(group.consumers().len());
    for consumer in group.consumers() {
        reply.map(4);
        field(reply, "name").bulk(consumer.name());
        field(reply, "pending").count(consumer.pending().len());
        field(reply, "idle").int(since(consumer.seen_at));
        field(reply, "inactive").int(consumer.active_at.map_or(-1, since));
    }
    Ok(())
}
