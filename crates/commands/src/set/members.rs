//! Adding, removing, testing and listing the members of a set.

use darter_store::Set;

use super::{event, limits, reply_members, report_removal};
use crate::prelude::*;
use crate::scan::{ScanOptions, parse_cursor, reply_page};

pub const COMMANDS: &[Command] = &[
    Spec::new("sadd", -3)
        .flags(&[Write, DenyOom, Fast])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Rw, Insert])])
        .docs("1.0.0", "key member [member ...]", "Adds members to a set and counts the new ones.")
        .runs(sadd),
    Spec::new("srem", -3)
        .flags(&[Write, Fast])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Rw, Delete])])
        .docs(
            "1.0.0",
            "key member [member ...]",
            "Removes members from a set and counts those that were there.",
        )
        .runs(srem),
    Spec::new("smove", 4)
        .flags(&[Write, Fast])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete]), KeySpec::at(2, &[Rw, Insert])])
        .docs(
            "1.0.0",
            "source destination member",
            "Takes a member out of one set and puts it in another.",
        )
        .runs(smove),
    Spec::new("scard", 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Ro])])
        .docs("1.0.0", "key", "Counts the members of a set.")
        .runs(scard),
    Spec::new("sismember", 3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Ro])])
        .docs("1.0.0", "key member", "Tells whether a set has a member.")
        .runs(sismember),
    Spec::new("smismember", -3)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("6.2.0", "key member [member ...]", "Tells which of several members a set has.")
        .runs(smismember),
    Spec::new("smembers", 2)
        .flags(&[ReadOnly])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output_order"])
        .docs("1.0.0", "key", "Lists a whole set.")
        .runs(smembers),
    Spec::new("sscan", -3)
        .flags(&[ReadOnly])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output"])
        .docs("2.8.0", "key cursor [MATCH pattern] [COUNT count]", "Lists a set a page at a time.")
        .runs(sscan),
];

fn sadd(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, limits) = (args.bytes()?, limits(db));
    let set = db.write_or_create::<Set>(key)?;
    let added = args.filter(|member| set.insert(Item::of(member), limits)).count();
    if added > 0 {
        db.changed(key, event("sadd"));
    }
    reply.count(added);
    Ok(())
}

fn srem(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    let (removed, left) = db.write::<Set>(key)?.map_or((0, 0), |set| {
        (args.filter(|member| set.remove(Item::of(member))).count(), set.len())
    });
    if removed > 0 {
        report_removal(db, key, "srem", left);
    }
    reply.count(removed);
    Ok(())
}

fn smove(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let (source, destination, member) = (&args[0], &args[1], Item::of(&args[2]));
    // The destination's type matters only if there is a source.
    let destination_fits = db.write::<Set>(destination).map(drop);
    let Some(set) = db.write::<Set>(source)? else {
        reply.flag(false);
        return Ok(());
    };
    destination_fits?;
    reply.flag(set.contains(member));
    if source != destination && set.remove(member) {
        let (left, limits) = (set.len(), limits(db));
        report_removal(db, source, "srem", left);
        if db.write_or_create::<Set>(destination)?.insert(member, limits) {
            db.changed(destination, event("sadd"));
        }
    }
    Ok(())
}

fn scard(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.count(db.read(&args[0])?.map_or(0, Set::len));
    Ok(())
}

fn sismember(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.flag(db.read::<Set>(&args[0])?.is_some_and(|set| set.contains(Item::of(&args[1]))));
    Ok(())
}

fn smismember(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let set = db.read::<Set>(args.bytes()?)?;
    reply.array(args.len());
    args.for_each(|member| reply.flag(set.is_some_and(|set| set.contains(Item::of(member)))));
    Ok(())
}

fn smembers(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply_members(reply, db.read(&args[0])?.unwrap_or(&Set::default()).iter());
    Ok(())
}

fn sscan(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let cursor = parse_cursor(&args[1])?;
    let (mut next, mut found) = (0, Vec::new());
    if let Some(set) = db.read::<Set>(&args[0])? {
        let options = ScanOptions::parse(args.after(2), |option, _| match &*option {
            b"NOVALUES" => Err(Error::NoValues),
            _ => Err(Error::Syntax),
        })?;
        next = set.scan(cursor, options.count, |member| found.push(member.text()));
        found.retain(|member| options.admits(member));
    }
    reply_page(reply, next, found);
    Ok(())
}
