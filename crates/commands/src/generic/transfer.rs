//! Moving or copying a value to another key or another database.

use darter_store::{DbIndex, Object, Usage};

use super::error::GenericError;
use crate::keyspace::Found;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("rename", 3)
        .flags(&[Write, MovesValue])
        .acl(&[Category::Keyspace])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete]), KeySpec::at(2, &[Ow, Update])])
        .docs("1.0.0", "key newkey", "Moves a value to another key, in place of what is there.")
        .runs(rename),
    Spec::new("renamenx", 3)
        .flags(&[Write, Fast, MovesValue])
        .acl(&[Category::Keyspace])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete]), KeySpec::at(2, &[Ow, Insert])])
        .docs("1.0.0", "key newkey", "Moves a value to another key, unless that one exists.")
        .runs(renamenx),
    Spec::new("move", 3)
        .flags(&[Write, Fast, MovesValue])
        .acl(&[Category::Keyspace])
        .keys(&[KeySpec::at(1, &[Rw, Access, Update])])
        .docs("1.0.0", "key db", "Moves a key to another database, unless it exists there.")
        .runs(move_key),
    Spec::new("copy", -3)
        .flags(&[Write, DenyOom, MovesValue])
        .acl(&[Category::Keyspace])
        .keys(&[KeySpec::at(1, &[Ro, Access]), KeySpec::at(2, &[Ow, Update])])
        .docs(
            "6.2.0",
            "source destination [DB destination-db] [REPLACE]",
            "Copies a value and its deadline to another key.",
        )
        .runs(copy),
];

/// A value that is being moved or copied, with its deadline and usage.
struct Transfer {
    value: Object,
    deadline: Option<Deadline>,
    /// `None` for a copy, which counts as a new key.
    usage: Option<Usage>,
}

impl Transfer {
    fn take(db: &mut Keyspace, found: Found) -> Self {
        let (deadline, usage) = (db.entry(found).deadline(), Some(db.entry(found).usage()));
        Transfer { value: db.take_at(found), deadline, usage }
    }

    fn copy(db: &Keyspace, found: Found) -> Self {
        let entry = db.entry(found);
        let mut value = entry.value().to_object();
        value.unshare();
        Transfer { value, deadline: entry.deadline(), usage: None }
    }

    /// As in Redis, the key is announced as new, then by `report`, and last as overwritten.
    fn put(self, db: &mut Keyspace, key: &[u8], report: impl FnOnce(&mut Keyspace)) {
        let displaced = db.find_to_write(key).map(|old| {
            let kind = db.entry(old).kind();
            db.remove_at(old);
            kind
        });
        let kind = self.value.kind();
        let found = db.put(key, self.value, self.deadline);
        if let Some(usage) = self.usage {
            db.set_usage(found, usage);
        }
        report(db);
        if let Some(displaced) = displaced {
            db.announce_overwrite(key, displaced, kind);
        }
    }
}

fn rename(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (from, to) = (&args[0], &args[1]);
    let found = db.find_to_write(from).ok_or(Error::NoSuchKey)?;
    if from != to {
        rename_at(db, found, from, to);
    }
    reply.ok();
    Ok(())
}

fn renamenx(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (from, to) = (&args[0], &args[1]);
    let free = db.find_to_write(to).is_none();
    let found = db.find_to_write(from).ok_or(Error::NoSuchKey)?;
    if free {
        rename_at(db, found, from, to);
    }
    reply.flag(free);
    Ok(())
}

fn rename_at(db: &mut Keyspace, found: Found, from: &[u8], to: &[u8]) {
    Transfer::take(db, found).put(db, to, |db| {
        db.changed(from, Event::generic("rename_from"));
        db.changed(to, Event::generic("rename_to"));
    });
}

fn move_key(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, source, target) = (args.bytes()?, db.index(), parse_database(db, &mut args)?);
    if source == target {
        return Err(GenericError::SameObject.into());
    }
    let free = db.select(target).find_to_write(key).is_none();
    let found = db.find_to_write(key).filter(|_| free);
    if let Some(found) = found {
        Transfer::take(db, found).put(&mut db.select(target), key, |db| {
            db.select(source).changed(key, Event::generic("move_from"));
            db.changed(key, Event::generic("move_to"));
        });
    }
    reply.flag(found.is_some());
    Ok(())
}

fn copy(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (from, to) = (args.bytes()?, args.bytes()?);
    let (mut target, mut replace) = (db.index(), false);
    while let Some(option) = args.keyword() {
        match &*option {
            b"DB" => target = parse_database(db, &mut args)?,
            b"REPLACE" => replace = true,
            _ => return Err(Error::Syntax),
        }
    }
    if (db.index(), from) == (target, to) {
        return Err(GenericError::SameObject.into());
    }

    let free = replace || db.select(target).find_to_write(to).is_none();
    let found = db.find(from).filter(|_| free);
    if let Some(found) = found {
        let report = |db: &mut Keyspace| db.changed(to, Event::generic("copy_to"));
        Transfer::copy(db, found).put(&mut db.select(target), to, report);
    }
    reply.flag(found.is_some());
    Ok(())
}

fn parse_database(db: &Keyspace, args: &mut Args) -> Result<DbIndex> {
    db.database(args.int_in(i32::MIN.into()..=i32::MAX.into())?)
}
