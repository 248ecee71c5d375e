//! Setting, clearing and reading the deadlines of fields.

use darter_store::Hash;

use super::deadlines::DeadlineChange;
use super::error::HashError;
use super::{find_named, live_field, syntax};
use crate::expiry::TimeUnit::{self, *};
use crate::keyspace::Found;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("hexpire", -6)
        .flags(&[Write, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "7.4.0",
            "key seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
            "Gives fields of a hash some seconds to live.",
        )
        .runs(|db, args, reply| expire(db, args, reply, Seconds, "hexpire")),
    Spec::new("hpexpire", -6)
        .flags(&[Write, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "7.4.0",
            "key milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
            "Gives fields of a hash some milliseconds to live.",
        )
        .runs(|db, args, reply| expire(db, args, reply, Milliseconds, "hpexpire")),
    Spec::new("hexpireat", -6)
        .flags(&[Write, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "7.4.0",
            "key unix-time-seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
            "Gives fields of a hash a deadline in Unix seconds.",
        )
        .runs(|db, args, reply| expire(db, args, reply, UnixSeconds, "hexpireat")),
    Spec::new("hpexpireat", -6)
        .flags(&[Write, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "7.4.0",
            "key unix-time-milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
            "Gives fields of a hash a deadline in Unix milliseconds.",
        )
        .runs(|db, args, reply| expire(db, args, reply, UnixMilliseconds, "hpexpireat")),
    Spec::new("hpersist", -5)
        .flags(&[Write, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "7.4.0",
            "key FIELDS numfields field [field ...]",
            "Lets fields of a hash live for ever.",
        )
        .runs(hpersist),
    Spec::new("httl", -5)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output"])
        .docs(
            "7.4.0",
            "key FIELDS numfields field [field ...]",
            "Tells how many seconds fields have left.",
        )
        .runs(|db, args, reply| deadlines(db, args, reply, Seconds)),
    Spec::new("hpttl", -5)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output"])
        .docs(
            "7.4.0",
            "key FIELDS numfields field [field ...]",
            "Tells how many milliseconds fields have left.",
        )
        .runs(|db, args, reply| deadlines(db, args, reply, Milliseconds)),
    Spec::new("hexpiretime", -5)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "7.4.0",
            "key FIELDS numfields field [field ...]",
            "Reads the deadlines of fields in Unix seconds.",
        )
        .runs(|db, args, reply| deadlines(db, args, reply, UnixSeconds)),
    Spec::new("hpexpiretime", -5)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Hash])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "7.4.0",
            "key FIELDS numfields field [field ...]",
            "Reads the deadlines of fields in Unix milliseconds.",
        )
        .runs(|db, args, reply| deadlines(db, args, reply, UnixMilliseconds)),
];

// What these commands answer for each field.
const NO_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;
const REFUSED: i64 = 0;
const CHANGED: i64 = 1;
const DELETED: i64 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Condition {
    NoDeadline,
    HasDeadline,
    Later,
    Sooner,
}

impl Condition {
    fn named(option: &[u8]) -> Option<Self> {
        match option {
            b"NX" => Some(Condition::NoDeadline),
            b"XX" => Some(Condition::HasDeadline),
            b"GT" => Some(Condition::Later),
            b"LT" => Some(Condition::Sooner),
            _ => None,
        }
    }

    fn holds(self, current: Option<Deadline>, new: Deadline) -> bool {
        match self {
            Condition::NoDeadline => current.is_none(),
            Condition::HasDeadline => current.is_some(),
            Condition::Later => current.is_some_and(|current| new > current),
            Condition::Sooner => current.is_none_or(|current| new < current),
        }
    }
}

fn parse_options<'a>(args: Args<'a>) -> Result<(Args<'a>, Option<Condition>)> {
    let (mut condition, mut conflict) = (None, false);
    let clause = |args: &mut Args<'a>| match args.len() {
        ..2 => Err(HashError::EmptyFields.into()),
        _ => syntax::counted(args, 1, HashError::CountTooSmall),
    };
    let names = syntax::fields_among_options(args, clause, |option, _| {
        let named = Condition::named(&option).ok_or_else(|| syntax::unknown(option))?;
        conflict |= *condition.get_or_insert(named) != named;
        Ok(())
    })?;
    if conflict { Err(HashError::SecondCondition.into()) } else { Ok((names, condition)) }
}

fn expire(
    db: &mut Keyspace,
    mut args: Args,
    reply: &mut Reply,
    unit: TimeUnit,
    command: &'static str,
) -> Result {
    let key = args.bytes()?;
    let parsed = syntax::deadline(&mut args, unit, db, command)
        .and_then(|deadline| Ok((parse_options(args)?, deadline)));
    let names = parsed.as_ref().map_or(Args::default(), |((names, _), _)| *names);
    let found = db.find_fields_to_write(key, names)?;
    let ((_, condition), deadline) = parsed?;
    if let Some(found) = found {
        db.collection_at_mut::<Hash>(found)?.expect_deadlines();
    }
    change_deadlines(db, key, found, names, reply, DeadlineChange::until(db, deadline), |current| {
        condition.is_none_or(|condition| condition.holds(current, deadline))
    })
}

fn hpersist(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    let (found, names) = find_named(db, key, syntax::only_fields(args))?;
    change_deadlines(db, key, found, names, reply, DeadlineChange::Persist, |_| true)
}

/// Applies the change to each field whose current deadline satisfies `wanted`, and replies with the
/// outcome for each.
fn change_deadlines(
    db: &mut Keyspace,
    key: &[u8],
    found: Option<Found>,
    names: Args,
    reply: &mut Reply,
    change: DeadlineChange,
    wanted: impl Fn(Option<Deadline>) -> bool,
) -> Result {
    reply.array(names.len());
    let Some(found) = found else {
        names.for_each(|_| reply.int(NO_FIELD));
        return Ok(());
    };
    let (hash, mut changed) = (db.collection_at_mut::<Hash>(found)?, Vec::new());
    for name in names {
        reply.int(match hash.get(Item::of(name)).map(|field| field.deadline) {
            None => NO_FIELD,
            Some(current) if !change.affects(current) => NO_DEADLINE,
            Some(current) if !wanted(current) => REFUSED,
            Some(_) => {
                change.apply(hash, Item::of(name));
                changed.push(name);
                if change == DeadlineChange::Delete { DELETED } else { CHANGED }
            }
        });
    }
    change.report(db, key, found, &changed)
}

fn deadlines(db: &mut Keyspace, args: Args, reply: &mut Reply, unit: TimeUnit) -> Result {
    let (now, clock) = (db.now(), db.field_clock());
    let hash = db.read::<Hash>(&args[0])?;
    let names = syntax::only_fields(args.after(1))?;
    let whole_seconds = |milliseconds: i64| (milliseconds + 999) / 1000;
    reply.array(names.len());
    for name in names {
        reply.int(match (live_field(hash, name, clock).map(|field| field.deadline), unit) {
            (None, _) => NO_FIELD,
            (Some(None), _) => NO_DEADLINE,
            (Some(Some(Deadline(at))), Seconds) => whole_seconds((at - now).max(0)),
            (Some(Some(Deadline(at))), Milliseconds) => (at - now).max(0),
            (Some(Some(Deadline(at))), UnixSeconds) => whole_seconds(at),
            (Some(Some(Deadline(at))), UnixMilliseconds) => at,
        });
    }
    Ok(())
}
