//! SET, with every option.

use super::condition::Comparison;
use super::event;
use crate::expiry::TimeUnit;
use crate::keyspace::Found;
use crate::prelude::*;
use crate::spec::{KeyUses, MalformedKeys};

pub const COMMANDS: &[Command] = &[Spec::new("set", -3)
    .flags(&[Write, DenyOom])
    .acl(&[Category::String])
    .keys(&[KeySpec::at(1, &[Rw, Access, Update, VariableFlags])
        .notes("RW and ACCESS due to the optional `GET` argument")])
    .finds_keys(find_key)
    .docs(
        "1.0.0",
        "key value [NX | XX | IFEQ ifeq-value | IFNE ifne-value | IFDEQ ifdeq-digest | \
         IFDNE ifdne-digest] [GET] [EX seconds | PX milliseconds | EXAT unix-time-seconds | \
         PXAT unix-time-milliseconds | KEEPTTL]",
        "Stores a string in place of a value of any type, if its condition holds.",
    )
    .runs(set)];

#[derive(Clone, Copy, Default, PartialEq)]
enum Condition<'a> {
    #[default]
    Always,
    Missing,
    Present,
    Compared(Comparison, &'a [u8]),
}

#[derive(Clone, Copy, Default)]
enum Lifetime<'a> {
    #[default]
    Forever,
    Unchanged,
    Given(TimeUnit, &'a [u8]),
}

#[derive(Default)]
struct Options<'a> {
    condition: Condition<'a>,
    lifetime: Lifetime<'a>,
    get: bool,
}

impl<'a> Options<'a> {
    /// An option may be repeated, but not follow another of its group.
    fn parse(mut args: Args<'a>) -> Result<Self> {
        use {Condition::*, Lifetime::*};
        let mut options = Options::default();
        while let Some(option) = args.keyword() {
            match (&*option, options.condition, options.lifetime) {
                (b"NX", Always | Missing, _) => options.condition = Missing,
                (b"XX", Always | Present, _) => options.condition = Present,
                (b"GET", ..) => options.get = true,
                (b"KEEPTTL", _, Forever | Unchanged) => options.lifetime = Unchanged,
                (name, _, Forever) if let Some(unit) = TimeUnit::named(name) => {
                    options.lifetime = Given(unit, args.bytes()?);
                }
                (name, _, Given(unit, _)) if TimeUnit::named(name) == Some(unit) => {
                    options.lifetime = Given(unit, args.bytes()?);
                }
                (name, Always, _) if let Some(comparison) = Comparison::named(name) => {
                    options.condition = Compared(comparison, args.bytes()?);
                }
                _ => return Err(Error::Syntax),
            }
        }
        Ok(options)
    }
}

impl Condition<'_> {
    fn holds(self, db: &Keyspace, old: Option<Found>) -> Result<bool> {
        match self {
            Condition::Always => Ok(true),
            Condition::Missing => Ok(old.is_none()),
            Condition::Present => Ok(old.is_some()),
            Condition::Compared(comparison, operand) => {
                comparison.holds(old.map(|old| db.string_at(old)).transpose()?, operand)
            }
        }
    }
}

fn set(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, value) = (args.bytes()?, args.bytes()?);
    let Options { condition, lifetime, get } = Options::parse(args)?;
    let given = match lifetime {
        Lifetime::Given(unit, amount) => Some(unit.parse_positive(amount, db.now(), "set")?),
        _ => None,
    };

    if get {
        match db.find(key) {
            Some(old) => db.reply_string(old, reply)?,
            None => reply.null(),
        }
    }
    let old = db.find_to_write(key);
    let holds = condition.holds(db, old)?;
    if !get {
        if holds { reply.ok() } else { reply.null() }
    }
    match (holds, given, lifetime) {
        (false, ..) => {}
        (true, Some(deadline), _) => store_until(db, key, old, value, deadline),
        (true, None, Lifetime::Unchanged) => {
            store(db, key, old, value, old.and_then(|old| db.entry(old).deadline()));
        }
        (true, None, _) => store(db, key, old, value, None),
    }
    Ok(())
}

/// Writes a string, and logs it free of conditions, which older replicas and tools do not know.
#[inline]
pub fn store(
    db: &mut Keyspace,
    key: &[u8],
    old: Option<Found>,
    value: &[u8],
    deadline: Option<Deadline>,
) {
    db.put_string(key, old, value, deadline);
    db.changed(key, event("set"));
    if db.is_logging() {
        match deadline {
            Some(Deadline(at)) => db.replay_as([b"SET", key, value, b"PXAT", &Digits::int(at)]),
            None => db.replay_as([b"SET", key, value]),
        }
    }
}

/// Writes a string with a new deadline. One in the past deletes the key instead.
pub fn store_until(
    db: &mut Keyspace,
    key: &[u8],
    old: Option<Found>,
    value: &[u8],
    deadline: Deadline,
) {
    if !db.is_due(deadline) {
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
