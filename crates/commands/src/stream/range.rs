//! Reading entries by a range of IDs.

use darter_store::Stream;

use super::{id, parse_count, reply_entries};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("xlen", 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(1, &[Ro])])
        .docs("5.0.0", "key", "Counts the entries of a stream.")
        .runs(xlen),
    Spec::new("xrange", -4)
        .flags(&[ReadOnly])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "5.0.0",
            "key start end [COUNT count]",
            "Reads the entries between two IDs, oldest first.",
        )
        .runs(|db, args, reply| range(db, args, reply, Order::OldestFirst)),
    Spec::new("xrevrange", -4)
        .flags(&[ReadOnly])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "5.0.0",
            "key end start [COUNT count]",
            "Reads the entries between two IDs, newest first.",
        )
        .runs(|db, args, reply| range(db, args, reply, Order::NewestFirst)),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    OldestFirst,
    NewestFirst,
}

fn xlen(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.count(db.read::<Stream>(&args[0])?.map_or(0, Stream::len));
    Ok(())
}

fn range(db: &mut Keyspace, mut args: Args, reply: &mut Reply, order: Order) -> Result {
    let (key, from, to) = (args.bytes()?, args.bytes()?, args.bytes()?);
    let (start, end) = if order == Order::OldestFirst { (from, to) } else { (to, from) };
    let (ids, mut count) = (id::parse_start(start)?..=id::parse_end(end)?, usize::MAX);
    while args.accept("COUNT") {
        count = parse_count(&mut args)?;
    }
    args.end()?;
    match (db.read::<Stream>(key)?.map(|stream| stream.log.range(ids)), order) {
        (None, _) => reply.array(0),
        _ if count == 0 => reply.null_array(),
        (Some(entries), Order::OldestFirst) => reply_entries(reply, entries.take(count)),
        (Some(entries), Order::NewestFirst) => reply_entries(reply, entries.rev().take(count)),
    }
    Ok(())
}
