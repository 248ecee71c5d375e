//! Expiring the fields of hashes, when a command names them or when nobody does.

use darter_config::EventClasses;
use darter_store::Hash;

use super::{ChangeKind, Event, Found, Keyspace, Overdue};
use crate::{Result, ShardId};

const FIELDS_EXPIRED: Event = Event::new(EventClasses::HASH, "hexpired");

/// How many fields one unit of an expiry budget removes: about the work of a unit spent on keys.
const FIELDS_PER_UNIT: usize = 4;

impl Keyspace<'_> {
    /// The time at which to ask whether a field is alive.
    #[inline]
    pub fn field_clock(&self) -> i64 {
        if self.scene.overdue == Overdue::Keep { i64::MIN } else { self.scene.now }
    }

    /// Finds a hash in order to read some fields, and deletes those that are overdue if it may.
    #[inline]
    pub fn read_fields<'n>(
        &mut self,
        key: &[u8],
        names: impl IntoIterator<Item = &'n [u8]>,
    ) -> Result<Option<&Hash>> {
        let mut found = self.find(key);
        if self.scene.overdue == Overdue::Delete {
            found = self.expire_named_fields(key, found, names)?;
        }
        found.map(|found| self.collection_at(found)).transpose()
    }

    /// Finds a hash in order to change some fields, and deletes those that are overdue.
    #[inline]
    pub fn find_fields_to_write<'n>(
        &mut self,
        key: &[u8],
        names: impl IntoIterator<Item = &'n [u8]>,
    ) -> Result<Option<Found>> {
        let found = self.find_to_write(key);
        self.expire_named_fields(key, found, names)
    }

    /// Finds a hash in order to read any of it, and deletes all its overdue fields if it may.
    pub fn read_any_field(&mut self, key: &[u8]) -> Result<Option<&Hash>> {
        let mut found = self.find(key);
        if let Some(at) = found
            && self.scene.overdue == Overdue::Delete
            && self.has_overdue_fields(at)?
        {
            found = self.expire_fields(key, at, first_overdue);
        }
        found.map(|found| self.collection_at(found)).transpose()
    }

    /// Must follow any change to a hash that gives a field a deadline.
    pub fn schedule_fields(&mut self, found: Found) {
        self.store_mut(found.shard).schedule_fields(found.place);
    }

    pub(super) fn expire_due_fields(&mut self, shard: ShardId, budget: &mut usize) {
        while *budget > 0
            && let Some(place) = self.store(shard).next_due_fields(self.scene.now)
        {
            let key = self.store(shard).entry(place).key().to_vec();
            let (most, mut asked) = (budget.saturating_mul(FIELDS_PER_UNIT), 0);
            self.select(place.db()).expire_fields(&key, Found { shard, place }, |hash, now| {
                asked += 1;
                first_overdue(hash, now).filter(|_| asked <= most)
            });
            *budget = budget.saturating_sub(asked.div_ceil(FIELDS_PER_UNIT));
        }
    }

    #[inline]
    fn has_overdue_fields(&self, found: Found) -> Result<bool> {
        let earliest = self.collection_at::<Hash>(found)?.earliest_deadline();
        Ok(earliest.is_some_and(|deadline| deadline.has_passed(self.field_clock())))
    }

    #[inline]
    fn expire_named_fields<'n>(
        &mut self,
        key: &[u8],
        found: Option<Found>,
        names: impl IntoIterator<Item = &'n [u8]>,
    ) -> Result<Option<Found>> {
        let mut names = names.into_iter();
        match found {
            Some(at) if self.has_overdue_fields(at)? => {
                Ok(self.expire_fields(key, at, |hash, now| {
                    names.find(|name| hash.get(name).is_some_and(|field| !field.is_alive(now)))
                }))
            }
            _ => Ok(found),
        }
    }

    /// Removes each field that `next` names, and the key if none is left. Returns it otherwise.
    #[cold]
    fn expire_fields<N: AsRef<[u8]>>(
        &mut self,
        key: &[u8],
        found: Found,
        mut next: impl FnMut(&Hash, i64) -> Option<N>,
    ) -> Option<Found> {
        let (now, mut expired) = (self.scene.now, 0);
        let is_empty = loop {
            let hash: &mut Hash = self.collection_at_mut(found).expect("only hashes have fields");
            let Some(name) = next(hash, now) else { break hash.is_empty() };
            hash.remove(name.as_ref());
            self.effects.journal.append(self.scene.db, [b"HDEL", key, name.as_ref()]);
            expired += 1;
        };
        if expired > 0 {
            self.effects.tally.expired_fields += expired;
            self.record(key, ChangeKind::Modified(FIELDS_EXPIRED));
        }
        if is_empty {
            self.remove_at(found);
            self.record(key, ChangeKind::Modified(Event::DEL));
            return None;
        }
        self.schedule_fields(found);
        Some(found)
    }
}

fn first_overdue(hash: &Hash, now_ms: i64) -> Option<Vec<u8>> {
    let field = hash.first_to_expire().filter(|field| !field.is_alive(now_ms))?;
    Some(field.name.to_vec())
}
