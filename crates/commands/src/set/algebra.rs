//! Intersections, unions and differences.

use darter_store::Set;
use darter_store::set::Limits;

use super::error::SetError;
use super::{event, limits, reply_members};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("sinter", -2)
        .flags(&[ReadOnly])
        .acl(&[Category::Set])
        .keys(&[KeySpec::range(1, -1, 1, &[Ro, Access])])
        .tips(&["nondeterministic_output_order"])
        .docs("1.0.0", "key [key ...]", "Lists the members that are in all of the sets.")
        .runs(sinter),
    Spec::new("sintercard", -3)
        .flags(&[ReadOnly, MovableKeys])
        .acl(&[Category::Set])
        .keys(&[KeySpec::counted(1, &[Ro, Access])])
        .docs(
            "7.0.0",
            "numkeys key [key ...] [LIMIT limit]",
            "Counts the members that are in all of the sets.",
        )
        .runs(sintercard),
    Spec::new("sinterstore", -3)
        .flags(&[Write, DenyOom])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Ow, Update]), KeySpec::range(2, -1, 1, &[Ro, Access])])
        .docs(
            "1.0.0",
            "destination key [key ...]",
            "Stores the members that are in all of the sets.",
        )
        .runs(|db, args, reply| store(db, args, reply, intersection, "sinterstore")),
    Spec::new("sunion", -2)
        .flags(&[ReadOnly])
        .acl(&[Category::Set])
        .keys(&[KeySpec::range(1, -1, 1, &[Ro, Access])])
        .tips(&["nondeterministic_output_order"])
        .docs("1.0.0", "key [key ...]", "Lists the members that are in any of the sets.")
        .runs(|db, keys, reply| list(db, keys, reply, union)),
    Spec::new("sunionstore", -3)
        .flags(&[Write, DenyOom])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Ow, Update]), KeySpec::range(2, -1, 1, &[Ro, Access])])
        .docs(
            "1.0.0",
            "destination key [key ...]",
            "Stores the members that are in any of the sets.",
        )
        .runs(|db, args, reply| store(db, args, reply, union, "sunionstore")),
    Spec::new("sdiff", -2)
        .flags(&[ReadOnly])
        .acl(&[Category::Set])
        .keys(&[KeySpec::range(1, -1, 1, &[Ro, Access])])
        .tips(&["nondeterministic_output_order"])
        .docs("1.0.0", "key [key ...]", "Lists the members that only the first set has.")
        .runs(|db, keys, reply| list(db, keys, reply, difference)),
    Spec::new("sdiffstore", -3)
        .flags(&[Write, DenyOom])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Ow, Update]), KeySpec::range(2, -1, 1, &[Ro, Access])])
        .docs(
            "1.0.0",
            "destination key [key ...]",
            "Stores the members that only the first set has.",
        )
        .runs(|db, args, reply| store(db, args, reply, difference, "sdiffstore")),
];

/// The sets that a command names; `None` for a missing key.
type Operands<'a> = Vec<Option<&'a Set>>;

type Operation = fn(Operands, Limits) -> Set;

fn sinter(db: &mut Keyspace, keys: Args, reply: &mut Reply) -> Result {
    let members = common_members(db.read_all(keys)?);
    reply.counted(Reply::set, |reply| members.map(|member| reply.bulk(member.text())).count());
    Ok(())
}

fn sintercard(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let count = args.at_least(1, Error::NoKeys)?;
    let keys = args.split_off(count).ok_or(SetError::TooFewKeys)?;
    let mut limit = 0;
    while args.accept("LIMIT") {
        limit = args.at_least(0, Error::NegativeLimit)?;
    }
    args.end()?;
    let limit = if limit == 0 { usize::MAX } else { limit };
    reply.count(common_members(db.read_all(keys)?).take(limit).count());
    Ok(())
}

fn list(db: &mut Keyspace, keys: Args, reply: &mut Reply, operation: Operation) -> Result {
    let limits = limits(db);
    let result = operation(db.read_all(keys)?, limits);
    reply_members(reply, result.iter());
    db.free(result.into());
    Ok(())
}

fn store(
    db: &mut Keyspace,
    mut args: Args,
    reply: &mut Reply,
    operation: Operation,
    name: &'static str,
) -> Result {
    let (destination, limits) = (args.bytes()?, limits(db));
    let result = operation(db.read_all(args)?, limits);
    reply.count(result.len());
    if result.is_empty() {
        db.delete(destination);
    } else {
        db.put(destination, result, None);
        db.changed(destination, event(name));
    }
    Ok(())
}

/// Walks the smallest set, and checks the others from the smallest up, since a small set is
/// likeliest to lack a member.
fn common_members(operands: Operands<'_>) -> impl Iterator<Item = Item<'_>> {
    let mut sets: Vec<&Set> = operands.into_iter().collect::<Option<_>>().unwrap_or_default();
    sets.sort_by_key(|set| set.len());
    let candidates = sets.first().copied().into_iter().flat_map(Set::iter);
    candidates.filter(move |member| sets[1..].iter().all(|set| set.contains(*member)))
}

fn intersection(operands: Operands, limits: Limits) -> Set {
    collect(common_members(operands), limits)
}

fn union(operands: Operands, limits: Limits) -> Set {
    collect(operands.into_iter().flatten().flat_map(Set::iter), limits)
}

fn difference(operands: Operands, limits: Limits) -> Set {
    let Some(first) = operands[0] else { return Set::default() };
    let others: Vec<&Set> = operands[1..].iter().copied().flatten().collect();
    let lookups = first.len().saturating_mul(others.len());
    let removals: usize = others.iter().map(|set| set.len()).sum();
    // Asking every other set about each member is quadratic when they are many and small.
    if lookups / 2 <= first.len() + removals {
        let unique = first.iter().filter(|member| !others.iter().any(|set| set.contains(*member)));
        return collect(unique, limits);
    }
    let mut rest = first.clone();
    for member in others.into_iter().flat_map(Set::iter) {
        rest.remove(member);
    }
    collect(rest.iter(), limits)
}

fn collect<'a>(members: impl Iterator<Item = Item<'a>>, limits: Limits) -> Set {
    let mut set = Set::default();
    for member in members {
        set.insert(member, limits);
    }
    set
}
