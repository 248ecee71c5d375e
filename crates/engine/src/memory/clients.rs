//! `maxmemory-clients`: one limit on the buffers of all clients together.

use std::cmp::Reverse;

use crate::client::ClientKind;
use crate::connection::Breach;
use crate::core::Core;

/// A lower limit counts as this many bytes, as in Redis, so that it can still be changed.
const LEAST_LIMIT: usize = 128 << 10;

impl Core {
    /// Drops the clients with the most waiting until the rest are within the limit.
    #[inline]
    pub fn evict_clients(&mut self) {
        let limit = self.settings.maxmemory_clients.bytes(self.settings.maxmemory);
        if limit > 0 && self.server.total(|it| &it.client_backlog) > limit as u64 {
            self.evict_clients_beyond(limit.max(LEAST_LIMIT) as u64);
        }
    }

    #[cold]
    fn evict_clients_beyond(&mut self, limit: u64) {
        // Exempt clients can keep the total high, and every turn would then list them all.
        if std::mem::replace(&mut self.tidying.clients_listed_at, self.clock) == self.clock {
            return self.connections.plan_patrol();
        }
        let mut clients = self.server.clients.all();
        clients.retain(|it| matches!(it.profile().kind, ClientKind::Normal | ClientKind::PubSub));
        let mut sizes: Vec<_> = clients.iter().map(|it| (it.activity.memory(), it)).collect();
        let mut total: u64 = sizes.iter().map(|(bytes, _)| bytes).sum();
        sizes.retain(|(bytes, client)| *bytes > 0 && !client.profile().no_evict);
        sizes.sort_unstable_by_key(|(bytes, _)| Reverse(*bytes));
        for (bytes, client) in sizes {
            if total <= limit {
                break;
            }
            total -= bytes;
            // Another core may be doing the same.
            if self.server.clients.remove(client.id) {
                Breach::SharedMemory.record(client, self.stats());
                self.server.kill(client);
            }
        }
    }
}
