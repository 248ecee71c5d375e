//! What a connection is sent besides plain replies, and the limit on all of it.

use std::ops::Range;

use darter_base::{Client, ClientKind, ConnectionId};
use darter_connection::{Limit, reaches};
use darter_observers::{Pusher, Shape};
use darter_resp::{Mark, Reply};
use darter_sequencer::ShardSet;

use super::call::Call;
use super::core::Core;
use super::mail::Message;

impl Pusher for Core {
    fn push<'c>(&mut self, to: impl IntoIterator<Item = &'c Client>, shape: Shape, body: &Reply) {
        let mut copied_to = ShardSet::NONE;
        for client in to {
            self.has_pushed = true;
            if client.core == self.id {
                self.deliver(client.connection, shape, body, Mark::default()..body.mark());
            } else {
                self.outbox.add(client, shape, body, &mut copied_to);
            }
        }
    }
}

impl Core {
    /// Writes a frame to one of this core's connections.
    pub fn deliver(&mut self, id: ConnectionId, shape: Shape, bodies: &Reply, body: Range<Mark>) {
        let is_subscribed =
            self.connections.get(id).is_some_and(|it| it.session.caller.is_subscribed);
        self.connections.push(id, |out| shape.write(bodies, body, is_subscribed, out));
    }

    /// Posts the pushes made so far. They go before the shards are let go and before the replies,
    /// so that nothing that follows from a write can overtake its news.
    pub fn post_pushes(&mut self) {
        for (core, pushes) in self.outbox.drain() {
            self.server.post(core, Message::Push(pushes.into()));
        }
    }

    /// Closes the largest clients while all together are over `maxmemory-clients`.
    #[inline]
    pub fn evict_clients(&mut self) {
        let limit = self.settings.maxmemory_clients.bytes(self.settings.maxmemory);
        if limit > 0 && self.server.telemetry.total(|it| &it.client_backlog) > limit as u64 {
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

    /// Applies the hard limit in the middle of a pipeline or a transaction. The caller's replies
    /// begin `before` bytes into `reply`, and the latest at `latest`.
    #[inline]
    pub fn limit_output(&mut self, reply: &mut Reply, before: usize, latest: Mark) {
        if reaches(reply.len() - before, self.core.settings.client_output_buffer_limit.normal.hard)
            && self.caller.client.profile().kind == ClientKind::Normal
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
