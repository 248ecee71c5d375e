//! Reading and removing members at random.

use darter_store::Set;

use super::{reply_members, report_removal};
use crate::prelude::*;
use crate::sample::{Sample, distinct_positions};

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
        reply.bulk_or_null(db.read::<Set>(key)?.map(|set| set.at(rng.usize(..set.len()))));
        return Ok(());
    }
    args.after(1).end()?;
    let (sample, empty) = (Sample::parse(db, &mut args)?, Set::default());
    let set = db.read(key)?.unwrap_or(&empty);
    reply.array(sample.size(set.len()));
    sample.write(set.iter(), |position| set.at(position), reply, Reply::bulk)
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
            let positions = distinct_positions(set.len(), count, &mut rng);
            let members = positions.iter().map(|position| set.at(*position));
            reply_members(reply, members.clone());
            let logged: Vec<_> =
                if is_logging { members.map(|member| member.to_vec()).collect() } else { vec![] };
            positions.into_iter().rev().for_each(|position| set.remove_at(position));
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
    let (mut rng, is_logging) = (db.rng(), db.is_logging());
    let Some(set) = db.write::<Set>(key)? else {
        reply.null();
        return Ok(());
    };
    let position = rng.usize(..set.len());
    let member = set.at(position);
    reply.bulk(member);
    let logged = is_logging.then(|| member.to_vec());
    set.remove_at(position);
    let left = set.len();
    report_removal(db, key, "spop", left);
    if let Some(member) = logged {
        db.replay_as([b"SREM", key, &member]);
    }
    Ok(())
}
