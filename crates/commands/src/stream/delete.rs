//! Deleting and acknowledging entries by ID.

use darter_store::Stream;
use darter_store::stream::{Id, References};

use super::error::StreamError;
use super::{event, id, open_group, references_named};
use crate::prelude::*;

pub const COMMANDS: &[Command] = &[
    Spec::new("xdel", -3)
        .flags(&[Write, Fast])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(1, &[Rw, Delete])])
        .docs("5.0.0", "key id [id ...]", "Deletes entries of a stream.")
        .runs(xdel),
    Spec::new("xack", -4)
        .flags(&[Write, Fast])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(1, &[Rw, Update])])
        .docs(
            "5.0.0",
            "key group id [id ...]",
            "Tells a group that pending entries have been dealt with.",
        )
        .runs(xack),
    Spec::new("xdelex", -5)
        .flags(&[Write, Fast])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(1, &[Rw, Delete])])
        .docs(
            "8.2.0",
            "key [KEEPREF | DELREF | ACKED] IDS numids id [id ...]",
            "Deletes entries, with a choice of what to do about the groups that refer to them.",
        )
        .runs(xdelex),
    Spec::new("xackdel", -6)
        .flags(&[Write, Fast])
        .acl(&[Category::Stream])
        .keys(&[KeySpec::at(1, &[Rw, Update, Delete])])
        .docs(
            "8.2.0",
            "key group [KEEPREF | DELREF | ACKED] IDS numids id [id ...]",
            "Acknowledges pending entries and deletes them.",
        )
        .runs(xackdel),
];

const DELETED: Event = event("xdel");

fn xdel(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    let deleted = match db.write::<Stream>(key)? {
        Some(stream) => id::parse_all(args)?.iter().filter(|id| stream.log.delete(**id)).count(),
        None => 0,
    };
    if deleted > 0 {
        db.changed(key, DELETED);
    }
    reply.count(deleted);
    Ok(())
}

fn xack(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name) = (args.bytes()?, args.bytes()?);
    let stream = db.find(key).map(|found| db.collection_at_mut(found)).transpose()?;
    let acknowledged = match stream.and_then(|stream| open_group(stream, name)) {
        Some((_, group)) => {
            id::parse_all(args)?.iter().filter(|id| group.acknowledge(**id)).count()
        }
        None => 0,
    };
    if acknowledged > 0 {
        db.changed_unwatched(key);
    }
    reply.count(acknowledged);
    Ok(())
}

/// What XDELEX and XACKDEL say of each ID.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Missing = -1,
    Deleted = 1,
    StillReferenced = 2,
}

/// The arguments that XDELEX and XACKDEL share.
struct Deletion<'a> {
    references: References,
    ids: Args<'a>,
}

impl<'a> Deletion<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self> {
        let (mut references, mut ids) = (None, None);
        while let Some(word) = args.keyword() {
            if &*word == b"IDS" {
                let count = args.at_least(1, StreamError::NoIds)?;
                ids = Some(args.split_off(count).ok_or(StreamError::TooFewIds)?);
            } else {
                let first = references_named(&word).filter(|_| references.is_none());
                references = Some(first.ok_or(Error::Syntax)?);
            }
        }
        Ok(Deletion { references: references.unwrap_or_default(), ids: ids.ok_or(Error::Syntax)? })
    }

    /// Replies with the outcome that `each` gives for every ID, and reports the changes.
    fn run(
        &self,
        db: &mut Keyspace,
        key: &[u8],
        reply: &mut Reply,
        applies: impl Fn(&Stream) -> bool,
        each: impl Fn(&mut Stream, Id) -> Outcome,
    ) -> Result {
        reply.array(self.ids.len());
        let Some(stream) = db.write::<Stream>(key)?.filter(|stream| applies(stream)) else {
            self.ids.for_each(|_| reply.int(Outcome::Missing as i64));
            return Ok(());
        };
        let pending = |stream: &Stream| -> usize {
            stream.groups.values().map(|group| group.pending().len()).sum()
        };
        let (len_before, pending_before) = (stream.len(), pending(stream));
        id::parse_all(self.ids)?.into_iter().for_each(|id| reply.int(each(stream, id) as i64));
        if stream.len() < len_before {
            db.changed(key, DELETED);
        } else if pending(stream) < pending_before {
            db.changed_unwatched(key);
        }
        Ok(())
    }

    fn delete(&self, stream: &mut Stream, id: Id) -> Outcome {
        if !self.references.release(&mut stream.groups, id) {
            return Outcome::StillReferenced;
        }
        if stream.log.delete(id) { Outcome::Deleted } else { Outcome::Missing }
    }
}

fn xdelex(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.bytes()?;
    db.write::<Stream>(key)?;
    let deletion = Deletion::parse(args)?;
    deletion.run(db, key, reply, |_| true, |stream, id| deletion.delete(stream, id))
}

fn xackdel(db: &mut Keyspace, mut args: Args, reply: &mut Reply) -> Result {
    let (key, name) = (args.bytes()?, args.bytes()?);
    db.read::<Stream>(key)?;
    let deletion = Deletion::parse(args)?;
    let has_group = |stream: &Stream| stream.groups.contains_key(name);
    deletion.run(db, key, reply, has_group, |stream, id| {
        if !stream.groups.get_mut(name).is_some_and(|group| group.acknowledge(id)) {
            return Outcome::Missing;
        }
        // An entry that was pending counts as deleted even if it had gone before.
        match deletion.delete(stream, id) {
            Outcome::StillReferenced => Outcome::StillReferenced,
            Outcome::Missing | Outcome::Deleted => Outcome::Deleted,
        }
    })
}
