//! SET, with every option, and the older commands that are each one form of it.

use super::event;
use super::get::reply_value;
use super::options::{Condition, Options};
use crate::expiry::TimeUnit;
use crate::keyspace::Found;
use crate::prelude::*;
use crate::spec::{KeyUses, MalformedKeys};

/// The arguments of SET that came after the command, which clients use to tell what a server has.
const ADDED: &[(&str, &str)] = &[
    ("2.6.12", "condition seconds milliseconds"),
    ("6.0.0", "keepttl"),
    ("6.2.0", "get unix-time-seconds unix-time-milliseconds"),
    ("8.4.0", "ifeq-value ifne-value ifdeq-digest ifdne-digest"),
];

pub const COMMANDS: &[Command] = &[
    Spec::new("set", -3)
        .flags(&[Write, DenyOom, Quick])
        .added(ADDED)
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Rw, Access, Update, VariableFlags])
            .notes("The old value is read only with GET or a comparison")])
        .finds_keys(find_key)
        .docs(
            "1.0.0",
            "key value [NX | XX | IFEQ ifeq-value | IFNE ifne-value | IFDEQ ifdeq-digest | \
         IFDNE ifdne-digest] [GET] [EX seconds | PX milliseconds | EXAT unix-time-seconds | \
         PXAT unix-time-milliseconds | KEEPTTL]",
            "Stores a string in place of a value of any type, if its condition holds.",
        )
        .runs(set),
    Spec::new("setnx", 3)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Ow, Insert])])
        .docs("1.0.0", "key value", "Stores a string unless the key exists.")
        .runs(setnx),
    Spec::new("setex", 4)
        .flags(&[Write, DenyOom])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Ow, Update])])
        .docs("2.0.0", "key seconds value", "Stores a string that lasts some seconds.")
        .runs(|db, args, reply| setex(db, args, reply, TimeUnit::Seconds, "setex")),
    Spec::new("psetex", 4)
        .flags(&[Write, DenyOom])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Ow, Update])])
        .docs("2.6.0", "key milliseconds value", "Stores a string that lasts some milliseconds.")
        .runs(|db, args, reply| setex(db, args, reply, TimeUnit::Milliseconds, "psetex")),
    Spec::new("getset", 3)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Rw, Access, Update])])
        .docs("1.0.0", "key value", "Stores a string and answers with the one it replaced.")
        .runs(getset),
];

fn set(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, value) = (args.bytes()?, args.bytes()?);
    let Options { condition, lifetime, get } = Options::parse(args)?;
    let given = lifetime.given(db.now(), "set")?;

    if get {
        reply_value(db, key, reply)?;
    }
    let old = db.find_to_write(key);
    let holds = condition.holds(db, old)?;
    if !get {
        if holds { reply.ok() } else { reply.null() }
    }
    match given {
        _ if !holds => {}
        Some(deadline) => store_until(db, key, old, value, deadline),
        None => store(db, key, old, value, lifetime.inherited(db, old)),
    }
    Ok(())
}

fn setnx(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let missing = db.find_to_write(&args[0]).is_none();
    if missing {
        store(db, &args[0], None, &args[1], None);
    }
    reply.flag(missing);
    Ok(())
}

fn setex(
    db: &mut Keyspace,
    args: Args,
    reply: &mut Reply,
    unit: TimeUnit,
    name: &'static str,
) -> Result {
    let deadline = unit.parse_positive(&args[1], db.now(), name)?;
    let old = db.find_to_write(&args[0]);
    store_until(db, &args[0], old, &args[2], deadline);
    reply.ok();
    Ok(())
}

fn getset(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply_value(db, &args[0], reply)?;
    let old = db.find_to_write(&args[0]);
    store(db, &args[0], old, &args[1], None);
    Ok(())
}

#[inline]
fn store(
    db: &mut Keyspace,
    key: &[u8],
    old: Option<Found>,
    value: &[u8],
    deadline: Option<Deadline>,
) {
    db.put_string(key, old, value, deadline);
    report_set(db, key, value, deadline);
}

/// Reports a write, and logs it without its conditions, which older replicas and tools do not know.
#[inline]
pub fn report_set(db: &mut Keyspace, key: &[u8], value: &[u8], deadline: Option<Deadline>) {
    db.changed(key, event("set"));
    if db.is_logging() {
        match deadline {
            Some(Deadline(at)) => db.replay_as([b"SET", key, value, b"PXAT", &Digits::int(at)]),
            None => db.replay_as([b"SET", key, value]),
        }
    }
}

/// Writes a string with a new deadline. One in the past deletes the key instead.
fn store_until(
    db: &mut Keyspace,
    key: &[u8],
    old: Option<Found>,
    value: &[u8],
    deadline: Deadline,
) {
    if !db.is_past(deadline) {
        store(db, key, old, value, Some(deadline));
        db.announce(key, Event::EXPIRE);
    } else if db.delete(key) {
        db.replay_as([b"DEL", key]);
    }
}

/// GET and the comparisons read the old value, which ACLs have to know.
fn find_key(request: Args, found: &mut dyn FnMut(usize, KeyUses)) -> Result<(), MalformedKeys> {
    let uses: &[_] = match Options::parse(request.after(3)).unwrap_or_default() {
        Options { get: true, .. } => &[Rw, Access, Update],
        Options { condition: Condition::Compared(..), .. } => &[Rw, Update],
        _ => &[Ow, Update],
    };
    found(1, KeyUses::of(uses));
    Ok(())
}
