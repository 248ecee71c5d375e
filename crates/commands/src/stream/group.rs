//! XGROUP: creating and removing groups and their consumers.

use darter_store::Stream;
use darter_store::stream::{Group, Id, Log, Parts};

use super::delivery::ConsumerRef;
use super::error::{StreamError, no_group};
use super::{event, id, open_group};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("xgroup", -2)
        .docs("5.0.0", "", "Manages the consumer groups of a stream.")
        .has_subcommands(),
    Spec::new("xgroup|create", -5)
        .flags(&[Write, DenyOom])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(2, &[Rw, Insert])])
        .docs(
            "5.0.0",
            "key group <id | $> [MKSTREAM] [ENTRIESREAD entries-read]",
            "Creates a group that reads on from an ID.",
        )
        .runs(create),
    Spec::new("xgroup|setid", -5)
        .flags(&[Write])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(2, &[Rw, Update])])
        .docs(
            "5.0.0",
            "key group <id | $> [ENTRIESREAD entries-read]",
            "Moves a group to another place in its stream.",
        )
        .runs(set_id),
    Spec::new("xgroup|destroy", 4)
        .flags(&[Write])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(2, &[Rw, Delete])])
        .docs("5.0.0", "key group", "Removes a group with its consumers and pending entries.")
        .runs(destroy),
    Spec::new("xgroup|createconsumer", 5)
        .flags(&[Write, DenyOom])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(2, &[Rw, Insert])])
        .docs("6.2.0", "key group consumer", "Adds a consumer to a group.")
        .runs(create_consumer),
    Spec::new("xgroup|delconsumer", 5)
        .flags(&[Write])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(2, &[Rw, Delete])])
        .docs("5.0.0", "key group consumer", "Removes a consumer and its pending entries.")
        .runs(delete_consumer),
    Spec::new("xgroup|help", 2)
        .flags(&[Loading, Stale])
        .acl(&[Category::Stream])
        .docs("5.0.0", "", "Lists the subcommands of XGROUP.")
        .shows_help(),
];

pub const CONSUMER_CREATED: Event = event("xgroup-createconsumer");

fn create(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let misuse = || StreamError::SubcommandSyntax("XGROUP", "CREATE").into();
    let (key, name, position) = (args.bytes()?, args.bytes()?, args.bytes()?);
    let (mut options, mut makes_stream, mut entries_read) = (args, false, None);
    while let Some(option) = options.keyword() {
        match (&*option, options.len()) {
            (b"MKSTREAM", _) => makes_stream = true,
            (b"ENTRIESREAD", 1..) => entries_read = parse_entries_read(&mut options)?,
            _ => return Err(misuse()),
        }
    }
    if db.write::<Stream>(key)?.is_none() && !makes_stream {
        return Err(StreamError::NoStream.into());
    }
    if args.len() > 3 {
        return Err(misuse());
    }
    let position = (position != b"$").then(|| id::parse(position)).transpose()?;
    let is_new = db.peek(key).is_none();
    let Parts { log, groups } = &mut **db.write_or_create::<Stream>(key)?;
    if groups.contains_key(name) {
        return Err(StreamError::GroupExists.into());
    }
    let mut group = Group::default();
    set_position(&mut group, log, position, entries_read);
    groups.insert(name.into(), group);
    if is_new {
        db.changed(key, event("xgroup-create"));
    } else {
        group_changed(db, key, event("xgroup-create"));
    }
    reply.ok();
    Ok(())
}

fn set_id(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let misuse = || StreamError::SubcommandSyntax("XGROUP", "SETID").into();
    let (key, name, position) = (args.bytes()?, args.bytes()?, args.bytes()?);
    let (mut options, mut entries_read) = (args, None);
    while options.len() > 1 && options.accept("ENTRIESREAD") {
        entries_read = parse_entries_read(&mut options)?;
    }
    options.end().map_err(|_| misuse())?;
    let (log, group) = existing_group(db, key, name)?;
    if args.len() > 2 {
        return Err(misuse());
    }
    let position = (position != b"$").then(|| id::parse_bound(position)).transpose()?;
    set_position(group, log, position, entries_read);
    group_changed(db, key, event("xgroup-setid"));
    reply.ok();
    Ok(())
}

fn destroy(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let stream = db.write::<Stream>(&args[0])?.ok_or(StreamError::NoStream)?;
    let group = stream.groups.remove(&args[1]);
    reply.flag(group.is_some());
    if let Some((_, group)) = group {
        db.free_removed(group.into_removed());
        group_changed(db, &args[0], Event::GROUP_DESTROYED);
    }
    Ok(())
}

fn create_consumer(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (ConsumerRef { key, group, consumer }, now) = (ConsumerRef::parse(&mut args)?, db.now());
    let created = existing_group(db, key, group)?.1.add_consumer(consumer, now);
    if created {
        group_changed(db, key, CONSUMER_CREATED);
    }
    reply.flag(created);
    Ok(())
}

fn delete_consumer(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let ConsumerRef { key, group, consumer } = ConsumerRef::parse(&mut args)?;
    let pending = existing_group(db, key, group)?.1.remove_consumer(consumer);
    if pending.is_some() {
        group_changed(db, key, event("xgroup-delconsumer"));
    }
    reply.count(pending.unwrap_or(0));
    Ok(())
}

fn parse_entries_read(args: &mut Args) -> Result<Option<u64>> {
    match args.int()? {
        ..-1 => Err(StreamError::NegativeEntriesRead.into()),
        read => Ok(read.try_into().ok()),
    }
}

fn existing_group<'d>(
    db: &'d mut Keyspace,
    key: &[u8],
    name: &[u8],
) -> Result<(&'d Log, &'d mut Group)> {
    let stream = db.write::<Stream>(key)?.ok_or(StreamError::NoStream)?;
    open_group(stream, name).ok_or_else(|| no_group(key, name))
}

/// Puts a group at `position`, or else at the end of its stream.
fn set_position(group: &mut Group, log: &Log, position: Option<Id>, entries_read: Option<u64>) {
    group.last_id = position.unwrap_or(log.last_id);
    group.entries_read = entries_read.map(|read| read.min(log.entries_added));
}

/// As in Redis, a change to a stream's groups breaks no WATCH.
fn group_changed(db: &mut Keyspace, key: &[u8], event: Event) {
    db.changed_unwatched(key);
    db.announce(key, event);
}
