//! Deleting keys and asking about them.

use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    multi_key_spec("del")
        .flags(&[Write])
        .keys(&[KeySpec::range(1, -1, 1, &[Rm, Delete])])
        .docs("1.0.0", "key [key ...]", "Deletes keys. Large values are freed in the background.")
        .runs(del),
    multi_key_spec("unlink")
        .flags(&[Write, Fast])
        .keys(&[KeySpec::range(1, -1, 1, &[Rm, Delete])])
        .docs("4.0.0", "key [key ...]", "The same as DEL.")
        .runs(del),
    multi_key_spec("exists")
        .flags(&[ReadOnly, Fast])
        .keys(&[KeySpec::range(1, -1, 1, &[Ro])])
        .docs("1.0.0", "key [key ...]", "Counts the given keys that exist.")
        .runs(exists),
    multi_key_spec("touch")
        .flags(&[ReadOnly, Fast])
        .keys(&[KeySpec::range(1, -1, 1, &[Ro])])
        .docs("3.2.1", "key [key ...]", "Marks keys as used, and counts those that exist.")
        .runs(touch),
    Spec::new("type", 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Keyspace])
        .keys(&[KeySpec::at(1, &[Ro])])
        .docs("1.0.0", "key", "Names the type of a key's value.")
        .runs(kind),
];

/// A command that takes keys one by one and answers with a count of them.
const fn multi_key_spec(name: &'static str) -> Spec {
    Spec::new(name, -2)
        .acl(&[Category::Keyspace])
        .reach(Reach::EachKey(Gather::Sum))
        .tips(&["request_policy:multi_shard", "response_policy:agg_sum"])
}

fn del(db: &mut Keyspace, keys: Args, reply: &mut Reply) -> Result {
    reply.count(keys.filter(|key| db.delete(key)).count());
    Ok(())
}

fn exists(db: &mut Keyspace, keys: Args, reply: &mut Reply) -> Result {
    reply.count(keys.filter_map(|key| db.inspect(key)).count());
    Ok(())
}

fn touch(db: &mut Keyspace, keys: Args, reply: &mut Reply) -> Result {
    reply.count(keys.filter_map(|key| db.inspect(key).map(|found| db.touch(found))).count());
    Ok(())
}

fn kind(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.status(db.inspect(&args[0]).map_or("none", |found| db.entry(found).kind().name()));
    Ok(())
}
