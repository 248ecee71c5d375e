//! HGETEX and HSETEX, which read or write fields and change their deadlines in one step.

use darter_store::Hash;
use darter_store::hash::Lifetime;

use super::deadlines::DeadlineChange;
use super::error::HashError;
use super::{event, existing, find_named, limits, or_create, syntax};
use crate::Keyword;
use crate::expiry::TimeUnit;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("hgetex", -5)
        .flags(&[Write, Fast])
        .acl(&[Category::Hash])
        .keys(&[
            KeySpec::at(1, &[Rw, Access, Update]).notes("A write, since it can change deadlines.")
        ])
        .docs(
            "8.0.0",
            "key [EX seconds | PX milliseconds | EXAT unix-time-seconds | \
             PXAT unix-time-milliseconds | PERSIST] FIELDS numfields field [field ...]",
            "Reads fields of a hash and sets or clears their deadlines.",
        )
        .runs(hgetex),
    Spec::new("hsetex", -6)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "8.0.0",
            "key [FNX | FXX] [EX seconds | PX milliseconds | EXAT unix-time-seconds | \
             PXAT unix-time-milliseconds | KEEPTTL] FIELDS numfields field value [field value ...]",
            "Sets fields of a hash with a deadline, if its condition holds for them all.",
        )
        .runs(hsetex),
];

/// What differs between the arguments of the two commands.
struct Grammar {
    command: &'static str,
    /// The option that stands in place of a time.
    timeless: &'static str,
    /// How many arguments each field takes.
    width: usize,
}

const HGETEX: Grammar = Grammar { command: "hgetex", timeless: "PERSIST", width: 1 };
const HSETEX: Grammar = Grammar { command: "hsetex", timeless: "KEEPTTL", width: 2 };

#[derive(Clone, Copy, PartialEq, Eq)]
enum Time {
    Unstated,
    Timeless,
    Until(Deadline),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Presence {
    NoneExist,
    AllExist,
}

impl Grammar {
    /// Returns the fields, fills in `time`, and leaves any other option to `other`.
    fn parse<'a>(
        &self,
        args: Args<'a>,
        db: &Keyspace,
        time: &mut Time,
        mut other: impl FnMut(Keyword<'a>) -> Result,
    ) -> Result<Args<'a>> {
        let clause = |args: &mut Args<'a>| match args.len() {
            0 => Err(Error::Arity(self.command)),
            _ => syntax::counted(args, self.width, HashError::InvalidCount),
        };
        syntax::fields_among_options(args, clause, |option, args| {
            let unit = TimeUnit::named(&option);
            *time = match unit {
                None if *option != *self.timeless.as_bytes() => return other(option),
                _ if *time != Time::Unstated => Err(HashError::SecondExpiry(self.timeless))?,
                None => Time::Timeless,
                Some(unit) => Time::Until(syntax::deadline(args, unit, db, self.command)?),
            };
            Ok(())
        })
    }
}

fn hgetex(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, mut time) = (args.bytes()?, Time::Unstated);
    let names = HGETEX.parse(args, db, &mut time, |option| Err(syntax::unknown(option)));
    let (found, names) = find_named(db, key, names)?;
    reply.array(names.len());
    let change = match time {
        Time::Unstated => None,
        Time::Timeless => Some(DeadlineChange::Persist),
        Time::Until(deadline) => Some(DeadlineChange::until(db, deadline)),
    };
    let (Some(found), Some(change)) = (found, change) else {
        let hash = existing(db, found)?;
        names.for_each(|name| {
            reply.bulk_or_null(hash.and_then(|hash| Some(hash.get(Item::of(name))?.value.text())))
        });
        return Ok(());
    };
    let (hash, mut changed) = (db.collection_at_mut::<Hash>(found)?, Vec::new());
    hash.expect_deadlines();
    for name in names {
        let field = hash.get(Item::of(name));
        reply.bulk_or_null(field.map(|field| field.value.text()));
        if field.is_some_and(|field| change.affects(field.deadline)) {
            change.apply(hash, Item::of(name));
            changed.push(name);
        }
    }
    change.report(db, key, found, &changed)
}

fn hsetex(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, mut time, mut presence) = (args.bytes()?, Time::Unstated, None);
    let fields = HSETEX.parse(args, db, &mut time, |option| {
        presence = match (&*option, presence) {
            (b"FNX", None) => Some(Presence::NoneExist),
            (b"FXX", None) => Some(Presence::AllExist),
            (b"FNX" | b"FXX", Some(_)) => return Err(HashError::SecondPresence.into()),
            _ => return Err(syntax::unknown(option)),
        };
        Ok(())
    })?;
    let names = fields.step_by(2);
    let found = db.find_fields_to_write(key, names.clone())?;
    let hash = existing(db, found)?;
    let exists = |name| hash.is_some_and(|hash| hash.get(Item::of(name)).is_some());
    let holds = match presence {
        None => true,
        Some(Presence::NoneExist) => !names.clone().any(exists),
        Some(Presence::AllExist) => names.clone().all(exists),
    };
    reply.flag(holds);
    if !holds {
        return Ok(());
    }

    let (found, limits) = (or_create(db, key, found), limits(db));
    let (lifetime, change) = match time {
        Time::Unstated => (Lifetime::Forever, None),
        Time::Timeless => (Lifetime::Unchanged, None),
        Time::Until(deadline) => (Lifetime::Unchanged, Some(DeadlineChange::until(db, deadline))),
    };
    let hash = db.collection_at_mut::<Hash>(found)?;
    for (name, value) in fields.item_pairs() {
        hash.insert(name, value, lifetime, limits);
        if let Some(change) = change {
            hash.expect_deadlines();
            change.apply(hash, name);
        }
    }
    db.changed(key, event("hset"));

    let count = Digits::int(names.len());
    let log = |db: &mut Keyspace, start: &[&[u8]]| {
        db.replay_as(start.iter().copied().chain(fields.map(|argument| argument as &[u8])));
    };
    match (change, lifetime) {
        (Some(DeadlineChange::Expire(Deadline(at))), _) => {
            db.schedule_fields(found);
            db.changed(key, event("hexpire"));
            log(db, &[b"HSETEX", key, b"PXAT", &Digits::int(at), b"FIELDS", &count]);
        }
        (Some(change), _) => change.report(db, key, found, &names.collect::<Vec<_>>())?,
        (None, Lifetime::Unchanged) => log(db, &[b"HSETEX", key, b"KEEPTTL", b"FIELDS", &count]),
        (None, Lifetime::Forever) => log(db, &[b"HSET", key]),
    }
    Ok(())
}
