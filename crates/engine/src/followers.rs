//! The connections that follow everything: monitors, and caches in broadcast mode.

use std::convert::Infallible;
use std::sync::Arc;

use crate::Server;
use crate::client::Client;

#[derive(Clone, Default)]
pub struct Followers {
    pub monitors: Vec<Arc<Client>>,
    pub caches: Vec<Arc<Client>>,
}

type List = fn(&mut Followers) -> &mut Vec<Arc<Client>>;

/// Keeps a client on one of the lists until it is dropped.
pub struct Following {
    server: Arc<Server>,
    client_id: u64,
    list: List,
}

impl Following {
    pub fn start(server: &Arc<Server>, client: &Arc<Client>, list: List) -> Self {
        let following = Following { server: server.clone(), client_id: client.id, list };
        following.edit(|clients| clients.push(client.clone()));
        following
    }

    fn edit(&self, edit: impl FnOnce(&mut Vec<Arc<Client>>)) {
        let Ok(()) = self.server.followers.update::<_, Infallible>(|followers| {
            edit((self.list)(followers));
            Ok(())
        });
    }
}

impl Drop for Following {
    fn drop(&mut self) {
        self.edit(|clients| clients.retain(|client| client.id != self.client_id));
    }
}
