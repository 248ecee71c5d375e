//! The three things that a command can do to the deadline of a field, and how each is told.

use darter_store::Hash;

use super::{event, shrank};
use crate::keyspace::Found;
use crate::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retiming {
    Expire(Deadline),
    /// The deadline that was asked for has come already.
    Delete,
    Persist,
}

impl Retiming {
    pub fn until(db: &Keyspace, deadline: Deadline) -> Self {
        if db.is_past(deadline) { Retiming::Delete } else { Retiming::Expire(deadline) }
    }

    /// Whether it would change a field that has this deadline now.
    pub fn affects(self, current: Option<Deadline>) -> bool {
        self != Retiming::Persist || current.is_some()
    }

    pub fn apply(self, hash: &mut Hash, name: &[u8]) {
        match self {
            Retiming::Expire(deadline) => hash.set_deadline(name, Some(deadline)),
            Retiming::Delete => _ = hash.remove(name),
            Retiming::Persist => hash.set_deadline(name, None),
        }
    }

    /// Tells everyone that it was applied to `names`, and logs it free of times and conditions.
    pub fn report(self, db: &mut Keyspace, key: &[u8], found: Found, names: &[&[u8]]) -> Result {
        if names.is_empty() {
            return Ok(());
        }
        db.schedule_fields(found);
        let count = Digits::int(names.len());
        let log = |db: &mut Keyspace, start: &[&[u8]]| db.replay_as(start.iter().chain(names));
        match self {
            Retiming::Expire(Deadline(at)) => {
                db.changed(key, event("hexpire"));
                log(db, &[b"HPEXPIREAT", key, &Digits::int(at), b"FIELDS", &count]);
            }
            Retiming::Delete => {
                shrank(db, key, found)?;
                log(db, &[b"HDEL", key]);
            }
            Retiming::Persist => {
                db.changed(key, event("hpersist"));
                log(db, &[b"HPERSIST", key, b"FIELDS", &count]);
            }
        }
        Ok(())
    }
}
