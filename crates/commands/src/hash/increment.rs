//! Fields as counters.

use darter_store::Hash;
use darter_store::hash::Lifetime;

use super::error::HashError;
use super::{event, existing, limits, or_create};
use crate::keyspace::Found;
use crate::long_double::LongDouble;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("hincrby", 4)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Access, Update])])
        .docs(
            "2.0.0",
            "key field increment",
            "Adds an integer to a field of a hash, which starts at zero.",
        )
        .runs(hincrby),
    Spec::new("hincrbyfloat", 4)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Access, Update])])
        .docs(
            "2.6.0",
            "key field increment",
            "Adds a decimal number to a field of a hash, which starts at zero.",
        )
        .runs(hincrbyfloat),
];

fn hincrby(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name, increment) = (args.bytes()?, args.bytes()?, args.int()?);
    let found = db.find_fields_to_write(key, [name])?;
    let old = existing(db, found)?.and_then(|hash| hash.get(Item::of(name)));
    let old = old.map_or(Some(0), |old| old.value.integer()).ok_or(HashError::NotAnInteger)?;
    let Some(sum) = old.checked_add(increment) else { return Err(Error::Overflow) };
    update(db, key, found, name, Item::Integer(sum))?;
    db.changed(key, event("hincrby"));
    reply.int(sum);
    Ok(())
}

fn hincrbyfloat(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (key, name) = (&args[0], &args[1]);
    let increment = LongDouble::parse(&args[2]).ok_or(Error::NotAFloat)?;
    if !increment.is_finite() {
        return Err(HashError::NotFinite.into());
    }
    let found = db.find_fields_to_write(key, [name])?;
    let old = existing(db, found)?.and_then(|hash| hash.get(Item::of(name)));
    let deadline = old.and_then(|old| old.deadline);
    let old = old.map_or(Some(LongDouble::ZERO), |old| LongDouble::parse(&old.value.text()));
    let sum = old.ok_or(HashError::NotAFloat)?.checked_add(increment).ok_or(Error::NotFinite)?;
    let text = &sum.to_text()[..];
    update(db, key, found, name, Item::of(text))?;
    db.changed(key, event("hincrbyfloat"));
    match deadline {
        Some(_) => db.replay_as([b"HSETEX", key, b"KEEPTTL", b"FIELDS", b"1", name, text]),
        None => db.replay_as([b"HSET", key, name, text]),
    }
    reply.bulk(text);
    Ok(())
}

#[inline]
fn update(db: &mut Keyspace, key: &[u8], found: Option<Found>, name: &[u8], value: Item) -> Result {
    let (found, limits) = (or_create(db, key, found), limits(db));
    db.collection_at_mut::<Hash>(found)?.insert(Item::of(name), value, Lifetime::Unchanged, limits);
    Ok(())
}
