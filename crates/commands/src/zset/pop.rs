//! Taking the lowest or the highest members, and waiting for some.

use std::ops::Range;

use darter_store::SortedSet;

use super::remove::{remove_ranks, shrink};
use super::{End, Listing, event};
use crate::keyspace::Wait;
use crate::multi_pop::MultiPop;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("zpopmin", -2)
        .flags(&[Write, Fast, TakesCount])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete])])
        .docs("5.0.0", "key [count]", "Takes the members with the lowest scores.")
        .runs(|db, args, reply| zpop(db, args, End::Min, reply)),
    Spec::new("zpopmax", -2)
        .flags(&[Write, Fast, TakesCount])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete])])
        .docs("5.0.0", "key [count]", "Takes the members with the highest scores.")
        .runs(|db, args, reply| zpop(db, args, End::Max, reply)),
    Spec::new("bzpopmin", -3)
        .flags(&[Write, Blocking, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::range(1, -2, 1, &[Rw, Access, Delete])])
        .docs(
            "5.0.0",
            "key [key ...] timeout",
            "Takes the lowest member of the first sorted set that has any, or waits for one.",
        )
        .runs(|db, args, reply| bzpop(db, args, End::Min, reply)),
    Spec::new("bzpopmax", -3)
        .flags(&[Write, Blocking, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::range(1, -2, 1, &[Rw, Access, Delete])])
        .docs(
            "5.0.0",
            "key [key ...] timeout",
            "Takes the highest member of the first sorted set that has any, or waits for one.",
        )
        .runs(|db, args, reply| bzpop(db, args, End::Max, reply)),
    Spec::new("zmpop", -4)
        .flags(&[Write, MovableKeys])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::counted(1, &[Rw, Access, Delete])])
        .docs(
            "7.0.0",
            "numkeys key [key ...] <MIN | MAX> [COUNT count]",
            "Takes members from one end of the first sorted set that has any.",
        )
        .runs(zmpop),
    Spec::new("bzmpop", -5)
        .flags(&[Write, Blocking, MovableKeys])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::counted(2, &[Rw, Access, Delete])])
        .docs(
            "7.0.0",
            "timeout numkeys key [key ...] <MIN | MAX> [COUNT count]",
            "Takes members from one end of the first sorted set that has any, or waits for some.",
        )
        .runs(bzmpop),
];

impl End {
    fn pop_command(self) -> &'static str {
        match self {
            End::Min => "zpopmin",
            End::Max => "zpopmax",
        }
    }
}

fn parse_end(args: &mut Args) -> Result<End> {
    match args.keyword().as_deref() {
        Some(b"MIN") => Ok(End::Min),
        Some(b"MAX") => Ok(End::Max),
        _ => Err(Error::Syntax),
    }
}

/// Replies with what it took, or with a null array, and returns whether it took any.
fn multi_pop(db: &mut Keyspace, pop: &MultiPop<End>, reply: &mut Reply) -> Result<bool> {
    pop_first(db, pop.keys, pop.end, pop.count, reply, |key, set, ranks, reply| {
        reply.array(2);
        reply.bulk(key);
        Listing::Pairs.write_range(set, ranks, pop.end, reply);
    })
}

fn zpop(db: &mut Keyspace, mut args: Args, end: End, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    let (count, listing) = match args.len() {
        0 => (1, Listing::Flat),
        1 => (args.at_least(0, Error::Negative)?, Listing::with_scores(reply)),
        _ => return Err(Error::Syntax),
    };
    if pop(db, key, end, count, |set, ranks| listing.write_range(set, ranks, end, reply))?.is_none()
    {
        reply.array(0);
    }
    Ok(())
}

fn bzpop(db: &mut Keyspace, mut keys: Args, end: End, reply: &mut Reply) -> Result {
    let until = Wait::parse_seconds(keys.next_back().ok_or(Error::Syntax)?, db.now())?;
    let served = pop_first(db, keys, end, 1, reply, |key, set, ranks, reply| {
        reply.array(3);
        reply.bulk(key);
        set.range(ranks).for_each(|entry| Listing::Flat.entry(entry, reply));
    })?;
    if !served {
        db.wait(Wait::new(keys, Kind::SortedSet, until));
    }
    Ok(())
}

fn zmpop(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    multi_pop(db, &MultiPop::parse(args, parse_end)?, reply).map(drop)
}

fn bzmpop(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let pop = MultiPop::parse(args.after(1), parse_end)?;
    let until = Wait::parse_seconds(&args[0], db.now())?;
    if !multi_pop(db, &pop, reply)? {
        db.wait(Wait::new(pop.keys, Kind::SortedSet, until));
    }
    Ok(())
}

/// Pops from the first of `keys` that exists and returns true, or replies with a null array.
fn pop_first(
    db: &mut Keyspace,
    keys: Args,
    end: End,
    count: usize,
    reply: &mut Reply,
    show: impl Fn(&[u8], &SortedSet, Range<usize>, &mut Reply),
) -> Result<bool> {
    for key in keys {
        if let Some(taken) = pop(db, key, end, count, |set, ranks| show(key, set, ranks, reply))? {
            db.replay_as([end.pop_command().as_bytes(), key, &Digits::int(taken)]);
            return Ok(true);
        }
    }
    reply.null_array();
    Ok(false)
}

/// Passes up to `count` members to the caller, then removes them. Returns how many, if there is
/// such a set.
#[inline]
fn pop(
    db: &mut Keyspace,
    key: &[u8],
    end: End,
    count: usize,
    show: impl FnOnce(&SortedSet, Range<usize>),
) -> Result<Option<usize>> {
    shrink(db, key, event(end.pop_command()), |set| {
        let ranks = end.within(0..set.len(), 0, count);
        show(set, ranks.clone());
        remove_ranks(set, ranks)
    })
}
