//! Reading and removing members at random.

use darter_store::Set;
use fastrand::Rng;

use super::{reply_members, report_removal};
use crate::prelude::*;
use crate::sample::Sample;

pub const COMMANDS: &[Command] = &[
    Spec::new("srandmember", -2)
        .flags(&[ReadOnly])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Ro, Access])])
        .tips(&["nondeterministic_output"])
        .docs(
            "1.0.0",
            "key [count]",
            "Picks members of a set at random, with repeats if the count is negative.",
        )
        .runs(srandmember),
    Spec::new("spop", -2)
        .flags(&[Write, Fast, TakesCount])
        .acl(&[Category::Set])
        .keys(&[KeySpec::at(1, &[Rw, Access, Delete])])
        .tips(&["nondeterministic_output"])
        .docs("1.0.0", "key [count]", "Takes members out of a set at random.")
        .runs(spop),
];

/// The most members in one logged SREM, so that no replica finds it too long.
const MAX_LOGGED_MEMBERS: usize = 1024;

fn srandmember(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    if args.is_empty() {
        let mut rng = db.rng();
        reply.bulk_or_null(db.read::<Set>(key)?.map(|set| set.pick(&mut rng).text()));
        return Ok(());
    }
    args.after(1).end()?;
    let (sample, empty) = (Sample::parse(db, &mut args)?, Set::default());
    let set = db.read(key)?.unwrap_or(&empty);
    reply.array(sample.size(set.len()));
    let pick = (!set.is_packed()).then_some(|rng: &mut Rng| set.pick(rng));
    sample.write(
        set.iter(),
        pick,
        |member| member,
        reply,
        |reply, member| reply.bulk(member.text()),
    )
}

fn spop(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    if args.is_empty() {
        return pop_one(db, key, reply);
    }
    args.after(1).end()?;
    let count = args.at_least(0, Error::Negative)?;
    let (mut rng, is_logging) = (db.rng(), db.is_logging());
    match db.write::<Set>(key)? {
        Some(set) if count >= set.len() => {
            reply_members(reply, set.iter());
            report_removal(db, key, "spop", 0);
            db.replay_as([b"DEL", key]);
        }
        Some(set) if count > 0 => {
            reply.set(count);
            let taken = (0..count).map(|_| take(set, &mut rng, reply));
            let logged: Vec<_> = taken.filter(|_| is_logging).collect();
            let left = set.len();
            report_removal(db, key, "spop", left);
            for members in logged.chunks(MAX_LOGGED_MEMBERS) {
                db.replay_as([b"SREM", key].into_iter().chain(members.iter().map(Vec::as_slice)));
            }
        }
        _ => reply.set(0),
    }
    Ok(())
}

fn pop_one(db: &mut Keyspace, key: &[u8], reply: &mut Reply) -> Result {
    let mut rng = db.rng();
    let Some(set) = db.write::<Set>(key)? else {
        reply.null();
        return Ok(());
    };
    let (member, left) = (take(set, &mut rng, reply), set.len());
    report_removal(db, key, "spop", left);
    db.replay_as([b"SREM", key, &member]);
    Ok(())
}

/// Removes a random member, replies with it and returns it.
fn take(set: &mut Set, rng: &mut Rng, reply: &mut Reply) -> Vec<u8> {
    let member = set.pick(rng).text().to_vec();
    set.remove(Item::of(&member));
    reply.bulk(&member);
    member
}
