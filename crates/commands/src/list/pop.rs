//! Taking elements from the ends of a list, and waiting for them.

use darter_store::List;
use darter_store::list::End;

use super::{event, node_limit, parse_end, removed};
use crate::keyspace::{Found, Wait};
use crate::multi_pop::MultiPop;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("lpop", -2)
        .flags(&[Write, Fast, TakesCount])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete])])
        .docs("1.0.0", "key [count]", "Takes elements from the left end.")
        .runs(|db, args, reply| pop(db, args, reply, End::Left)),
    Spec::new("rpop", -2)
        .flags(&[Write, Fast, TakesCount])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete])])
        .docs("1.0.0", "key [count]", "Takes elements from the right end.")
        .runs(|db, args, reply| pop(db, args, reply, End::Right)),
    Spec::new("blpop", -3)
        .flags(&[Write, Blocking])
        .acl(&[Category::List])
        .keys(&[KeySpec::range(1, -2, 1, &[Rw, Access, Delete])])
        .docs(
            "2.0.0",
            "key [key ...] timeout",
            "Takes the leftmost element of the first list that has one, or waits.",
        )
        .runs(|db, args, reply| blocking_pop(db, args, reply, End::Left)),
    Spec::new("brpop", -3)
        .flags(&[Write, Blocking])
        .acl(&[Category::List])
        .keys(&[KeySpec::range(1, -2, 1, &[Rw, Access, Delete])])
        .docs(
            "2.0.0",
            "key [key ...] timeout",
            "Takes the rightmost element of the first list that has one, or waits.",
        )
        .runs(|db, args, reply| blocking_pop(db, args, reply, End::Right)),
    Spec::new("lmpop", -4)
        .flags(&[Write, MovableKeys])
        .acl(&[Category::List])
        .keys(&[KeySpec::counted(1, &[Rw, Access, Delete])])
        .docs(
            "7.0.0",
            "numkeys key [key ...] <LEFT | RIGHT> [COUNT count]",
            "Takes elements from the first list that has any.",
        )
        .runs(lmpop),
    Spec::new("blmpop", -5)
        .flags(&[Write, Blocking, MovableKeys])
        .acl(&[Category::List])
        .keys(&[KeySpec::counted(2, &[Rw, Access, Delete])])
        .docs(
            "7.0.0",
            "timeout numkeys key [key ...] <LEFT | RIGHT> [COUNT count]",
            "Takes elements from the first list that has any, or waits.",
        )
        .runs(blmpop),
];

pub const fn pop_event(end: End) -> Event {
    match end {
        End::Left => event("lpop"),
        End::Right => event("rpop"),
    }
}

fn pop_command(end: End) -> &'static [u8] {
    match end {
        End::Left => b"LPOP",
        End::Right => b"RPOP",
    }
}

#[inline]
fn pop(db: &mut Keyspace, mut args: Args, reply: &mut Reply, end: End) -> Result {
    let key = args.bytes()?;
    let count = match args.len() {
        0 => None,
        1 => Some(args.at_least(0, Error::Negative)?),
        _ => return Err(Error::Arity(pop_event(end).name)),
    };
    match db.find_to_write(key) {
        Some(found) => _ = take(db, (key, found), end, count, reply)?,
        None if count.is_some() => reply.null_array(),
        None => reply.null(),
    }
    Ok(())
}

fn blocking_pop(db: &mut Keyspace, mut keys: Args, reply: &mut Reply, end: End) -> Result {
    let until = Wait::parse_seconds(keys.next_back().unwrap_or_default(), db.now())?;
    let Some(source @ (key, _)) = first_present(db, keys) else {
        db.wait(Wait::new(keys, Kind::List, until));
        reply.null_array();
        return Ok(());
    };
    reply.array(2);
    reply.bulk(key);
    take(db, source, end, None, reply)?;
    db.replay_as([pop_command(end), key]);
    Ok(())
}

/// Replies, and says whether there was anything to take.
fn multi_pop(db: &mut Keyspace, pop: &MultiPop<End>, reply: &mut Reply) -> Result<bool> {
    let Some(source @ (key, _)) = first_present(db, pop.keys) else {
        reply.null_array();
        return Ok(false);
    };
    reply.array(2);
    reply.bulk(key);
    let taken = take(db, source, pop.end, Some(pop.count), reply)?;
    db.replay_as([pop_command(pop.end), key, &Digits::int(taken)]);
    Ok(true)
}

fn lmpop(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    multi_pop(db, &MultiPop::parse(args, parse_end)?, reply).map(drop)
}

fn blmpop(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let pop = MultiPop::parse(args.after(1), parse_end)?;
    let until = Wait::parse_seconds(&args[0], db.now())?;
    if !multi_pop(db, &pop, reply)? {
        db.wait(Wait::new(pop.keys, Kind::List, until));
    }
    Ok(())
}

fn first_present<'k>(db: &mut Keyspace, mut keys: Args<'k>) -> Option<(&'k [u8], Found)> {
    keys.find_map(|key| Some((key, db.find_to_write(key)?)))
}

/// Replies with an array of up to `count` elements, or else with a single one, and says how many
/// it took.
#[inline]
fn take(
    db: &mut Keyspace,
    (key, found): (&[u8], Found),
    end: End,
    count: Option<usize>,
    reply: &mut Reply,
) -> Result<usize> {
    let limit = node_limit(db);
    let list = db.collection_at_mut::<List>(found)?;
    let taken = count.unwrap_or(1).min(list.len());
    if count.is_some() {
        reply.array(taken);
    }
    list.for_each(end.nearest(taken, list.len()), end, |element| reply.bulk(element.text()));
    if taken > 0 {
        let (cut_off, left) = (list.shorten(end, taken, limit), list.len());
        db.free_removed(cut_off);
        removed(db, key, pop_event(end), left);
    }
    Ok(taken)
}
