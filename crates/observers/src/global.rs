//! The connections that observe every shard: monitors, and caches in broadcast mode.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ahash::HashMap;
use darter_base::{Client, Published};

#[derive(Clone, Default)]
pub struct GlobalObservers {
    pub monitors: Vec<Arc<Client>>,
    pub caches: Prefixes,
}

/// The caches in broadcast mode, by the prefixes that they follow.
#[derive(Clone, Default)]
pub struct Prefixes {
    followers: HashMap<Arc<[u8]>, Arc<Vec<Arc<Client>>>>,
    /// How many prefixes there are of each length. A key is looked up once for each length.
    lengths: BTreeMap<usize, usize>,
}

impl Prefixes {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.followers.is_empty()
    }

    pub fn len(&self) -> usize {
        self.followers.len()
    }

    /// The caches that follow `key`, each with the length of its prefix.
    pub fn following<'a>(&'a self, key: &[u8]) -> impl Iterator<Item = (usize, &'a Arc<Client>)> {
        let lengths = self.lengths.keys().copied().take_while(|len| *len <= key.len());
        let found = lengths.filter_map(|len| Some((len, self.followers.get(&key[..len])?)));
        found.flat_map(|(len, clients)| clients.iter().map(move |client| (len, client)))
    }

    fn add(&mut self, prefix: &[u8], client: &Arc<Client>) {
        let clients = Arc::make_mut(self.followers.entry(prefix.into()).or_default());
        *self.lengths.entry(prefix.len()).or_default() += usize::from(clients.is_empty());
        clients.push(client.clone());
    }

    fn remove(&mut self, prefix: &[u8], client_id: u64) {
        let Some(clients) = self.followers.get_mut(prefix).map(Arc::make_mut) else { return };
        clients.retain(|client| client.id != client_id);
        if clients.is_empty() {
            self.followers.remove(prefix);
            let count = self.lengths.get_mut(&prefix.len()).expect("the prefix was counted");
            *count -= 1;
            if *count == 0 {
                self.lengths.remove(&prefix.len());
            }
        }
    }
}

/// Keeps a client among the global observers until it is dropped.
pub struct Registration {
    all: Arc<Published<GlobalObservers>>,
    client: Arc<Client>,
    is_monitor: bool,
    prefixes: BTreeSet<Box<[u8]>>,
}

impl Registration {
    /// It observes nothing yet.
    pub fn new(all: &Arc<Published<GlobalObservers>>, client: &Arc<Client>) -> Self {
        let (all, client) = (all.clone(), client.clone());
        Registration { all, client, is_monitor: false, prefixes: BTreeSet::new() }
    }

    pub fn monitor(mut self) -> Self {
        self.is_monitor = true;
        self.all.update(|all| all.monitors.push(self.client.clone()));
        self
    }

    pub fn follow<'p>(&mut self, prefixes: impl Iterator<Item = &'p [u8]>) {
        let new = prefixes.filter(|prefix| self.prefixes.insert((*prefix).into()));
        self.all.update(|all| new.for_each(|prefix| all.caches.add(prefix, &self.client)));
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let id = self.client.id;
        self.all.update(|all| {
            all.monitors.retain(|client| !self.is_monitor || client.id != id);
            self.prefixes.iter().for_each(|prefix| all.caches.remove(prefix, id));
        });
    }
}
