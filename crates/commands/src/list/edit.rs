//! Changing a list away from its ends.

use std::ops::ControlFlow::{Break, Continue};

use darter_store::List;
use darter_store::list::End;

use super::error::ListError;
use super::{event, node_limit, position, positions, removed};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("lset", 4)
        .flags(&[Write, DenyOom])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs("1.0.0", "key index element", "Replaces the element at an index.")
        .runs(lset),
    Spec::new("linsert", 5)
        .flags(&[Write, DenyOom])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Insert])])
        .docs(
            "2.2.0",
            "key <BEFORE | AFTER> pivot element",
            "Inserts an element beside the first occurrence of another.",
        )
        .runs(linsert),
    Spec::new("lrem", 4)
        .flags(&[Write])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Delete])])
        .docs("1.0.0", "key count element", "Removes occurrences of an element.")
        .runs(lrem),
    Spec::new("ltrim", 4)
        .flags(&[Write])
        .acl(&[Category::List])
        .keys(&[KeySpec::at(1, &[Rw, Delete])])
        .docs("1.0.0", "key start stop", "Keeps only the elements between two indexes.")
        .runs(ltrim),
];

fn lset(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, limit) = (args.bytes()?, node_limit(db));
    let list = db.write::<List>(key)?.ok_or(Error::NoSuchKey)?;
    let index = position(args.int()?, list.len()).ok_or(ListError::NoSuchIndex)?;
    list.set(index, Item::of(args.bytes()?), limit);
    db.changed(key, event("lset"));
    reply.ok();
    Ok(())
}

fn linsert(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, limit) = (args.bytes()?, node_limit(db));
    let past_pivot = match args.keyword().as_deref() {
        Some(b"BEFORE") => 0,
        Some(b"AFTER") => 1,
        _ => return Err(Error::Syntax),
    };
    let (pivot, element) = (Item::of(args.bytes()?), Item::of(args.bytes()?));
    match db.write::<List>(key)? {
        Some(list) if let Some(index) = first_index(list, pivot) => {
            list.insert(index + past_pivot, element, limit);
            reply.count(list.len());
            db.changed(key, event("linsert"));
        }
        Some(_) => reply.int(-1),
        None => reply.count(0),
    }
    Ok(())
}

fn first_index(list: &List, wanted: Item) -> Option<usize> {
    let mut indexes = 0..;
    let found = list.try_for_each(0..list.len(), End::Left, |element| match indexes.next() {
        Some(index) if element == wanted => Break(index),
        _ => Continue(()),
    });
    found.break_value()
}

fn lrem(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, limit) = (args.bytes()?, node_limit(db));
    let (end, max) = match args.int_in(-i64::MAX..=i64::MAX)? {
        0 => (End::Left, usize::MAX),
        count @ 1.. => (End::Left, count as usize),
        count => (End::Right, count.unsigned_abs() as usize),
    };
    let list = db.write::<List>(key)?;
    let (count, left) = list.map_or((0, 0), |list| {
        (list.remove_copies(Item::of(&args[0]), end, max, limit), list.len())
    });
    if count > 0 {
        removed(db, key, event("lrem"), left);
    }
    reply.count(count);
    Ok(())
}

fn ltrim(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, start, stop, limit) = (args.bytes()?, args.int()?, args.int()?, node_limit(db));
    if let Some(list) = db.write::<List>(key)? {
        let kept = positions(start, stop, list.len());
        // A list that loses everything is deleted whole, which frees it on a background thread.
        if !kept.is_empty() {
            let right = list.shorten(End::Right, list.len() - kept.end, limit);
            let left = list.shorten(End::Left, kept.start, limit);
            db.free_removed(right);
            db.free_removed(left);
        }
        removed(db, key, event("ltrim"), kept.len());
    }
    reply.ok();
    Ok(())
}
