//! Client-side caching: telling connections when keys that they may have cached change.

mod commands;

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use darter_commands::keyspace::Event;
use darter_resp::{Args, Reply};
use indexmap::IndexMap;

pub use commands::{COMMANDS, stop};

use crate::call::Call;
use crate::client::Client;
use crate::core::Core;
use crate::push::Shape;
use crate::table::Row;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Every key that it reads.
    Reads,
    /// The keys that it reads right after CLIENT CACHING YES.
    OptIn,
    /// Every key that it reads, except right after CLIENT CACHING NO.
    OptOut,
    /// Every key with one of these prefixes, read or not.
    Broadcast(BTreeSet<Box<[u8]>>),
}

/// One connection's options.
#[derive(Debug)]
pub struct Tracking {
    mode: Mode,
    redirect: Option<Arc<Client>>,
    /// Whether it is spared news of its own writes.
    no_loop: bool,
    redirect_broken: AtomicBool,
}

impl Tracking {
    pub fn redirect_id(&self) -> i64 {
        self.redirect.as_ref().map_or(0, |client| client.id as i64)
    }

    pub fn is_redirect_broken(&self) -> bool {
        self.redirect_broken.load(Ordering::Relaxed)
    }

    pub fn prefixes(&self) -> impl Iterator<Item = &[u8]> {
        let prefixes =
            if let Mode::Broadcast(prefixes) = &self.mode { Some(prefixes) } else { None };
        prefixes.into_iter().flatten().map(|prefix| &**prefix)
    }

    pub fn is_broadcast(&self) -> bool {
        matches!(self.mode, Mode::Broadcast(_))
    }

    /// Whether reads are remembered when no CLIENT CACHING says otherwise.
    pub fn remembers_by_default(&self) -> bool {
        matches!(self.mode, Mode::Reads | Mode::OptOut)
    }
}

/// The connections that have read each of one shard's keys since it last changed. As in Redis,
/// databases share their names.
#[derive(Default)]
pub struct Readers(IndexMap<Box<[u8]>, BTreeMap<u64, Arc<Client>>, ahash::RandomState>);

impl Readers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many keys are tracked, and how many readers they have between them.
    pub fn totals(&self) -> (usize, usize) {
        (self.0.len(), self.0.values().map(BTreeMap::len).sum())
    }
}

/// Invalidations that are sent together when a call ends.
#[derive(Default)]
pub struct Pending {
    /// By client id and prefix.
    broadcasts: BTreeMap<(u64, Box<[u8]>), Broadcast>,
    everything: bool,
}

type Broadcast = (Arc<Client>, BTreeSet<Box<[u8]>>);

impl Call<'_> {
    #[inline(never)]
    pub fn remember_reads(&mut self, row: &Row, request: Args) {
        let remember = |position: usize, _| {
            let (key, client) = (&request[position], &self.caller.client);
            let readers = &mut self.held.audience_of(key).readers.0;
            let of_key = readers.entry(key.into()).or_insert_with(|| {
                self.core.server.tracked_keys.fetch_add(1, Ordering::Relaxed);
                BTreeMap::new()
            });
            // Sweeping at every doubling keeps a key that never changes from collecting the gone.
            if of_key.len().is_power_of_two() && !of_key.contains_key(&client.id) {
                of_key.retain(|_, reader| !reader.is_gone());
            }
            of_key.entry(client.id).or_insert_with(|| client.clone());
        };
        row.spec.for_each_key(request, remember).ok();
        self.core.effects.recording = true;
        self.trim_readers(self.core.settings.tracking_table_max_keys);
    }

    /// Invalidates keys of the held shards, at random, while the server tracks more than `limit`.
    pub fn trim_readers(&mut self, limit: usize) {
        for shard in self.held.shards().iter().filter(|_| limit > 0) {
            let readers = &mut self.held.audience(shard).readers.0;
            while !readers.is_empty()
                && self.core.server.tracked_keys.load(Ordering::Relaxed) > limit
            {
                let victim = self.core.effects.rng.usize(..readers.len());
                let (key, clients) =
                    readers.swap_remove_index(victim).expect("the index is in range");
                self.core.server.tracked_keys.fetch_sub(1, Ordering::Relaxed);
                clients.values().for_each(|client| self.core.invalidate(client, Some(&[&key])));
            }
        }
    }

    pub fn invalidate_key(&mut self, key: &[u8], event: Event) {
        let writer =
            (event != Event::EXPIRED && event != Event::EVICTED).then_some(self.caller.client.id);
        let wants = |client: &Client| {
            client.tracking().filter(|it| !it.no_loop || writer != Some(client.id))
        };
        let readers = self.held.audience_of(key).readers.0.swap_remove(key);
        if readers.is_some() {
            self.core.server.tracked_keys.fetch_sub(1, Ordering::Relaxed);
        }
        for client in readers.iter().flat_map(BTreeMap::values) {
            if wants(client).is_some_and(|tracking| !tracking.is_broadcast()) {
                self.core.invalidate(client, Some(&[key]));
            }
        }
        for client in &self.core.followers.caches {
            if let Some(tracking) = wants(client)
                && let Mode::Broadcast(prefixes) = &tracking.mode
                && let Some(prefix) = prefixes.iter().find(|prefix| key.starts_with(prefix))
            {
                let broadcasts = &mut self.invalidations.get_or_insert_default().broadcasts;
                let entry = broadcasts.entry((client.id, prefix.clone()));
                entry.or_insert_with(|| (client.clone(), BTreeSet::new())).1.insert(key.into());
            }
        }
    }

    /// After a flush, which holds every shard.
    pub fn invalidate_everything(&mut self) {
        self.invalidations.get_or_insert_default().everything = true;
        for shard in self.held.shards().iter() {
            let readers = mem::take(&mut self.held.audience(shard).readers);
            self.core.server.tracked_keys.fetch_sub(readers.0.len(), Ordering::Relaxed);
            self.core.effects.garbage.extend((!readers.is_empty()).then(|| Box::new(readers) as _));
        }
    }
}

impl Core {
    pub fn send_invalidations(&mut self, pending: &Pending) {
        for (client, keys) in pending.broadcasts.values() {
            self.invalidate(client, Some(&keys.iter().map(|key| &**key).collect::<Vec<_>>()));
        }
        if pending.everything {
            self.server.clients.all().iter().for_each(|client| self.invalidate(client, None));
        }
    }

    /// Tells a client, or the one that it redirects to, of some keys or of all.
    fn invalidate(&mut self, client: &Client, keys: Option<&[&[u8]]>) {
        let Some(tracking) = client.tracking() else { return };
        let mut body = Reply::default();
        let (target, shape) = match &tracking.redirect {
            None => (client, Shape::Invalidation),
            Some(target) if !target.is_gone() => (&**target, Shape::RedirectedInvalidation),
            Some(_) => {
                tracking.redirect_broken.store(true, Ordering::Relaxed);
                body.bulk("tracking-redir-broken");
                body.int(tracking.redirect_id());
                return self.push_to([client], Shape::Notice(2), &body);
            }
        };
        keys.inspect(|keys| body.bulks(*keys));
        self.push_to([target], shape, &body);
    }
}
