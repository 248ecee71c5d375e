//! Reading whole strings.

use super::condition;
use crate::expiry::TimeUnit;
use crate::keyspace::Found;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("get", 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("1.0.0", "key", "Reads a string.")
        .runs(get),
    Spec::new("mget", -2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::range(1, -1, 1, &[Ro, Access])])
        .reach(Reach::EachKey(Gather::Array))
        .tips(&["request_policy:multi_shard"])
        .docs("1.0.0", "key [key ...]", "Reads several strings at one instant.")
        .runs(mget),
    Spec::new("getex", -2)
        .flags(&[Write, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Rw, Access, Update]).notes("The deadline is what it updates")])
        .docs(
            "6.2.0",
            "key [EX seconds | PX milliseconds | EXAT unix-time-seconds | \
             PXAT unix-time-milliseconds | PERSIST]",
            "Reads a string and changes its deadline.",
        )
        .runs(getex),
    Spec::new("getdel", 2)
        .flags(&[Write, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete])])
        .docs("6.2.0", "key", "Reads a string and deletes it.")
        .runs(getdel),
    Spec::new("strlen", 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Ro])])
        .docs("2.2.0", "key", "Counts a string's bytes.")
        .runs(strlen),
    Spec::new("digest", 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("8.4.0", "key", "Hashes a string with XXH3, for IFDEQ and IFDNE to compare.")
        .runs(digest),
];

fn get(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply_value(db, &args[0], reply).map(drop)
}

fn mget(db: &mut Keyspace, keys: Args, reply: &mut Reply) -> Result {
    db.prefetch(keys);
    reply.array(keys.len());
    for key in keys {
        if db.find(key).is_none_or(|found| db.reply_string(found, reply).is_err()) {
            reply.null();
        }
    }
    Ok(())
}

fn getex(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    let (mut expiry, mut persist) = (None, false);
    while let Some(option) = args.keyword() {
        match TimeUnit::named(&option) {
            Some(unit) if !persist && expiry.is_none_or(|(earlier, _)| earlier == unit) => {
                expiry = Some((unit, args.bytes()?));
            }
            None if *option == *b"PERSIST" && expiry.is_none() => persist = true,
            _ => return Err(Error::Syntax),
        }
    }

    let Some(found) = reply_value(db, key, reply)? else { return Ok(()) };
    if let Some((unit, amount)) = expiry {
        db.expire_at(key, found, unit.parse_positive(amount, db.now(), "getex")?);
    } else if persist {
        db.persist(key, found);
    }
    Ok(())
}

fn getdel(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let key = &args[0];
    if reply_value(db, key, reply)?.is_some() {
        db.delete(key);
        db.replay_as([b"DEL", key]);
    }
    Ok(())
}

fn strlen(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.count(db.read_string(&args[0])?.map_or(0, <[u8]>::len));
    Ok(())
}

fn digest(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.bulk_or_null(db.read_string(&args[0])?.map(condition::digest));
    Ok(())
}

/// Replies as GET does, and returns where the string is.
#[inline]
pub fn reply_value(db: &mut Keyspace, key: &[u8], reply: &mut Reply) -> Result<Option<Found>> {
    let found = db.find(key);
    match found {
        Some(found) => db.reply_string(found, reply)?,
        None => reply.null(),
    }
    Ok(found)
}
