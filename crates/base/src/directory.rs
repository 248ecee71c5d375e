//! Every connection of the server, by id.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::client::Client;

/// The lock is taken only to connect, to disconnect and to look clients up, never for a data
/// command.
#[derive(Default)]
pub struct Directory {
    clients: Mutex<BTreeMap<u64, Arc<Client>>>,
    last_id: AtomicU64,
}

impl Directory {
    pub fn next_id(&self) -> u64 {
        self.last_id.fetch_add(1, Relaxed) + 1
    }

    /// Returns false, and adds nothing, if there are `limit` clients already.
    pub fn add(&self, client: Arc<Client>, limit: usize) -> bool {
        let mut clients = self.lock();
        clients.len() < limit && clients.insert(client.id, client).is_none()
    }

    /// Returns whether the client was listed.
    pub fn remove(&self, id: u64) -> bool {
        self.lock().remove(&id).is_some()
    }

    pub fn get(&self, id: u64) -> Option<Arc<Client>> {
        self.lock().get(&id).cloned()
    }

    pub fn count(&self) -> usize {
        self.lock().len()
    }

    /// Oldest first.
    pub fn all(&self) -> Vec<Arc<Client>> {
        self.lock().values().cloned().collect()
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<u64, Arc<Client>>> {
        self.clients.lock().expect("a panic aborts")
    }
}
