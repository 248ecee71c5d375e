//! Reading fields by name.

use darter_store::Hash;

use super::live_field;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("hget", 3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("2.0.0", "key field", "Reads a field of a hash.")
        .runs(hget),
    Spec::new("hmget", -3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("2.0.0", "key field [field ...]", "Reads several fields of a hash.")
        .runs(hmget),
    Spec::new("hexists", 3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro])])
        .docs("2.0.0", "key field", "Tells whether a hash has a field.")
        .runs(hexists),
    Spec::new("hstrlen", 3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro])])
        .docs("3.2.0", "key field", "Measures the value of a field, in bytes.")
        .runs(hstrlen),
    Spec::new("hlen", 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro])])
        .docs("2.0.0", "key", "Counts the fields of a hash.")
        .runs(hlen),
];

fn hget(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.bulk_or_null(value(db, args)?.map(Item::text));
    Ok(())
}

fn hmget(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, now) = (args.bytes()?, db.field_clock());
    let hash = db.read_fields(key, args)?;
    reply.array(args.len());
    args.for_each(|name| {
        reply.bulk_or_null(live_field(hash, name, now).map(|field| field.value.text()))
    });
    Ok(())
}

fn hexists(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.flag(value(db, args)?.is_some());
    Ok(())
}

fn hstrlen(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.count(value(db, args)?.map_or(0, Item::text_len));
    Ok(())
}

fn hlen(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.count(db.read(&args[0])?.map_or(0, Hash::len));
    Ok(())
}

/// The value that the arguments `key field` lead to.
#[inline]
fn value<'a>(db: &'a mut Keyspace, args: Args) -> Result<Option<Item<'a>>> {
    let (name, now) = (&args[1], db.field_clock());
    Ok(live_field(db.read_fields(&args[0], [name])?, name, now).map(|field| field.value))
}
