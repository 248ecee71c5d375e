//! What a simulator needs in order to meddle with an engine and to check on it.

use std::iter;

use darter_sequencer::{ShardSet, Ticket};

use super::Engine;
use crate::execution::Message;

/// A message that has been taken out of a core's mailbox.
pub struct Mail(Message);

impl Mail {
    /// A batch may be late, since its sender can stall between taking a ticket and posting it.
    pub fn is_batch(&self) -> bool {
        matches!(self.0, Message::Run(_))
    }

    /// The ticket of a batch that asks for no loan.
    pub fn ticket(&mut self) -> Option<&mut Ticket> {
        match &mut self.0 {
            Message::Run(batch) if !batch.lends => Some(&mut batch.ticket),
            _ => None,
        }
    }
}

impl Engine {
    pub fn take_mail(&self) -> Vec<Mail> {
        iter::from_fn(|| self.mailbox().pop()).map(Mail).collect()
    }

    pub fn put_mail(&self, Mail(message): Mail) {
        self.core.server.post(self.core.id, message);
    }

    /// The shards that commands have run on since this was last asked, and those that were held together.
    pub fn take_used_shards(&mut self) -> (ShardSet, ShardSet) {
        std::mem::take(&mut self.core.used_shards)
    }

    pub fn withdraw_offer(&mut self) {
        self.home.withdraw_offer(&self.core);
    }

    /// The kinds of thing that are held on behalf of clients. Once they have all left and the server
    /// has settled, each is a leak.
    pub fn leftovers(&mut self) -> impl Iterator<Item = &'static str> + use<> {
        self.withdraw_offer();
        let (server, global) = (&self.core.server, self.core.server.global_observers.load());
        let kinds = [
            ("rounds", self.awaits_peers()),
            ("loans", !self.home.has_shard()),
            ("waiters", self.home.held.all_observers().any(|it| !it.waiters.is_empty())),
            ("timeouts", self.core.timeouts.earliest().is_some()),
            ("connection slots", !self.core.connections.is_empty()),
            ("clients", server.clients.count() > 0),
            ("blocked clients", server.telemetry.total(|it| &it.blocked_clients) > 0),
            ("global observers", !global.monitors.is_empty() || !global.caches.is_empty()),
            ("the fence", server.pause.load().is_fenced),
            ("conditions", server.conditions.any_held()),
        ];
        kinds.into_iter().filter_map(|(kind, is_left)| is_left.then_some(kind))
    }
}
