//! The commands for union, intersection and difference.

use darter_resp::number::parse_double;
use darter_store::SortedSet;

use super::algebra::{Aggregate, Input, Operation, Source, intersection_size};
use super::error::SortedSetError;
use super::{Listing, event, limits, store};
use crate::keyspace::Found;
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("zunion", -3)
        .flags(&[ReadOnly, MovableKeys])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::counted(1, &[Ro, Access])])
        .docs(
            "6.2.0",
            "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX>] \
             [WITHSCORES]",
            "Lists the members that any of several sets has, by combined score.",
        )
        .runs(|db, args, reply| list(db, args, Operation::Union, "zunion", reply)),
    Spec::new("zinter", -3)
        .flags(&[ReadOnly, MovableKeys])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::counted(1, &[Ro, Access])])
        .docs(
            "6.2.0",
            "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX>] \
             [WITHSCORES]",
            "Lists the members that all of several sets have, by combined score.",
        )
        .runs(|db, args, reply| list(db, args, Operation::Intersection, "zinter", reply)),
    Spec::new("zdiff", -3)
        .flags(&[ReadOnly, MovableKeys])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::counted(1, &[Ro, Access])])
        .docs(
            "6.2.0",
            "numkeys key [key ...] [WITHSCORES]",
            "Lists the members that only the first of several sets has.",
        )
        .runs(|db, args, reply| list(db, args, Operation::Difference, "zdiff", reply)),
    Spec::new("zunionstore", -4)
        .flags(&[Write, DenyOom, MovableKeys])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ow, Update]), KeySpec::counted(2, &[Ro, Access])])
        .docs(
            "2.0.0",
            "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | \
             MIN | MAX>]",
            "Stores the members that any of several sets has, with combined scores.",
        )
        .runs(|db, args, reply| keep(db, args, Operation::Union, "zunionstore", reply)),
    Spec::new("zinterstore", -4)
        .flags(&[Write, DenyOom, MovableKeys])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ow, Update]), KeySpec::counted(2, &[Ro, Access])])
        .docs(
            "2.0.0",
            "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | \
             MIN | MAX>]",
            "Stores the members that all of several sets have, with combined scores.",
        )
        .runs(|db, args, reply| keep(db, args, Operation::Intersection, "zinterstore", reply)),
    Spec::new("zdiffstore", -4)
        .flags(&[Write, DenyOom, MovableKeys])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::at(1, &[Ow, Update]), KeySpec::counted(2, &[Ro, Access])])
        .docs(
            "6.2.0",
            "destination numkeys key [key ...]",
            "Stores the members that only the first of several sets has.",
        )
        .runs(|db, args, reply| keep(db, args, Operation::Difference, "zdiffstore", reply)),
    Spec::new("zintercard", -3)
        .flags(&[ReadOnly, MovableKeys])
        .acl(&[Category::SortedSet])
        .keys(&[KeySpec::counted(1, &[Ro, Access])])
        .docs(
            "7.0.0",
            "numkeys key [key ...] [LIMIT limit]",
            "Counts the members that all of several sets have.",
        )
        .runs(zintercard),
];

fn list(
    db: &mut Keyspace,
    mut args: Args,
    operation: Operation,
    name: &'static str,
    reply: &mut Reply,
) -> Result {
    let mut inputs = read_inputs(db, &mut args, name)?;
    let (mut aggregate, mut listing) = (Aggregate::Sum, Listing::Members);
    while !args.is_empty() {
        if args.accept("WITHSCORES") {
            listing = Listing::with_scores(reply);
        } else {
            parse_scoring(&mut args, operation, &mut inputs, &mut aggregate)?;
        }
    }
    operation.apply(inputs, aggregate, |sorted| listing.write(sorted.iter().copied(), reply));
    Ok(())
}

fn keep(
    db: &mut Keyspace,
    mut args: Args,
    operation: Operation,
    name: &'static str,
    reply: &mut Reply,
) -> Result {
    let (destination, limits) = (args.bytes()?, limits(db));
    let (mut inputs, mut aggregate) = (read_inputs(db, &mut args, name)?, Aggregate::Sum);
    while !args.is_empty() {
        parse_scoring(&mut args, operation, &mut inputs, &mut aggregate)?;
    }
    let set = operation.apply(inputs, aggregate, |sorted| SortedSet::from_sorted(sorted, limits));
    store(db, destination, set, event(name), reply);
    Ok(())
}

fn zintercard(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let inputs = read_inputs(db, &mut args, "zintercard")?;
    let mut limit = 0;
    while args.len() >= 2 && args.accept("LIMIT") {
        limit = args.at_least(0, Error::NegativeLimit)?;
    }
    args.end()?;
    reply.count(intersection_size(inputs, if limit == 0 { usize::MAX } else { limit }));
    Ok(())
}

/// Consumes a count and that many keys, each of a sorted set, a plain set or nothing.
fn read_inputs<'d>(
    db: &'d mut Keyspace,
    args: &mut Args,
    name: &'static str,
) -> Result<Vec<Input<'d>>> {
    let count = usize::try_from(args.int()?).ok().filter(|count| *count > 0);
    let keys = args.split_off(count.ok_or(SortedSetError::NoInputs(name))?).ok_or(Error::Syntax)?;
    for key in keys {
        db.find(key).map(|found| source_at(db, found)).transpose()?;
    }
    let db = &*db;
    keys.map(|key| {
        let source = db.peek(key).map_or(Ok(Source::Missing), |found| source_at(db, found))?;
        Ok(Input { source, weight: 1.0 })
    })
    .collect()
}

fn source_at<'d>(db: &'d Keyspace, found: Found) -> Result<Source<'d>> {
    let sorted = db.collection_at(found).map(Source::Sorted);
    sorted.or_else(|_| db.collection_at(found).map(Source::Plain))
}

/// Consumes WEIGHTS or AGGREGATE, with its values.
fn parse_scoring(
    args: &mut Args,
    operation: Operation,
    inputs: &mut [Input],
    aggregate: &mut Aggregate,
) -> Result {
    match args.keyword().as_deref().filter(|_| operation != Operation::Difference) {
        Some(b"WEIGHTS") if args.len() >= inputs.len() => {
            for input in inputs {
                input.weight = parse_double(args.bytes()?).ok_or(SortedSetError::Weight)?;
            }
        }
        Some(b"AGGREGATE") => {
            *aggregate = match args.keyword().as_deref() {
                Some(b"SUM") => Aggregate::Sum,
                Some(b"MIN") => Aggregate::Min,
                Some(b"MAX") => Aggregate::Max,
                _ => return Err(Error::Syntax),
            }
        }
        _ => return Err(Error::Syntax),
    }
    Ok(())
}
