//! Setting, reading and removing a key's deadline.

use super::error::GenericError;
use crate::echo;
use crate::expiry::TimeUnit::{self, *};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    writer("expire", -3)
        .docs("1.0.0", "key seconds [NX | XX | GT | LT]", "Gives a key some seconds to live.")
        .runs(|db, args, reply| expire(db, args, reply, Seconds, "expire")),
    writer("pexpire", -3)
        .docs(
            "2.6.0",
            "key milliseconds [NX | XX | GT | LT]",
            "Gives a key some milliseconds to live.",
        )
        .runs(|db, args, reply| expire(db, args, reply, Milliseconds, "pexpire")),
    writer("expireat", -3)
        .docs(
            "1.2.0",
            "key unix-time-seconds [NX | XX | GT | LT]",
            "Gives a key a deadline in Unix seconds.",
        )
        .runs(|db, args, reply| expire(db, args, reply, UnixSeconds, "expireat")),
    writer("pexpireat", -3)
        .docs(
            "2.6.0",
            "key unix-time-milliseconds [NX | XX | GT | LT]",
            "Gives a key a deadline in Unix milliseconds.",
        )
        .runs(|db, args, reply| expire(db, args, reply, UnixMilliseconds, "pexpireat")),
    writer("persist", 2).docs("2.2.0", "key", "Takes a key's deadline away.").runs(persist),
    reader("ttl")
        .tips(&["nondeterministic_output"])
        .docs("1.0.0", "key", "Counts the seconds that a key has left.")
        .runs(|db, args, reply| ttl(db, args, reply, Seconds)),
    reader("pttl")
        .tips(&["nondeterministic_output"])
        .docs("2.6.0", "key", "Counts the milliseconds that a key has left.")
        .runs(|db, args, reply| ttl(db, args, reply, Milliseconds)),
    reader("expiretime")
        .docs("7.0.0", "key", "Reads a key's deadline in Unix seconds.")
        .runs(|db, args, reply| ttl(db, args, reply, UnixSeconds)),
    reader("pexpiretime")
        .docs("7.0.0", "key", "Reads a key's deadline in Unix milliseconds.")
        .runs(|db, args, reply| ttl(db, args, reply, UnixMilliseconds)),
];

const fn writer(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity)
        .flags(&[Write, Fast])
        .acl(&[Category::Keyspace])
        .keys(const { &[KeySpec::at(1, &[Rw, Update])] })
}

const fn reader(name: &'static str) -> Spec {
    Spec::new(name, 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Keyspace])
        .keys(const { &[KeySpec::at(1, &[Ro, Access])] })
}

/// What TTL and EXPIRETIME answer in place of a time.
const NO_KEY: i64 = -2;
const NO_DEADLINE: i64 = -1;

#[derive(Default)]
struct Conditions {
    if_none: bool,
    if_some: bool,
    if_later: bool,
    if_sooner: bool,
}

impl Conditions {
    fn parse(mut args: Args) -> Result<Self> {
        let mut given = Conditions::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"NX" => given.if_none = true,
                b"XX" => given.if_some = true,
                b"GT" => given.if_later = true,
                b"LT" => given.if_sooner = true,
                _ => return Err(GenericError::UnsupportedOption(echo(option.raw)).into()),
            }
        }
        if given.if_none && (given.if_some || given.if_later || given.if_sooner) {
            Err(GenericError::NxWithOthers.into())
        } else if given.if_later && given.if_sooner {
            Err(GenericError::GtWithLt.into())
        } else {
            Ok(given)
        }
    }

    /// Having no deadline counts as having the latest of all.
    fn allow(&self, old: Option<Deadline>, new: Deadline) -> bool {
        let Some(old) = old else { return !self.if_some && !self.if_later };
        !self.if_none && (!self.if_later || new > old) && (!self.if_sooner || new < old)
    }
}

fn expire(
    db: &mut Keyspace,
    mut args: Args,
    reply: &mut Reply,
    unit: TimeUnit,
    name: &'static str,
) -> Result {
    let key = args.bytes()?;
    let conditions = Conditions::parse(args.after(1))?;
    let deadline = unit.deadline(args.int()?, db.now()).ok_or(Error::InvalidExpiry(name))?;
    let found = db.find_to_write(key);
    let found = found.filter(|found| conditions.allow(db.entry(*found).deadline(), deadline));
    if let Some(found) = found {
        db.expire_at(key, found, deadline);
    }
    reply.flag(found.is_some());
    Ok(())
}

fn persist(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.flag(db.find_to_write(&args[0]).is_some_and(|found| db.persist(&args[0], found)));
    Ok(())
}

fn ttl(db: &mut Keyspace, args: Args, reply: &mut Reply, unit: TimeUnit) -> Result {
    let nearest_second = |milliseconds: i64| milliseconds / 1000 + milliseconds % 1000 / 500;
    reply.int(match db.inspect(&args[0]).map(|found| db.entry(found).deadline()) {
        None => NO_KEY,
        Some(None) => NO_DEADLINE,
        Some(Some(Deadline(at))) => match (unit, at.saturating_sub(db.now()).max(0)) {
            (Seconds, left) => nearest_second(left),
            (Milliseconds, left) => left,
            (UnixSeconds, _) => nearest_second(at),
            (UnixMilliseconds, _) => at,
        },
    });
    Ok(())
}
