//! What a simulator needs in order to meddle with an engine and to check on it.

use std::iter;

use darter_sequencer::{Sequence, Ticket};

use super::Engine;
use crate::execution::{Heir, Message, UsedShards};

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

    /// Plants a bug: deliveries claim to be due, as if listeners were sent them on arrival.
    pub fn hurry_deliveries(&mut self) {
        if let Message::Deliveries(deliveries) = &mut self.0 {
            deliveries.list.iter_mut().for_each(|it| it.position.round = Sequence(0));
        }
    }

    /// Who is to get the bundle, if this asks for it.
    pub fn heir(&mut self) -> Option<&mut Heir> {
        match &mut self.0 {
            Message::BundleWanted(_, heir @ Heir::Round(..)) => Some(heir),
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

    /// The shards that it has used since this was last asked.
    pub fn take_used_shards(&mut self) -> UsedShards {
        std::mem::take(&mut self.core.used_shards)
    }

    /// Plants a bug: routing no longer knows of the waiters that span shards.
    pub fn forget_spanning_waits(&self) {
        self.core.server.spanning_waits.forget_all();
    }

    /// Plants a bug: each subscription holds for every round, as if it had no place in the order.
    pub fn backdate_subscriptions(&self) {
        for mut stripe in self.core.server.channels.each() {
            let all: Vec<_> =
                stripe.iter().map(|(topic, name, it)| (topic, name.to_vec(), it.clone())).collect();
            all.iter()
                .for_each(|(topic, name, client)| stripe.add(*topic, name, client, Sequence(0)));
        }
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
            ("conditions", server.monitoring.holds() || server.changing_libraries.holds()),
            ("spanning waits", !server.spanning_waits.is_empty()),
            ("deliveries", self.core.reorder_buffer.first_round().is_some()),
            ("backlog", !self.core.backlog().is_empty()),
            ("subscribers", server.channels.each().any(|stripe| !stripe.is_empty())),
        ];
        kinds.into_iter().filter_map(|(kind, is_left)| is_left.then_some(kind))
    }
}
