//! DUMP and RESTORE, which carry a value from one server to another.

use darter_config::Settings;
use darter_rdb::{Compression, Limits, SavedUsage, payload};
use darter_store::list;

use super::error::GenericError;
use crate::expiry::TimeUnit;
use crate::keyspace::{restored_usage, usage_mode};
use crate::prelude::*;

const SYNTAX: &str =
    "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]";

pub const COMMANDS: &[Command] = &[
    Spec::new("dump", 2)
        .flags(&[ReadOnly])
        .acl(&[Category::Keyspace])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output"])
        .docs("2.6.0", "key", "Gives a value in the form that RESTORE takes.")
        .runs(dump),
    Spec::new("restore", -4)
        .flags(&[Write, DenyOom, MovesValue])
        .acl(&[Category::Keyspace, Category::Dangerous])
        .keys(&[KeySpec::at(1, &[Ow, Update])])
        .docs("2.6.0", SYNTAX, "Creates a key from what DUMP gave.")
        .runs(restore),
    Spec::new("restore-asking", -4)
        .flags(&[Write, DenyOom, Asking, MovesValue])
        .acl(&[Category::Keyspace, Category::Dangerous])
        .keys(&[KeySpec::at(1, &[Ow, Update])])
        .docs("3.0.0", SYNTAX, "RESTORE, as a node of a cluster sends it.")
        .runs(restore),
];

pub fn rdb_compression(settings: &Settings) -> Compression {
    if settings.rdbcompression { Compression::On } else { Compression::Off }
}

pub fn rdb_limits(settings: &Settings) -> Limits {
    Limits {
        string_bytes: usize::MAX,
        list: list::NodeLimit::new(settings.list_max_listpack_size, settings.list_compress_depth),
        hash: darter_store::hash::Limits {
            entries: settings.hash_max_listpack_entries,
            value_bytes: settings.hash_max_listpack_value,
        },
        set: darter_store::set::Limits {
            integers: settings.set_max_intset_entries,
            entries: settings.set_max_listpack_entries,
            value_bytes: settings.set_max_listpack_value,
        },
        sorted_set: darter_store::zset::Limits {
            entries: settings.zset_max_listpack_entries,
            value: settings.zset_max_listpack_value,
        },
    }
}

fn dump(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (found, compression) = (db.find(&args[0]), rdb_compression(db.settings()));
    reply.bulk_or_null(found.map(|found| payload::dump(db.entry(found).value(), compression)));
    Ok(())
}

struct Options {
    replace: bool,
    unit: TimeUnit,
    usage: Option<SavedUsage>,
}

impl Options {
    fn parse(mut args: Args) -> Result<Self> {
        let mut options = Options { replace: false, unit: TimeUnit::Milliseconds, usage: None };
        while let Some(option) = args.keyword() {
            match (&*option, options.usage) {
                (b"REPLACE", _) => options.replace = true,
                (b"ABSTTL", _) => options.unit = TimeUnit::UnixMilliseconds,
                (b"IDLETIME", None | Some(SavedUsage::IdleSeconds(_))) => {
                    let seconds = args.int()?.try_into().or(Err(GenericError::InvalidIdleTime))?;
                    options.usage = Some(SavedUsage::IdleSeconds(seconds));
                }
                (b"FREQ", None | Some(SavedUsage::Frequency(_))) => {
                    let counter = args.int()?.try_into().or(Err(GenericError::InvalidFrequency))?;
                    options.usage = Some(SavedUsage::Frequency(counter));
                }
                _ => return Err(Error::Syntax),
            }
        }
        Ok(options)
    }
}

fn restore(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (key, payload, options) = (&args[0], &args[2], Options::parse(args.after(3))?);
    let old = db.find_to_write(key);
    if old.is_some() && !options.replace {
        return Err(GenericError::BusyKey.into());
    }
    let ttl = match args.after(1).int()? {
        ..0 => return Err(GenericError::InvalidTtl.into()),
        ttl => Some(ttl).filter(|ttl| *ttl > 0),
    };
    let string_bytes = db.max_string_bytes();
    let limits = Limits { string_bytes, ..rdb_limits(db.settings()) };
    let value = payload::restore(payload, &limits).map_err(|error| {
        if error.is_in_footer() { GenericError::PayloadFooter } else { GenericError::PayloadBody }
    })?;
    let deadline = ttl.map(|ttl| options.unit.deadline(ttl, db.now()));
    let deadline = deadline.map(|at| at.ok_or(Error::InvalidExpiry("restore"))).transpose()?;

    reply.ok();
    if deadline.is_some_and(|deadline| db.is_past(deadline)) {
        if db.delete(key) {
            db.replay_as([b"DEL", key]);
        }
        return Ok(());
    }
    let (displaced, kind) = (old.map(|old| db.entry(old).kind()), value.kind());
    if let Some(old) = old {
        db.remove_at(old);
    }
    let found = db.put(key, value, deadline);
    db.changed(key, Event::generic("restore"));
    if let Some(saved) = options.usage {
        let (entry, mode) = (db.entry(found), usage_mode(db.settings()));
        db.set_usage(found, restored_usage(saved, entry, mode, db.now()));
    }
    if let Some(displaced) = displaced {
        db.announce_overwrite(key, displaced, kind);
    }
    if let Some(deadline) = deadline.filter(|_| options.unit == TimeUnit::Milliseconds) {
        let head = [b"RESTORE", key, &Digits::int(deadline.0), payload, b"ABSTTL"];
        db.replay_as(head.into_iter().chain(args.after(3)));
    }
    Ok(())
}
