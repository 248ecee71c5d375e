//! Finding keys, and deleting those that turn out to have expired.

use darter_resp::{Args, Reply};
use darter_store::{Collection, Entry, EntryRef, Object, SlotRef, Value};

use super::{ChangeKind, Event, Keyspace, OnExpired};
use crate::{Error, Result, ShardId};

/// Where a live key is. It is valid until a key is next added or removed, which any lookup may do.
#[derive(Clone, Copy)]
pub struct Found {
    pub(super) shard: ShardId,
    pub(super) entry_ref: EntryRef,
}

/// Where prefetching found an entry that is probably the running command's first key. It saves the
/// search if it is right, and does no harm if it is wrong or stale.
#[derive(Clone, Copy)]
pub struct PrefetchHint {
    pub shard: ShardId,
    pub slot_ref: SlotRef,
}

impl Keyspace<'_> {
    /// Finds a key in order to read it: a hit or a miss, and a use of the key.
    pub fn find(&mut self, key: &[u8]) -> Option<Found> {
        let found = self.inspect(key)?;
        Some(self.used(found))
    }

    /// Finds a key in order to describe it, as TYPE and TTL do: a hit or a miss, but not a use.
    #[inline(always)]
    pub fn inspect(&mut self, key: &[u8]) -> Option<Found> {
        let found = self.inspect_quietly(key);
        if found.is_none() {
            self.announce(key, Event::KEY_MISS);
        }
        found
    }

    /// Like [`Keyspace::inspect`], but a miss sends no notification.
    #[inline(always)]
    pub fn inspect_quietly(&mut self, key: &[u8]) -> Option<Found> {
        let found = self.live(key, self.context.on_expired);
        if found.is_some() {
            self.effects.tally.hits += 1;
        } else {
            self.effects.tally.misses += 1;
        }
        found
    }

    /// Finds a key in order to change it: a use, but neither a hit nor a miss.
    pub fn find_to_write(&mut self, key: &[u8]) -> Option<Found> {
        // A write to a replica must not land on a value that its readers cannot see.
        let keep = self.context.on_expired == OnExpired::Keep;
        let found = self.live(key, if keep { OnExpired::Keep } else { OnExpired::Delete })?;
        Some(self.used(found))
    }

    /// Finds a key without any side effect, so that several values can be borrowed together.
    #[inline]
    pub fn peek(&self, key: &[u8]) -> Option<Found> {
        self.locate(key).filter(|(_, entry)| !self.is_expired(*entry)).map(|(found, _)| found)
    }

    #[inline(always)]
    pub fn entry(&self, found: Found) -> Entry<'_> {
        self.store(found.shard).entry(found.entry_ref)
    }

    #[inline]
    pub fn string_at(&self, found: Found) -> Result<&[u8]> {
        let Some(string) = self.entry(found).value().as_string() else {
            return Err(Error::WrongType);
        };
        Ok(string)
    }

    /// Replies with a string, sharing a long one instead of copying it.
    #[inline(always)]
    pub fn reply_string(&self, found: Found, reply: &mut Reply) -> Result {
        match self.entry(found).value() {
            Value::Inline(string) => reply.bulk(string),
            Value::Object(Object::String(string)) => reply.shared_bulk(string.share()),
            Value::Object(_) => return Err(Error::WrongType),
        }
        Ok(())
    }

    #[inline]
    pub fn collection_at<T: Collection>(&self, found: Found) -> Result<&T> {
        match self.entry(found).value() {
            Value::Object(object) if let Some(collection) = T::of(object) => Ok(collection),
            _ => Err(Error::WrongType),
        }
    }

    #[inline]
    pub fn read_string(&mut self, key: &[u8]) -> Result<Option<&[u8]>> {
        self.find(key).map(|found| self.string_at(found)).transpose()
    }

    #[inline]
    pub fn read<T: Collection>(&mut self, key: &[u8]) -> Result<Option<&T>> {
        self.find(key).map(|found| self.collection_at(found)).transpose()
    }

    /// Reads several strings at once. A missing one is empty.
    pub fn read_strings(&mut self, keys: Args) -> Result<Vec<&[u8]>> {
        keys.into_iter().try_for_each(|key| self.read_string(key).map(drop))?;
        keys.map(|key| self.peek(key).map_or(Ok(&[][..]), |found| self.string_at(found))).collect()
    }

    /// Prefetches up to 32 of `keys`, so that their cache misses overlap.
    pub fn prefetch<'k>(&self, keys: impl ExactSizeIterator<Item = &'k [u8]>) {
        const MAX_KEYS: usize = 32;
        if keys.len() < 2 {
            return;
        }
        let mut hashes = [None; MAX_KEYS];
        for (noted, key) in hashes.iter_mut().zip(keys) {
            let store = self.store(self.shard_of(key));
            let (_, hash) = noted.insert((store, store.hash(key)));
            store.prefetch_slot(self.context.db, *hash);
        }
        for (store, hash) in hashes.into_iter().map_while(|noted| noted) {
            store.prefetch_entry(self.context.db, hash);
        }
    }

    /// Reads several keys of one type at once.
    pub fn read_all<'k, T: Collection>(
        &mut self,
        keys: impl Iterator<Item = &'k [u8]> + Clone,
    ) -> Result<Vec<Option<&T>>> {
        keys.clone().try_for_each(|key| self.read::<T>(key).map(drop))?;
        keys.map(|key| self.peek(key).map(|found| self.collection_at(found)).transpose()).collect()
    }

    /// Deletes the expired keys and hash fields of `shard`, in any database, until `budget` is spent.
    pub fn active_expire(&mut self, shard: ShardId, budget: &mut usize) {
        let (now, mut key) = (self.context.expiry_clock, Vec::new());
        while let Some(entry_ref) = self.store_mut(shard).next_expired(now, budget) {
            key.clear();
            key.extend_from_slice(self.store(shard).entry(entry_ref).key());
            self.select(self.store(shard).db_of(entry_ref))
                .expire(&key, Found { shard, entry_ref });
        }
        self.active_expire_fields(shard, budget);
    }

    #[inline(always)]
    pub(super) fn is_expired(&self, entry: Entry) -> bool {
        entry.deadline().is_some_and(|deadline| deadline.has_passed(self.context.expiry_clock))
            && self.context.on_expired != OnExpired::Keep
    }

    #[inline(always)]
    fn locate(&self, key: &[u8]) -> Option<(Found, Entry<'_>)> {
        if let Some(PrefetchHint { shard, slot_ref }) = self.effects.prefetch_hint
            && let Some(store) = &self.stores[shard.index()]
            && let Some((entry_ref, entry)) = store.confirm(self.context.db, slot_ref, key)
        {
            return Some((Found { shard, entry_ref }, entry));
        }
        self.search(key).map(|found| (found, self.entry(found)))
    }

    #[inline(never)]
    fn search(&self, key: &[u8]) -> Option<Found> {
        let shard = self.shard_of(key);
        Some(Found { shard, entry_ref: self.store(shard).find(self.context.db, key)? })
    }

    #[inline(always)]
    pub(super) fn live(&mut self, key: &[u8], on_expired: OnExpired) -> Option<Found> {
        let (found, entry) = self.locate(key)?;
        if !self.is_expired(entry) {
            return Some(found);
        }
        if on_expired == OnExpired::Delete {
            self.expire(key, found);
        }
        None
    }

    #[inline(always)]
    fn used(&mut self, found: Found) -> Found {
        if !self.context.no_touch {
            let now = self.context.expiry_clock;
            self.store_mut(found.shard).touch(found.entry_ref, now);
        }
        found
    }

    #[cold]
    pub(super) fn expire(&mut self, key: &[u8], found: Found) {
        self.remove_at(found);
        self.effects.tally.expired_keys += 1;
        self.effects.journal.append_removal(self.context.db, [b"DEL", key]);
        self.record(key, ChangeKind::Modified(Event::EXPIRED));
    }
}
