//! Adding members and changing their scores.

use std::iter;

use darter_resp::number::parse_double;
use darter_store::SortedSet;
use darter_store::zset::Scored;

use super::error::SortedSetError;
use super::{event, limits, reply_score};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("zadd", -4)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "1.2.0",
            "key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]",
            "Gives members their scores, adding those that are new.",
        )
        .runs(|db, args, reply| zadd(db, args, AddOptions::default(), reply)),
    Spec::new("zincrby", 4)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Rw, Access, Update])])
        .docs("1.2.0", "key increment member", "Adds to a member's score, which starts at zero.")
        .runs(|db, args, reply| {
            zadd(db, args, AddOptions { increment: true, ..AddOptions::default() }, reply)
        }),
];

#[derive(Clone, Copy, Default)]
pub struct AddOptions {
    pub only_new: bool,
    pub only_existing: bool,
    pub only_greater: bool,
    pub only_less: bool,
    pub count_changed: bool,
    pub increment: bool,
}

impl AddOptions {
    /// Consumes the options ahead of the first score, and checks them against what follows.
    #[inline]
    fn parse(mut self, args: &mut Args) -> Result<Self> {
        // Nearly always the first argument is a score, which its first byte shows.
        while let Some(word @ [b'A'..=b'z', ..]) = args.get(0) {
            match &*crate::Keyword::new(word) {
                b"NX" => self.only_new = true,
                b"XX" => self.only_existing = true,
                b"GT" => self.only_greater = true,
                b"LT" => self.only_less = true,
                b"CH" => self.count_changed = true,
                b"INCR" => self.increment = true,
                _ => break,
            }
            args.next();
        }
        let exclusive = [self.only_new, self.only_greater, self.only_less];
        if args.len() < 2 || !args.len().is_multiple_of(2) {
            Err(Error::Syntax)
        } else if self.only_new && self.only_existing {
            Err(SortedSetError::NxWithXx.into())
        } else if exclusive.into_iter().filter(|given| *given).count() > 1 {
            Err(SortedSetError::ComparisonsConflict.into())
        } else if self.increment && args.len() > 2 {
            Err(SortedSetError::SeveralIncrements.into())
        } else {
            Ok(self)
        }
    }

    /// The score that a member is to have, unless a condition rules it out. It may be NaN.
    #[inline]
    fn new_score(self, old: Option<f64>, given: f64) -> Option<f64> {
        let Some(old) = old else { return (!self.only_existing).then_some(given) };
        let score = if self.increment { old + given } else { given };
        let wrong_way = (self.only_greater && score <= old) || (self.only_less && score >= old);
        (!self.only_new && !wrong_way).then_some(score)
    }
}

#[inline]
fn zadd(db: &mut Keyspace, mut args: Args, options: AddOptions, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    let options = options.parse(&mut args)?;
    let (score, member) = (args.double()?, Item::of(args.bytes()?));
    // Parsing the further scores twice is cheaper than allocating room for them.
    if args.pairs().any(|(score, _)| parse_double(score).is_none()) {
        return Err(Error::NotAFloat);
    }
    let rest =
        args.pairs().map(|(score, member)| (Item::of(member), parse_double(score).unwrap_or(0.0)));
    add_members(db, key, options, iter::once((member, score)).chain(rest), reply)
}

/// Does the work of ZADD, and replies, for at least one member.
#[inline]
pub fn add_members<'a>(
    db: &mut Keyspace,
    key: &[u8],
    options: AddOptions,
    entries: impl Iterator<Item = Scored<'a>>,
    reply: &mut Reply,
) -> Result {
    let limits = limits(db);
    let set = match options.only_existing {
        true => db.write::<SortedSet>(key)?,
        false => Some(db.write_or_create(key)?),
    };
    let (mut added, mut moved, mut last) = (0, 0, None);
    if let Some(set) = set {
        if entries.size_hint().0 > limits.entries {
            set.unpack();
        }
        for (member, given) in entries {
            set.update(member, limits, |old| {
                last = options.new_score(old, given);
                let score = last.filter(|score| !score.is_nan())?;
                added += usize::from(old.is_none());
                moved += usize::from(old.is_some_and(|old| old != score));
                Some(score)
            });
        }
    }
    match options {
        _ if last.is_some_and(f64::is_nan) => return Err(SortedSetError::NanScore.into()),
        AddOptions { increment: true, .. } => reply_score(last, reply),
        AddOptions { count_changed: true, .. } => reply.count(added + moved),
        _ => reply.count(added),
    }
    if added + moved > 0 {
        db.changed(key, event(if options.increment { "zincr" } else { "zadd" }));
    }
    Ok(())
}
