//! Client-side caching: telling connections when keys that they may have cached change.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use darter_base::{Client, Directory, Tracking};
use darter_resp::Reply;
use fastrand::Rng;
use indexmap::IndexMap;

use crate::push::{Pusher, Shape};

/// How many keys all shards track.
#[derive(Default)]
pub struct TrackedKeys(AtomicUsize);

impl TrackedKeys {
    pub fn count(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// The connections that have read each of one shard's keys since it last changed. As in Redis, a
/// name stands for the key in every database.
#[derive(Default)]
pub struct Readers {
    keys: IndexMap<Box<[u8]>, BTreeMap<u64, Arc<Client>>, ahash::RandomState>,
    /// How many readers they have between them.
    items: usize,
}

impl Readers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        self.keys.contains_key(key)
    }

    /// How many keys are tracked, and how many readers they have between them.
    pub fn totals(&self) -> (usize, usize) {
        (self.keys.len(), self.items)
    }

    pub fn remember(&mut self, key: &[u8], client: &Arc<Client>, total: &TrackedKeys) {
        let readers = self.keys.entry(key.into()).or_insert_with(|| {
            total.0.fetch_add(1, Relaxed);
            BTreeMap::new()
        });
        self.items -= readers.len();
        // Sweeping at every doubling keeps a key that never changes from piling up closed clients.
        if readers.len().is_power_of_two() && !readers.contains_key(&client.id) {
            readers.retain(|_, reader| !reader.is_gone());
        }
        readers.entry(client.id).or_insert_with(|| client.clone());
        self.items += readers.len();
    }

    /// Invalidates keys at random while all shards track more than `limit`.
    pub fn trim(
        &mut self,
        limit: usize,
        total: &TrackedKeys,
        rng: &mut Rng,
        pusher: &mut impl Pusher,
    ) {
        while !self.is_empty() && total.0.load(Relaxed) > limit {
            let victim = self.keys.swap_remove_index(rng.usize(..self.keys.len()));
            let (key, clients) = victim.expect("the index is in range");
            self.items -= clients.len();
            total.0.fetch_sub(1, Relaxed);
            clients.values().for_each(|client| invalidate(client, Some(&[&key]), pusher));
        }
    }

    /// Tells a key's readers that it has changed. `writer` is the id of the client that changed it.
    pub fn invalidate(
        &mut self,
        key: &[u8],
        writer: Option<u64>,
        total: &TrackedKeys,
        pusher: &mut impl Pusher,
    ) {
        let Some(readers) = self.keys.swap_remove(key) else { return };
        self.items -= readers.len();
        total.0.fetch_sub(1, Relaxed);
        for client in readers.values() {
            if tracking_of(client, writer).is_some_and(|tracking| !tracking.is_broadcast()) {
                invalidate(client, Some(&[key]), pusher);
            }
        }
    }

    /// Forgets every key, and returns the old table for the caller to free.
    pub fn take(&mut self, total: &TrackedKeys) -> Readers {
        total.0.fetch_sub(self.keys.len(), Relaxed);
        mem::take(self)
    }
}

/// Invalidations that are sent together when a request ends.
#[derive(Default)]
pub struct Invalidations {
    /// By client id and prefix.
    broadcasts: BTreeMap<(u64, Box<[u8]>), Broadcast>,
    /// Whether a database was flushed.
    pub everything: bool,
}

type Broadcast = (Arc<Client>, BTreeSet<Box<[u8]>>);

impl Invalidations {
    /// Notes a changed key for a cache in broadcast mode, which follows its first `prefix` bytes.
    pub fn broadcast(
        &mut self,
        key: &[u8],
        prefix: usize,
        writer: Option<u64>,
        cache: &Arc<Client>,
    ) {
        if tracking_of(cache, writer).is_some() {
            let entry = self.broadcasts.entry((cache.id, key[..prefix].into()));
            entry.or_insert_with(|| (cache.clone(), BTreeSet::new())).1.insert(key.into());
        }
    }

    pub fn send(&self, directory: &Directory, pusher: &mut impl Pusher) {
        for (client, keys) in self.broadcasts.values() {
            invalidate(client, Some(&keys.iter().map(|key| &**key).collect::<Vec<_>>()), pusher);
        }
        if self.everything {
            directory.all().iter().for_each(|client| invalidate(client, None, pusher));
        }
    }
}

/// A client's options, if it wants to hear of a change by `writer`.
fn tracking_of(client: &Client, writer: Option<u64>) -> Option<Arc<Tracking>> {
    client.tracking().filter(|it| !it.no_loop || writer != Some(client.id))
}

/// Sends an invalidation of some keys, or of all, to a client or to its redirect target.
fn invalidate(client: &Client, keys: Option<&[&[u8]]>, pusher: &mut impl Pusher) {
    let Some(tracking) = client.tracking() else { return };
    let mut body = Reply::default();
    let (target, shape) = match &tracking.redirect {
        None => (client, Shape::Invalidation),
        Some(target) if !target.is_gone() => (&**target, Shape::RedirectedInvalidation),
        Some(_) => {
            tracking.break_redirect();
            body.bulk("tracking-redir-broken");
            body.int(tracking.redirect_id());
            return pusher.push([client], Shape::Notice(2), &body);
        }
    };
    if let Some(keys) = keys {
        body.bulks(keys);
    }
    pusher.push([target], shape, &body);
}
