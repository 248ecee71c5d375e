//! The deadlines that a writable replica's own clients have set. Its primary knows nothing of those
//! keys, and so never says when to delete them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use darter_commands::keyspace::{Change, ChangeKind, Event, OnExpired};
use darter_store::{DbIndex, Deadline, Store};

/// The events of the commands that can give a key a deadline.
const SETS_DEADLINE: [&str; 5] = ["expire", "restore", "rename_to", "move_to", "copy_to"];

/// The local deadlines of one shard's keys.
#[derive(Default)]
pub struct LocalDeadlines(BTreeMap<DbIndex, Database>);

#[derive(Default)]
struct Database {
    by_key: BTreeMap<Arc<[u8]>, Deadline>,
    by_deadline: BTreeSet<(Deadline, Arc<[u8]>)>,
}

impl LocalDeadlines {
    /// Follows a change to one of the shard's keys, or to a whole database. `on_expired` tells the
    /// commands of the replica's clients from those of its primary.
    pub fn observe(
        &mut self,
        store: &Store,
        Change { db, key, kind }: Change,
        on_expired: OnExpired,
    ) {
        match kind {
            ChangeKind::Modified(event) | ChangeKind::Announced(event @ Event::EXPIRE) => {
                let is_local = on_expired != OnExpired::Keep && SETS_DEADLINE.contains(&event.name);
                let noted = self.get(db, key);
                if is_local || noted.is_some() {
                    // A deadline that the primary has replaced is the primary's to act on.
                    let deadline = deadline(store, db, key);
                    self.set(db, key, deadline.filter(|_| is_local || deadline == noted));
                }
            }
            ChangeKind::Announced(_) => {}
            ChangeKind::Flushed => drop(self.0.remove(&db)),
            ChangeKind::Swapped(other) => self.swap(db, other),
        }
    }

    pub fn key_count(&self) -> usize {
        self.0.values().map(|database| database.by_key.len()).sum()
    }

    /// The next expired key among those with a local deadline. Each key examined takes a unit of
    /// `budget`.
    pub fn next_expired(
        &mut self,
        store: &Store,
        now: i64,
        budget: &mut usize,
    ) -> Option<(DbIndex, Arc<[u8]>)> {
        while *budget > 0 {
            let (db, key, noted) = self.pop_due(now)?;
            *budget -= 1;
            // The entry may be stale, since changes are not observed while the replica is
            // read-only.
            if deadline(store, db, &key) == Some(noted) {
                return Some((db, key));
            }
        }
        None
    }

    fn get(&self, db: DbIndex, key: &[u8]) -> Option<Deadline> {
        self.0.get(&db)?.by_key.get(key).copied()
    }

    fn set(&mut self, db: DbIndex, key: &[u8], deadline: Option<Deadline>) {
        let Database { by_key, by_deadline } = self.0.entry(db).or_default();
        if let Some((key, old)) = by_key.remove_entry(key) {
            by_deadline.remove(&(old, key));
        }
        if let Some(deadline) = deadline {
            let key = Arc::<[u8]>::from(key);
            by_key.insert(key.clone(), deadline);
            by_deadline.insert((deadline, key));
        }
    }

    fn swap(&mut self, first: DbIndex, second: DbIndex) {
        let moves = [(second, self.0.remove(&first)), (first, self.0.remove(&second))];
        self.0.extend(moves.into_iter().filter_map(|(db, deadlines)| Some((db, deadlines?))));
    }

    fn pop_due(&mut self, now: i64) -> Option<(DbIndex, Arc<[u8]>, Deadline)> {
        self.0.iter_mut().find_map(|(db, Database { by_key, by_deadline })| {
            by_deadline.first().filter(|(deadline, _)| deadline.has_passed(now))?;
            let (deadline, key) = by_deadline.pop_first()?;
            by_key.remove(&key);
            Some((*db, key, deadline))
        })
    }
}

fn deadline(store: &Store, db: DbIndex, key: &[u8]) -> Option<Deadline> {
    store.entry(store.find(db, key)?).deadline()
}
