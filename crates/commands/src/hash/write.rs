//! Setting and deleting fields.

use darter_store::Hash;
use darter_store::hash::Lifetime;

use super::{event, existing, find_named, limits, or_create, report_removal, syntax};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("hset", -4)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "2.0.0",
            "key field value [field value ...]",
            "Sets fields of a hash and counts the new ones.",
        )
        .runs(hset),
    Spec::new("hmset", -4)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs("2.0.0", "key field value [field value ...]", "Sets fields of a hash, as HSET does.")
        .runs(hmset),
    Spec::new("hsetnx", 4)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Insert])])
        .docs("2.0.0", "key field value", "Sets a field of a hash unless it has a value.")
        .runs(hsetnx),
    Spec::new("hdel", -3)
        .flags(&[Write, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Delete])])
        .docs(
            "2.0.0",
            "key field [field ...]",
            "Deletes fields of a hash and counts those that were there.",
        )
        .runs(hdel),
    Spec::new("hgetdel", -5)
        .flags(&[Write, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete])])
        .docs(
            "8.0.0",
            "key FIELDS numfields field [field ...]",
            "Reads fields of a hash and deletes them.",
        )
        .runs(hgetdel),
];

fn hset(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.count(set_pairs(db, args, "hset")?);
    Ok(())
}

fn hmset(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    set_pairs(db, args, "hmset")?;
    reply.ok();
    Ok(())
}

/// Returns how many of the fields are new.
#[inline]
fn set_pairs(db: &mut Keyspace, mut args: Args, command: &'static str) -> Result<usize> {
    let (key, limits) = (args.bytes()?, limits(db));
    if !args.len().is_multiple_of(2) {
        return Err(Error::Arity(command));
    }
    let hash = db.write_or_create::<Hash>(key)?;
    if args.len() / 2 > limits.entries {
        hash.unpack();
    }
    let pairs = args.item_pairs();
    let added =
        pairs.filter(|(name, value)| hash.insert(*name, *value, Lifetime::Forever, limits)).count();
    db.changed(key, event("hset"));
    Ok(added)
}

fn hsetnx(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (key, name, value) = (&args[0], &args[1], &args[2]);
    let found = db.find_fields_to_write(key, [name])?;
    let is_new = existing(db, found)?.is_none_or(|hash| hash.get(Item::of(name)).is_none());
    if is_new {
        let (found, limits) = (or_create(db, key, found), limits(db));
        db.collection_at_mut::<Hash>(found)?.insert(
            Item::of(name),
            Item::of(value),
            Lifetime::Forever,
            limits,
        );
        db.changed(key, event("hset"));
    }
    reply.flag(is_new);
    Ok(())
}

fn hdel(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, mut deleted) = (args.bytes()?, 0);
    if let Some(found) = db.find_to_write(key) {
        let hash = db.collection_at_mut::<Hash>(found)?;
        deleted = args.filter(|name| hash.remove(Item::of(name))).count();
        if deleted > 0 {
            report_removal(db, key, found)?;
        }
    }
    reply.count(deleted);
    Ok(())
}

fn hgetdel(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    let (found, names) = find_named(db, key, syntax::only_fields(args))?;
    reply.array(names.len());
    let Some(found) = found else {
        names.for_each(|_| reply.null());
        return Ok(());
    };
    let hash = db.collection_at_mut::<Hash>(found)?;
    let len = hash.len();
    for name in names {
        reply.bulk_or_null(hash.get(Item::of(name)).map(|field| field.value.text()));
        hash.remove(Item::of(name));
    }
    if hash.len() < len {
        report_removal(db, key, found)?;
        db.replay_as([b"HDEL", key].into_iter().chain(names));
    }
    Ok(())
}
