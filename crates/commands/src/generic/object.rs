//! OBJECT: how a value is kept and how much it is used.

use darter_resp::number::parse_int;
use darter_store::{Entry, Value};

use super::error::GenericError;
use crate::keyspace::{Found, usage_mode};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("object", -2).docs("2.2.3", "", "Describes how a value is kept.").has_subcommands(),
    subcommand("object|encoding")
        .docs("2.2.3", "key", "Names the form that a value is kept in.")
        .runs(encoding),
    subcommand("object|freq")
        .docs("4.0.0", "key", "Reads a key's count of uses, under an LFU or adaptive policy.")
        .runs(freq),
    subcommand("object|idletime")
        .docs("2.2.3", "key", "Counts the seconds since a key was last used.")
        .runs(idletime),
    subcommand("object|refcount")
        .docs("2.2.3", "key", "Answers 1 for any key that exists.")
        .runs(refcount),
    Spec::new("object|help", 2)
        .flags(&[Loading, Stale])
        .acl(&[Category::Keyspace])
        .docs("6.2.0", "", "Lists the subcommands.")
        .shows_help(),
];

const fn subcommand(name: &'static str) -> Spec {
    Spec::new(name, 3)
        .flags(&[ReadOnly])
        .acl(&[Category::Keyspace])
        .keys(const { &[KeySpec::at(2, &[Ro])] })
        .tips(&["nondeterministic_output"])
}

/// The most bytes of key and string together that Redis calls `embstr`.
const MAX_EMBSTR_BYTES: usize = 41;

fn encoding(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let Some(found) = find_or_null(db, &args[0], reply) else { return Ok(()) };
    reply.bulk(encoding_of(db.entry(found)));
    Ok(())
}

/// Redis's name for the form that it would keep a value in.
pub fn encoding_of(entry: Entry) -> &'static str {
    match entry.value() {
        Value::Object(object) => object.encoding(),
        Value::Inline(_) if entry.is_edited() => "raw",
        Value::Inline(string) if parse_int(string).is_some() => "int",
        Value::Inline(string) if entry.key().len() + string.len() <= MAX_EMBSTR_BYTES => "embstr",
        Value::Inline(_) => "raw",
    }
}

fn freq(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let Some(found) = find_or_null(db, &args[0], reply) else { return Ok(()) };
    let count = db.entry(found).usage().count(usage_mode(db.settings()), db.now());
    reply.count(count.ok_or(GenericError::FrequencyNotTracked)?.into());
    Ok(())
}

fn idletime(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let Some(found) = find_or_null(db, &args[0], reply) else { return Ok(()) };
    if usage_mode(db.settings()).has_counts() {
        return Err(GenericError::IdleTimeNotTracked.into());
    }
    reply.count(db.entry(found).usage().idle_seconds(db.now()) as usize);
    Ok(())
}

fn refcount(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    if find_or_null(db, &args[0], reply).is_some() {
        reply.count(1);
    }
    Ok(())
}

/// Looks at a key without using it, and replies with null if it is missing.
fn find_or_null(db: &mut Keyspace, key: &[u8], reply: &mut Reply) -> Option<Found> {
    let found = db.inspect_quietly(key);
    if found.is_none() {
        reply.null();
    }
    found
}
