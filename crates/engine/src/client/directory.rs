//! Every connection of the server, by id.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use super::Client;

/// Locked only to connect, to disconnect and to list; no request of any other kind comes here.
#[derive(Default)]
pub struct Directory(Mutex<BTreeMap<u64, Arc<Client>>>);

impl Directory {
    /// Returns false, and adds nothing, if there are `most` already.
    pub fn add(&self, client: Arc<Client>, most: usize) -> bool {
        let mut clients = self.lock();
        clients.len() < most && clients.insert(client.id, client).is_none()
    }

    /// Returns whether it was there.
    pub fn remove(&self, id: u64) -> bool {
        self.lock().remove(&id).is_some()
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
