//! Reading and copying ranges of a sorted set.

use std::ops::Range;

use darter_store::SortedSet;

use super::error::SortedSetError;
use super::interval::{By, Interval, rank_bounds};
use super::{End, Listing, event, limits, store};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("zrange", -4)
        .flags(&[ReadOnly])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "1.2.0",
            "key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
            "Lists the members between two ranks, scores or strings.",
        )
        .runs(|db, args, reply| read(db, args, Form::General, reply)),
    Spec::new("zrevrange", -4)
        .flags(&[ReadOnly])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "1.2.0",
            "key start stop [WITHSCORES]",
            "Lists the members between two ranks, highest first.",
        )
        .runs(|db, args, reply| read(db, args, Form::Fixed(By::Rank, End::Max), reply)),
    Spec::new("zrangebyscore", -4)
        .flags(&[ReadOnly])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "1.0.5",
            "key min max [WITHSCORES] [LIMIT offset count]",
            "Lists the members between two scores.",
        )
        .runs(|db, args, reply| read(db, args, Form::Fixed(By::Score, End::Min), reply)),
    Spec::new("zrevrangebyscore", -4)
        .flags(&[ReadOnly])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "2.2.0",
            "key max min [WITHSCORES] [LIMIT offset count]",
            "Lists the members between two scores, highest first.",
        )
        .runs(|db, args, reply| read(db, args, Form::Fixed(By::Score, End::Max), reply)),
    Spec::new("zrangebylex", -4)
        .flags(&[ReadOnly])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "2.8.9",
            "key min max [LIMIT offset count]",
            "Lists the members between two strings, where all scores are equal.",
        )
        .runs(|db, args, reply| read(db, args, Form::Fixed(By::Member, End::Min), reply)),
    Spec::new("zrevrangebylex", -4)
        .flags(&[ReadOnly])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "2.8.9",
            "key max min [LIMIT offset count]",
            "Lists the members between two strings, last first, where all scores are equal.",
        )
        .runs(|db, args, reply| read(db, args, Form::Fixed(By::Member, End::Max), reply)),
    Spec::new("zrangestore", -5)
        .flags(&[Write, DenyOom])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ow, Update]), KeySpec::at(2, &[Ro, Access])])
        .docs(
            "6.2.0",
            "dst src min max [BYSCORE | BYLEX] [REV] [LIMIT offset count]",
            "Copies a stretch of a sorted set to another key.",
        )
        .runs(zrangestore),
];

/// Which options a command leaves open.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    General,
    Stored,
    /// One of the older commands, whose name fixes the kind and direction of the range.
    Fixed(By, End),
}

struct Query<'a> {
    by: By,
    interval: Interval<'a>,
    from: End,
    skip: usize,
    count: usize,
    with_scores: bool,
}

impl<'a> Query<'a> {
    #[inline]
    fn parse(mut args: Args<'a>, form: Form) -> Result<Self> {
        const NO_LIMIT: (i64, i64) = (0, -1);
        let (start, stop) = (args.bytes()?, args.bytes()?);
        let (mut by, mut from) = match form {
            Form::Fixed(by, from) => (Some(by), Some(from)),
            Form::General | Form::Stored => (None, None),
        };
        let (mut limit, mut with_scores) = (NO_LIMIT, false);
        while let Some(option) = args.keyword() {
            match &*option {
                b"WITHSCORES" if form != Form::Stored => with_scores = true,
                b"LIMIT" if args.len() >= 2 => limit = (args.int()?, args.int()?),
                b"REV" if from.is_none() => from = Some(End::Max),
                b"BYSCORE" if by.is_none() => by = Some(By::Score),
                b"BYLEX" if by.is_none() => by = Some(By::Member),
                _ => return Err(Error::Syntax),
            }
        }
        let (by, from) = (by.unwrap_or(By::Rank), from.unwrap_or(End::Min));
        let (skip, count) = match by {
            By::Rank if limit.1 != NO_LIMIT.1 => return Err(SortedSetError::LimitByRank.into()),
            By::Member if with_scores => return Err(SortedSetError::ScoresByMember.into()),
            By::Rank => NO_LIMIT,
            By::Score | By::Member => limit,
        };
        // A negative offset skips everything, and a negative count takes everything.
        let [skip, count] = [skip, count].map(|given| given.try_into().unwrap_or(usize::MAX));
        Ok(Query { by, interval: by.parse(start, stop, from)?, from, skip, count, with_scores })
    }

    #[inline]
    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        self.from.within(self.interval.ranks(set), self.skip, self.count)
    }
}

fn read(db: &mut Keyspace, args: Args, form: Form, reply: &mut Reply) -> Result {
    let query = Query::parse(args.after(1), form)?;
    let listing = if query.with_scores { Listing::with_scores(reply) } else { Listing::Members };
    match db.read(&args[0])? {
        Some(set) => listing.write_range(set, query.ranks(set), query.from, reply),
        None => reply.array(0),
    }
    Ok(())
}

fn zrangestore(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (query, limits) = (Query::parse(args.after(2), Form::Stored)?, limits(db));
    let (destination, source) = (&args[0], &args[1]);
    let set = db.read::<SortedSet>(source)?;
    let ranks = set.map_or(0..0, |set| query.ranks(set));
    let copy = set.map_or_else(SortedSet::default, |set| {
        SortedSet::from_sorted(&set.range(ranks.clone()).collect::<Vec<_>>(), limits)
    });
    if store(db, destination, copy, event("zrangestore"), reply) && query.by == By::Member {
        let [first, last] = rank_bounds(ranks);
        db.replay_as([b"ZRANGESTORE", destination, source, &first, &last]);
    }
    Ok(())
}

impl Listing {
    /// Lists the members at `ranks`, starting on the side of `from`.
    pub fn write_range(self, set: &SortedSet, ranks: Range<usize>, from: End, reply: &mut Reply) {
        match from {
            End::Min => self.write(set.range(ranks), reply),
            End::Max => self.write(set.range(ranks).rev(), reply),
        }
    }
}
