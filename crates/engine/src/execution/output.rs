//! The limits on what a connection is sent.

use darter_base::ClientKind;
use darter_connection::{Limit, reaches};
use darter_resp::{Mark, Reply};

use super::call::Call;
use super::core::Core;

impl Core {
    /// Closes the largest clients while all together are over `maxmemory-clients`.
    #[inline]
    pub fn evict_clients(&mut self) {
        let limit = self.settings.maxmemory_clients.bytes(self.settings.maxmemory);
        if limit > 0
            && self.connections.is_total_due(limit, self.server.shard_count(), self.clock)
            && self.server.telemetry.total(|it| &it.client_backlog) > limit as u64
        {
            self.connections.evict_clients(limit, self.clock, |client| self.server.kill(client));
        }
    }
}

impl Call<'_> {
    /// Writes what CLIENT REPLY OFF does not hold back.
    pub fn reply_even_if_muted(&mut self, reply: &mut Reply, write: impl FnOnce(&mut Reply)) {
        if self.caller.muted {
            self.core.connections.push(self.caller.client.connection, write);
        } else {
            write(reply);
        }
    }

    /// Applies the hard limit in the middle of a pipeline or a transaction. The caller's latest
    /// reply begins at `latest`.
    #[inline]
    pub fn limit_output(&mut self, reply: &mut Reply, latest: Mark) {
        if reaches(
            reply.len() - self.output_start,
            self.core.settings.client_output_buffer_limit.normal.hard,
        ) && self.caller.client.profile().kind == ClientKind::Normal
        {
            reply.truncate(latest);
            self.drop_caller();
        }
    }

    /// Its core hears of this before it gets the replies, so the truncated ones are never sent.
    #[cold]
    fn drop_caller(&mut self) {
        let (client, server) = (&self.caller.client, &self.core.server);
        if client.core == self.core.id {
            return self.core.connections.drop_for(client.connection, Limit::Output);
        }
        if server.clients.get(client.id).is_some() {
            Limit::Output.record(client, &self.core.stats);
        }
        server.kill(client);
    }
}
