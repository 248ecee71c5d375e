//! Removing members by name or by range.

use std::ops::Range;

use darter_store::{Removed, SortedSet};

use super::interval::{By, rank_bounds};
use super::{End, event};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("zrem", -3)
        .flags(&[Write, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Rw, Delete])])
        .docs("1.2.0", "key member [member ...]", "Removes members from a sorted set.")
        .runs(zrem),
    Spec::new("zremrangebyrank", 4)
        .flags(&[Write])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Rw, Delete])])
        .docs("2.0.0", "key start stop", "Removes the members between two ranks.")
        .runs(|db, args, reply| remove_interval(db, args, By::Rank, reply)),
    Spec::new("zremrangebyscore", 4)
        .flags(&[Write])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Rw, Delete])])
        .docs("1.2.0", "key min max", "Removes the members between two scores.")
        .runs(|db, args, reply| remove_interval(db, args, By::Score, reply)),
    Spec::new("zremrangebylex", 4)
        .flags(&[Write])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Rw, Delete])])
        .docs(
            "2.8.9",
            "key min max",
            "Removes the members between two strings, where all scores are equal.",
        )
        .runs(|db, args, reply| remove_interval(db, args, By::Member, reply)),
];

fn zrem(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let removed = shrink(db, args.bytes()?, event("zrem"), |set| {
        (args.filter(|member| set.remove(Item::of(member))).count(), None)
    })?;
    reply.count(removed.unwrap_or(0));
    Ok(())
}

fn remove_interval(db: &mut Keyspace, args: Args, by: By, reply: &mut Reply) -> Result {
    let interval = by.parse(&args[1], &args[2], End::Min)?;
    let event = event(match by {
        By::Rank => "zremrangebyrank",
        By::Score => "zremrangebyscore",
        By::Member => "zremrangebylex",
    });
    let mut ranks = 0..0;
    shrink(db, &args[0], event, |set| {
        ranks = interval.ranks(set);
        remove_ranks(set, ranks.clone())
    })?;
    reply.count(ranks.len());
    if by == By::Member && !ranks.is_empty() {
        let [first, last] = rank_bounds(ranks);
        db.replay_as([b"ZREMRANGEBYRANK", &args[0], &first, &last]);
    }
    Ok(())
}

/// For [`shrink`]. A set that is to lose everything is left whole, so that it can be freed on a
/// background thread.
pub fn remove_ranks(set: &mut SortedSet, ranks: Range<usize>) -> (usize, Option<Removed>) {
    (ranks.len(), if ranks.len() < set.len() { set.remove_range(ranks) } else { None })
}

/// Calls `remove`, which removes members from the set at `key` and returns how many, with what
/// is left to free. Deletes the key if that is all of them. Returns the count, if there is such a set.
#[inline]
pub fn shrink(
    db: &mut Keyspace,
    key: &[u8],
    event: Event,
    remove: impl FnOnce(&mut SortedSet) -> (usize, Option<Removed>),
) -> Result<Option<usize>> {
    let Some(set) = db.write::<SortedSet>(key)? else { return Ok(None) };
    let (before, (removed, cut_off)) = (set.len(), remove(set));
    db.free_removed(cut_off);
    if removed > 0 {
        db.changed(key, event);
    }
    if removed == before {
        db.delete(key);
    }
    Ok(Some(removed))
}
