//! Finding out which keys there are.

use crate::glob;
use crate::prelude::*;
use crate::scan::{ScanOptions, parse_cursor};

pub const COMMANDS: &[Command] = &[
    Spec::new("keys", 2)
        .flags(&[ReadOnly])
        .acl(&[Category::Keyspace, Category::Dangerous])
        .reach(Reach::Everything)
        .tips(&["request_policy:all_shards", "nondeterministic_output_order"])
        .docs("1.0.0", "pattern", "Lists every key that matches, holding all shards meanwhile.")
        .runs(keys),
    Spec::new("scan", -2)
        .flags(&[ReadOnly])
        .acl(&[Category::Keyspace])
        .reach(Reach::Everything)
        .tips(&["nondeterministic_output", "request_policy:special", "response_policy:special"])
        .docs(
            "2.8.0",
            "cursor [MATCH pattern] [COUNT count] [TYPE type]",
            "Lists the keys a few at a time.",
        )
        .runs(scan),
    Spec::new("randomkey", 1)
        .flags(&[ReadOnly])
        .acl(&[Category::Keyspace])
        .reach(Reach::Everything)
        .tips(&["request_policy:all_shards", "response_policy:special", "nondeterministic_output"])
        .docs("1.0.0", "", "Picks a key at random.")
        .runs(randomkey),
];

fn keys(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    reply.counted(Reply::array, |reply| {
        let mut count = 0;
        db.scan(0, usize::MAX, |entry| {
            if glob::matches(&args[0], entry.key()) {
                reply.bulk(entry.key());
                count += 1;
            }
        });
        count
    });
    Ok(())
}

fn scan(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let cursor = parse_cursor(args.bytes()?)?;
    let mut kind = None;
    let options = ScanOptions::parse(args, |option, args| match &*option {
        b"TYPE" => args.bytes().map(|name| kind = Some(name)),
        b"NOVALUES" => Err(Error::NoValues),
        _ => Err(Error::Syntax),
    })?;

    // The cursor comes before the keys in the reply, but is known only after them.
    let (mut keys, mut count) = (Reply::default(), 0);
    let next = db.scan(cursor, options.count, |entry| {
        let is_kind = |name: &[u8]| name.eq_ignore_ascii_case(entry.kind().name().as_bytes());
        if kind.is_none_or(is_kind) && options.admits(entry.key()) {
            keys.bulk(entry.key());
            count += 1;
        }
    });
    reply.array(2);
    reply.bulk(Digits::int(next));
    reply.array(count);
    reply.append(&keys);
    Ok(())
}

fn randomkey(db: &mut Keyspace, _: Args, reply: &mut Reply) -> Result {
    reply.bulk_or_null(db.random_key().map(|found| db.entry(found).key()));
    Ok(())
}
