//! The connections that observe every shard: monitors, and caches in broadcast mode.

use std::sync::Arc;

use darter_base::{Client, Published};

#[derive(Clone, Default)]
pub struct GlobalObservers {
    pub monitors: Vec<Arc<Client>>,
    pub caches: Vec<Arc<Client>>,
}

type List = fn(&mut GlobalObservers) -> &mut Vec<Arc<Client>>;

/// Keeps a client on one of the lists until it is dropped.
pub struct Registration {
    all: Arc<Published<GlobalObservers>>,
    client_id: u64,
    list: List,
}

impl Registration {
    pub fn new(all: &Arc<Published<GlobalObservers>>, client: &Arc<Client>, list: List) -> Self {
        let registration = Registration { all: all.clone(), client_id: client.id, list };
        registration.edit(|clients| clients.push(client.clone()));
        registration
    }

    fn edit(&self, edit: impl FnOnce(&mut Vec<Arc<Client>>)) {
        self.all.update(|all| edit((self.list)(all)));
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.edit(|clients| clients.retain(|client| client.id != self.client_id));
    }
}
