//! Counting, emptying and swapping databases.

use darter_resp::Frame;

use super::error::GenericError;
use crate::prelude::*;
use crate::spec::Scatter;

pub const COMMANDS: &[Command] = &[
    Spec::new("dbsize", 1)
        .flags(&[ReadOnly, Fast])
        .acl(&[Category::Keyspace])
        .reach(Reach::EachShard(Scatter { only: |_| None, merge: add_up }))
        .tips(&["request_policy:all_shards", "response_policy:agg_sum"])
        .docs("1.0.0", "", "Counts the keys of the selected database.")
        .runs(dbsize),
    Spec::new("swapdb", 3)
        .flags(&[Write, Fast])
        .acl(&[Category::Keyspace, Category::Dangerous])
        .reach(Reach::Everything)
        .docs("4.0.0", "index1 index2", "Gives each of two databases the other's keys.")
        .runs(swapdb),
    flush_spec("flushdb")
        .docs("1.0.0", "[ASYNC | SYNC]", "Empties the selected database.")
        .runs(flushdb),
];

/// The row of FLUSHDB, and of FLUSHALL, which is in the engine because it also affects the files on
/// disk.
pub const fn flush_spec(name: &'static str) -> Spec {
    Spec::new(name, -1)
        .flags(&[Write])
        .acl(&[Category::Keyspace, Category::Dangerous])
        .reach(Reach::Everything)
        .tips(&["request_policy:all_shards", "response_policy:all_succeeded"])
}

fn dbsize(db: &mut Keyspace, _: Args, reply: &mut Reply) -> Result {
    reply.count(db.key_count());
    Ok(())
}

fn add_up(_: Args, mut counts: &[u8], reply: &mut Reply) {
    let mut total = 0;
    while let Ok(Frame::Int(count)) = Frame::read(&mut counts) {
        total += count;
    }
    reply.int(total);
}

fn swapdb(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let mut number = |which| {
        let number = args.int_in(i32::MIN.into()..=i32::MAX.into());
        number.map_err(|_| GenericError::InvalidDatabase(which))
    };
    let (first, second) = (number("first")?, number("second")?);
    let (first, second) = (db.database(first)?, db.database(second)?);
    db.select(first).swap(second);
    reply.ok();
    Ok(())
}

fn flushdb(db: &mut Keyspace, args: Args, reply: &mut Reply) -> Result {
    check_flush_mode(args)?;
    db.flush();
    reply.ok();
    Ok(())
}

/// In either mode the keys are gone at once, and their memory is freed in the background.
pub fn check_flush_mode(mut args: Args) -> Result {
    _ = args.accept("ASYNC") || args.accept("SYNC");
    args.end()
}
