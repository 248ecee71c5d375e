//! Strings as numbers.

use darter_resp::number::parse_int;

use super::error::StringError;
use super::event;
use crate::keyspace::Found;
use crate::long_double::LongDouble;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    counter("incr", 2)
        .docs("1.0.0", "key", "Adds one to an integer.")
        .runs(|db, args, reply| add(db, &args[0], 1, reply)),
    counter("decr", 2)
        .docs("1.0.0", "key", "Takes one from an integer.")
        .runs(|db, args, reply| add(db, &args[0], -1, reply)),
    counter("incrby", 3).docs("1.0.0", "key increment", "Adds to an integer.").runs(incrby),
    counter("decrby", 3).docs("1.0.0", "key decrement", "Takes from an integer.").runs(decrby),
    counter("incrbyfloat", 3)
        .docs("2.6.0", "key increment", "Adds to a number that may have a fraction.")
        .runs(incrbyfloat),
];

const fn counter(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::String])
        .keys(const { &[KeySpec::at(1, &[Rw, Access, Update])] })
}

fn incrby(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    add(db, args.bytes()?, args.int()?, reply)
}

fn decrby(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, decrement) = (args.bytes()?, args.int()?);
    add(db, key, decrement.checked_neg().ok_or(StringError::DecrementOverflow)?, reply)
}

fn add(db: &mut Keyspace, key: &[u8], increment: i64, reply: &mut Reply) -> Result {
    let old = db.find_to_write(key);
    let text = old.map(|old| db.string_at(old)).transpose()?;
    let Some(value) = text.map_or(Some(0), parse_int) else { return Err(Error::NotAnInteger) };
    let Some(sum) = value.checked_add(increment) else { return Err(Error::Overflow) };
    store(db, key, old, &Digits::int(sum));
    db.changed(key, event("incrby"));
    reply.int(sum);
    Ok(())
}

fn incrbyfloat(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let key = &args[0];
    let old = db.find_to_write(key);
    let text = old.map(|old| db.string_at(old)).transpose()?;
    let value = text.map_or(Some(LongDouble::ZERO), LongDouble::parse).ok_or(Error::NotAFloat)?;
    let increment = LongDouble::parse(&args[1]).ok_or(Error::NotAFloat)?;
    let sum = value.checked_add(increment).ok_or(Error::NotFinite)?.to_text();
    store(db, key, old, &sum);
    db.changed(key, event("incrbyfloat"));
    // A replica on another processor may round differently.
    db.replay_as([b"SET", key, &sum, b"KEEPTTL"]);
    reply.bulk(sum);
    Ok(())
}

#[inline]
fn store(db: &mut Keyspace, key: &[u8], old: Option<Found>, number: &[u8]) {
    match old {
        Some(old) => db.update_string(old, number),
        None => _ = db.put_string(key, None, number, None),
    }
}
