//! The three things that a command can do to the deadline of a field, and how each is reported.

use darter_store::Hash;

use super::{event, report_removal};
use crate::keyspace::Found;
use crate::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeadlineChange {
    Expire(Deadline),
    /// The deadline that was asked for has already passed.
    Delete,
    Persist,
}

impl DeadlineChange {
    pub fn until(db: &Keyspace, deadline: Deadline) -> Self {
        if db.is_past(deadline) { DeadlineChange::Delete } else { DeadlineChange::Expire(deadline) }
    }

    /// Whether it would change a field that has this deadline now.
    pub fn affects(self, current: Option<Deadline>) -> bool {
        self != DeadlineChange::Persist || current.is_some()
    }

    pub fn apply(self, hash: &mut Hash, name: Item) {
        match self {
            DeadlineChange::Expire(deadline) => hash.set_deadline(name, Some(deadline)),
            DeadlineChange::Delete => _ = hash.remove(name),
            DeadlineChange::Persist => hash.set_deadline(name, None),
        }
    }

    /// Reports that it was applied to `names`, and logs it without relative times or conditions.
    pub fn report(self, db: &mut Keyspace, key: &[u8], found: Found, names: &[&[u8]]) -> Result {
        if names.is_empty() {
            return Ok(());
        }
        db.schedule_fields(found);
        let count = Digits::int(names.len());
        let log = |db: &mut Keyspace, start: &[&[u8]]| db.replay_as(start.iter().chain(names));
        match self {
            DeadlineChange::Expire(Deadline(at)) => {
                db.changed(key, event("hexpire"));
                log(db, &[b"HPEXPIREAT", key, &Digits::int(at), b"FIELDS", &count]);
            }
            DeadlineChange::Delete => {
                report_removal(db, key, found)?;
                log(db, &[b"HDEL", key]);
            }
            DeadlineChange::Persist => {
                db.changed(key, event("hpersist"));
                log(db, &[b"HPERSIST", key, b"FIELDS", &count]);
            }
        }
        Ok(())
    }
}
