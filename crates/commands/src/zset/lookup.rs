//! Scores, ranks and counts.

use darter_store::SortedSet;

use super::interval::By;
use super::{End, reply_score};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("zcard", 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro])])
        .docs("1.2.0", "key", "Counts the members of a sorted set.")
        .runs(zcard),
    Spec::new("zcount", 4)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("2.0.0", "key min max", "Counts the members between two scores.")
        .runs(|db, args, reply| count(db, args, By::Score, reply)),
    Spec::new("zlexcount", 4)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs(
            "2.8.9",
            "key min max",
            "Counts the members between two strings, where all scores are equal.",
        )
        .runs(|db, args, reply| count(db, args, By::Member, reply)),
    Spec::new("zscore", 3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("1.2.0", "key member", "Reads a member's score.")
        .runs(zscore),
    Spec::new("zmscore", -3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("6.2.0", "key member [member ...]", "Reads the scores of several members.")
        .runs(zmscore),
    Spec::new("zrank", -3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("2.0.0", "key member [WITHSCORE]", "Tells how many members come before one.")
        .runs(|db, args, reply| rank(db, args, End::Min, reply)),
    Spec::new("zrevrank", -3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("2.0.0", "key member [WITHSCORE]", "Tells how many members come after one.")
        .runs(|db, args, reply| rank(db, args, End::Max, reply)),
];

fn zcard(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.count(db.read(&args[0])?.map_or(0, SortedSet::len));
    Ok(())
}

fn count(db: &mut Keyspace, args: Args, by: By, reply: &mut Reply) -> Result {
    let interval = by.parse(&args[1], &args[2], End::Min)?;
    reply.count(db.read(&args[0])?.map_or(0, |set| interval.ranks(set).len()));
    Ok(())
}

fn zscore(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply_score(
        db.read::<SortedSet>(&args[0])?.and_then(|set| set.score(Item::of(&args[1]))),
        reply,
    );
    Ok(())
}

fn zmscore(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let set = db.read::<SortedSet>(args.bytes()?)?;
    reply.array(args.len());
    args.for_each(|member| reply_score(set.and_then(|set| set.score(Item::of(member))), reply));
    Ok(())
}

fn rank(db: &mut Keyspace, mut args: Args, from: End, reply: &mut Reply) -> Result {
    let (key, member) = (args.bytes()?, args.bytes()?);
    if args.len() > 1 {
        return Err(Error::Arity(if from == End::Min { "zrank" } else { "zrevrank" }));
    }
    let with_score = args.accept("WITHSCORE");
    args.end()?;
    let found = db.read::<SortedSet>(key)?.and_then(|set| {
        let (rank, score) = set.rank(Item::of(member))?;
        Some((if from == End::Min { rank } else { set.len() - 1 - rank }, score))
    });
    match found {
        Some((rank, score)) if with_score => {
            reply.array(2);
            reply.count(rank);
            reply.double(score);
        }
        Some((rank, _)) => reply.count(rank),
        None if with_score => reply.null_array(),
        None => reply.null(),
    }
    Ok(())
}
