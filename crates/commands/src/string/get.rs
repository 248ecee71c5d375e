//! Reading whole strings.

use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("get", 2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .docs("1.0.0", "key", "Reads a string.")
        .runs(get),
    Spec::new("mget", -2)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::String])
        .keys(&[KeySpec::range(1, -1, 1, &[Ro, Access])])
        .reach(Reach::EachKey(Gather::Array))
        .tips(&["request_policy:multi_shard"])
        .docs("1.0.0", "key [key ...]", "Reads several strings at one instant.")
        .runs(mget),
];

fn get(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    match db.find(&args[0]) {
        Some(found) => db.reply_string(found, reply)?,
        None => reply.null(),
    }
    Ok(())
}

fn mget(db: &mut Keyspace, keys: Args, reply: &mut Reply) -> Result {
    reply.array(keys.len());
    for key in keys {
        if db.find(key).is_none_or(|found| db.reply_string(found, reply).is_err()) {
            reply.null();
        }
    }
    Ok(())
}
