//! Expiring the fields of hashes, lazily when a command names them and actively otherwise.

use darter_config::EventClasses;
use darter_store::{Hash, Item};

use super::{ChangeKind, Event, Found, Keyspace, OnExpired};
use crate::{Result, ShardId};

const FIELDS_EXPIRED: Event = Event::new(EventClasses::HASH, "hexpired");

impl Keyspace<'_> {
    /// The time to compare a field's deadline with.
    #[inline]
    pub fn field_clock(&self) -> i64 {
        if self.context.on_expired == OnExpired::Keep {
            i64::MIN
        } else {
            self.context.expiry_clock
        }
    }

    /// Finds a hash in order to read some fields, and deletes those that have expired if it may.
    #[inline]
    pub fn read_fields<'n>(
        &mut self,
        key: &[u8],
        names: impl IntoIterator<Item = &'n [u8]>,
    ) -> Result<Option<&Hash>> {
        let mut found = self.find(key);
        if self.context.on_expired == OnExpired::Delete {
            found = self.expire_named_fields(key, found, names)?;
        }
        found.map(|found| self.collection_at(found)).transpose()
    }

    /// Finds a hash in order to change some fields, and deletes those that have expired.
    #[inline]
    pub fn find_fields_to_write<'n>(
        &mut self,
        key: &[u8],
        names: impl IntoIterator<Item = &'n [u8]>,
    ) -> Result<Option<Found>> {
        let found = self.find_to_write(key);
        self.expire_named_fields(key, found, names)
    }

    /// Finds a hash in order to read any of it, and deletes all its expired fields if it may.
    pub fn read_any_field(&mut self, key: &[u8]) -> Result<Option<&Hash>> {
        let mut found = self.find(key);
        if let Some(at) = found
            && self.context.on_expired == OnExpired::Delete
            && self.has_expired_fields(at)?
        {
            found = self.expire_fields(key, at, first_expired);
        }
        found.map(|found| self.collection_at(found)).transpose()
    }

    /// Must follow any change to a hash that gives a field a deadline.
    pub fn schedule_fields(&mut self, found: Found) {
        self.store_mut(found.shard).schedule_fields(found.entry_ref);
    }

    /// Removing a field is as much work as removing a key, and takes one unit of the budget.
    pub(super) fn active_expire_fields(&mut self, shard: ShardId, budget: &mut usize) {
        let now = self.context.expiry_clock;
        while *budget > 0
            && let Some(entry_ref) = self.store_mut(shard).next_expired_fields(now)
        {
            let key = self.store(shard).entry(entry_ref).key().to_vec();
            let (max, mut asked) = (*budget, 0);
            self.select(self.store(shard).db_of(entry_ref)).expire_fields(
                &key,
                Found { shard, entry_ref },
                |hash, now| {
                    asked += 1;
                    first_expired(hash, now).filter(|_| asked <= max)
                },
            );
            *budget = budget.saturating_sub(asked);
        }
    }

    #[inline]
    fn has_expired_fields(&self, found: Found) -> Result<bool> {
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
            Some(at) if self.has_expired_fields(at)? => {
                Ok(self.expire_fields(key, at, |hash, now| {
                    names.find(|name| {
                        hash.get(Item::of(name)).is_some_and(|field| !field.is_alive(now))
                    })
                }))
            }
            _ => Ok(found),
        }
    }

    /// Removes each field that `next` names, and the key if none is left. Returns the key if it
    /// remains.
    #[cold]
    fn expire_fields<N: AsRef<[u8]>>(
        &mut self,
        key: &[u8],
        found: Found,
        mut next: impl FnMut(&Hash, i64) -> Option<N>,
    ) -> Option<Found> {
        let (now, mut expired) = (self.context.expiry_clock, 0);
        let is_empty = loop {
            let hash: &mut Hash = self.collection_at_mut(found).expect("only hashes have fields");
            let Some(name) = next(hash, now) else { break hash.is_empty() };
            hash.remove(Item::of(name.as_ref()));
            self.effects.journal.append_removal(self.context.db, [b"HDEL", key, name.as_ref()]);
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

fn first_expired(hash: &Hash, now_ms: i64) -> Option<Vec<u8>> {
    let field = hash.first_to_expire().filter(|field| !field.is_alive(now_ms))?;
    Some(field.name.text().to_vec())
}

#[cfg(test)]
mod tests {
    use darter_config::Settings;
    use darter_resp::{Reply, Request};
    use darter_store::{DbIndex, Store};

    use super::*;
    use crate::Action;
    use crate::keyspace::{Context, Effects};

    /// One shard whose hash `h` has the fields `0` to `9` until 100, and `kept` for ever.
    struct Shard {
        stores: [Option<Box<Store>>; 1],
        effects: Effects,
        settings: Settings,
        context: Context,
    }

    impl Shard {
        fn at(now: i64, on_expired: OnExpired) -> Self {
            let mut shard = Shard {
                stores: [Some(Box::new(Store::new(2, 1)))],
                effects: Effects::new(1),
                settings: Settings::default(),
                context: Context::default(),
            };
            shard.run("hset h kept v");
            for name in 0..10 {
                shard.run(&format!("hsetex h PXAT 100 FIELDS 1 {name} v"));
            }
            (shard.effects.journal.enabled, shard.effects.tally.writes) = (true, 0);
            shard.context = Context { now, expiry_clock: now, on_expired, ..shard.context };
            shard
        }

        fn db(&mut self) -> Keyspace<'_> {
            Keyspace::new(&mut self.stores, &mut self.effects, &self.settings, self.context)
        }

        fn run(&mut self, line: &str) -> String {
            let (request, mut reply) = (line.split(' ').collect::<Request>(), Reply::default());
            let row = crate::all().find(|(_, row)| *row.spec.name.as_bytes() == request.args()[0]);
            let Action::Run(handler) = row.unwrap().1.action else { panic!("{line}") };
            handler(&mut self.db(), request.args().after(1), &mut reply).unwrap();
            String::from_utf8_lossy(&reply.contiguous()).trim_end().replace("\r\n", " ")
        }

        fn active_expire(&mut self, mut budget: usize) {
            self.db().active_expire(ShardId::new(0), &mut budget);
        }
    }

    #[test]
    fn a_field_lives_through_the_millisecond_of_its_deadline() {
        let mut shard = Shard::at(100, OnExpired::Delete);
        shard.active_expire(100);
        assert_eq!(shard.run("hget h 0"), "$1 v");
    }

    #[test]
    fn a_read_deletes_an_expired_field_and_logs_it_without_being_a_write() {
        let mut shard = Shard::at(101, OnExpired::Delete);
        assert_eq!([shard.run("hget h 0"), shard.run("hlen h")], ["$-1", ":10"]);
        let Effects { journal, tally, .. } = &shard.effects;
        let logged = b"*3\r\n$4\r\nHDEL\r\n$1\r\nh\r\n$1\r\n0\r\n";
        let entries = journal
            .entries(0..journal.len())
            .map(|(db, _, (buffer, range))| (db, buffer.peek(range)));
        assert!(entries.eq([(DbIndex(0), &logged[..])]));
        assert_eq!((tally.writes, tally.expired_fields), (0, 1));
    }

    #[test]
    fn a_replica_hides_expired_fields_and_a_replay_sees_them() {
        let mut replica = Shard::at(101, OnExpired::Hide);
        assert_eq!(replica.run("hget h 0"), "$-1");
        assert_eq!(replica.run("hkeys h"), "*1 $4 kept");
        assert_eq!(replica.run("hrandfield h -2"), "*2 $4 kept $4 kept");
        assert_eq!(replica.run("hlen h"), ":11");

        let mut replay = Shard::at(101, OnExpired::Keep);
        assert_eq!(replay.run("hpexpireat h 50 FIELDS 1 0"), "*1 :1");
        assert_eq!([replay.run("hget h 0"), replay.run("hsetnx h 1 w")], ["$1 v", ":0"]);
    }

    #[test]
    fn unread_fields_go_within_the_budget_wherever_their_hash_went() {
        let mut shard = Shard::at(101, OnExpired::Delete);
        shard.run("hdel h kept");
        shard.run("rename h renamed");
        shard.active_expire(4);
        assert_eq!(shard.run("hlen renamed"), ":6");

        shard.run("copy renamed copied");
        shard.run("move renamed 1");
        shard.active_expire(100);
        let store = shard.stores[0].as_ref().unwrap();
        assert_eq!([store.len(DbIndex(0)), store.len(DbIndex(1))], [0, 0]);
        assert_eq!(store.earliest_deadline(), None);
    }
}
