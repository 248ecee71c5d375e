//! Adding elements at the ends of a list.

use darter_store::List;
use darter_store::list::End;

use super::{event, node_limit};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("lpush", -3)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Insert])])
        .docs(
            "1.0.0",
            "key element [element ...]",
            "Adds elements at the left end, creating the list if need be.",
        )
        .runs(|db, args, reply| push(db, args, reply, End::Left)),
    Spec::new("rpush", -3)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Insert])])
        .docs(
            "1.0.0",
            "key element [element ...]",
            "Adds elements at the right end, creating the list if need be.",
        )
        .runs(|db, args, reply| push(db, args, reply, End::Right)),
    Spec::new("lpushx", -3)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Insert])])
        .docs(
            "2.2.0",
            "key element [element ...]",
            "Adds elements at the left end of a list that exists.",
        )
        .runs(|db, args, reply| push_if_present(db, args, reply, End::Left)),
    Spec::new("rpushx", -3)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Insert])])
        .docs(
            "2.2.0",
            "key element [element ...]",
            "Adds elements at the right end of a list that exists.",
        )
        .runs(|db, args, reply| push_if_present(db, args, reply, End::Right)),
];

pub const fn push_event(end: End) -> Event {
    match end {
        End::Left => event("lpush"),
        End::Right => event("rpush"),
    }
}

#[inline]
fn push(db: &mut Keyspace, mut args: Args, reply: &mut Reply, end: End) -> Result {
    let (key, limit) = (args.bytes()?, node_limit(db));
    let list = db.write_or_create::<List>(key)?;
    args.for_each(|element| list.push(end, Item::of(element), limit));
    reply.count(list.len());
    db.changed(key, push_event(end));
    Ok(())
}

fn push_if_present(db: &mut Keyspace, args: Args, reply: &mut Reply, end: End) -> Result {
    match db.write::<List>(&args[0])? {
        Some(_) => push(db, args, reply, end)?,
        None => reply.count(0),
    }
    Ok(())
}
