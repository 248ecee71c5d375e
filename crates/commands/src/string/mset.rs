//! Storing several strings at one instant.

use super::error::StringError;
use super::event;
use super::options::{Condition, Options};
use super::set::report_set;
use crate::prelude::*;
use crate::spec::{Begin, Find};

const ON_EACH_SHARD: &[&str] = &["request_policy:multi_shard", "response_policy:all_succeeded"];

pub const COMMANDS: &[Command] = &[
    Spec::new("mset", -3)
        .flags(&[Write, DenyOom])
        .acl(&[Category::String])
        .keys(&[KeySpec::range(1, -1, 2, &[Ow, Update])])
        .reach(Reach::EachKey(Gather::Ok))
        .tips(ON_EACH_SHARD)
        .docs("1.0.1", "key value [key value ...]", "Stores several strings at one instant.")
        .runs(mset),
    Spec::new("msetnx", -3)
        .flags(&[Write, DenyOom])
        .acl(&[Category::String])
        .keys(&[KeySpec::range(1, -1, 2, &[Ow, Insert])])
        .docs("1.0.1", "key value [key value ...]", "Stores several strings unless any key exists.")
        .runs(msetnx),
    Spec::new("msetex", -4)
        .flags(&[Write, DenyOom, MovableKeys])
        .acl(&[Category::String])
        .keys(&[KeySpec::new(Begin::Index(1), Find::Counted { step: 2 }, &[Ow, Update])])
        .tips(ON_EACH_SHARD)
        .docs(
            "8.4.0",
            "numkeys key value [key value ...] [NX | XX] [EX seconds | PX milliseconds | \
             EXAT unix-time-seconds | PXAT unix-time-milliseconds | KEEPTTL]",
            "Stores several strings with one deadline, if its condition holds for every key.",
        )
        .runs(msetex),
];

fn mset(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::Arity("mset"));
    }
    store_all(db, args);
    reply.ok();
    Ok(())
}

fn msetnx(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::Arity("msetnx"));
    }
    let all_missing = args.pairs().all(|(key, _)| db.find_to_write(key).is_none());
    if all_missing {
        store_all(db, args);
    }
    reply.flag(all_missing);
    Ok(())
}

fn msetex(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let count = args.int_in(1..=i32::MAX.into()).map_err(|_| StringError::KeyCount)?;
    let pairs = args.split_off(count as usize * 2).ok_or(StringError::MissingPairs)?.pairs();
    let Options { condition, lifetime, get } = Options::parse(args)?;
    if get || matches!(condition, Condition::Compared(..)) {
        return Err(Error::Syntax);
    }
    let given = lifetime.given(db.now(), "msetex")?;

    for (key, _) in pairs.clone().filter(|_| condition != Condition::Always) {
        let old = db.find_to_write(key);
        if !condition.holds(db, old)? {
            reply.flag(false);
            return Ok(());
        }
    }
    for (key, value) in pairs {
        let old = db.find_to_write(key);
        let deadline = given.or(lifetime.inherited(db, old));
        db.put_string(key, old, value, deadline);
        if given.is_some() {
            db.announce(key, Event::EXPIRE);
        }
        report_set(db, key, value, deadline);
    }
    reply.flag(true);
    Ok(())
}

fn store_all(db: &mut Keyspace, args: Args) {
    db.prefetch(args.pairs().map(|(key, _)| key));
    for (key, value) in args.pairs() {
        let old = db.find_to_write(key);
        db.put_string(key, old, value, None);
        db.changed(key, event("set"));
    }
}
