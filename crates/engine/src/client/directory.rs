//! Every connection of the server, by id.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use super::Client;

/// Locked only to connect, to disconnect and to list; no request of any other kind comes here.
#[derive(Default)]
pub struct Directory(Mutex<BTreeMap<u64, Arc<Client>>>);

impl Directory {
    pub fn add(&self, client: Arc<Client>) {
        self.lock().insert(client.id, client);
    }

    pub fn remove(&self, id: u64) {
        self.lock().remove(&id);
    }

    pub fn get(&self, id: u64) -> Option<Arc<Client>> {
        self.lock().get(&id).cloned()
    }

    pub fn len(&self) -> usize {
        self.lock().len()
    }

    /// Oldest first.
    pub fn all(&self) -> Vec<Arc<Client>> {
        self.lock().values().cloned().collect()
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<u64, Arc<Client>>> {
        self.0.lock().expect("a panic aborts")
    }
}
