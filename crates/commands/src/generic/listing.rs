//! Finding out which keys there are.

use darter_resp::Frame;

use crate::glob;
use crate::keyspace::CURSOR_SHARDS;
use crate::prelude::*;
use crate::scan::{ScanOptions, parse_cursor, reply_page};
use crate::spec::Scatter;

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
        .reach(Reach::EachShard(Scatter { only: shard_to_scan, merge: merge_pages }))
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

struct Scan<'a> {
    cursor: u64,
    options: ScanOptions<'a>,
    kind: Option<&'a [u8]>,
}

impl<'a> Scan<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self> {
        let (cursor, mut kind) = (parse_cursor(args.bytes()?)?, None);
        let options = ScanOptions::parse(args, |option, args| match &*option {
            b"TYPE" => args.bytes().map(|name| kind = Some(name)),
            b"NOVALUES" => Err(Error::NoValues),
            _ => Err(Error::Syntax),
        })?;
        Ok(Scan { cursor, options, kind })
    }
}

/// The first call of a walk goes to every shard, so that a small database comes in one page as it
/// does from Redis. The others go to the shard of their cursor.
fn shard_to_scan(request: Args) -> Option<usize> {
    match Scan::parse(request.after(1)) {
        Ok(Scan { cursor: 0, .. }) => None,
        Ok(Scan { cursor, .. }) => Some((cursor % CURSOR_SHARDS) as usize),
        Err(_) => Some(0),
    }
}

/// Joins the shards' first pages, up to the first that is not its shard's last.
fn merge_pages(request: Args, mut pages: &[u8], reply: &mut Reply) {
    let wanted = Scan::parse(request.after(1)).map_or(0, |scan| scan.options.count);
    let (mut keys, mut next) = (Vec::new(), 0);
    let mut read = || Frame::read(&mut pages);
    while let (Ok(_), Ok(Frame::Bulk(cursor)), Ok(Frame::Array(len))) = (read(), read(), read()) {
        keys.extend(
            (0..len)
                .map_while(|_| if let Ok(Frame::Bulk(key)) = read() { Some(key) } else { None }),
        );
        next = parse_cursor(cursor).unwrap_or(0);
        if next >= CURSOR_SHARDS || keys.len() >= wanted {
            break;
        }
    }
    reply_page(reply, next, keys);
}

fn scan(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    let Scan { cursor, options, kind } = Scan::parse(args)?;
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
