//! The batches that wait for one shard, and the shard's time on offer.

use std::mem;

use ahash::HashMap;

use crate::order::Ticket;

/// How long a shard stays on offer after its last use, in milliseconds. Its core then takes it
/// back, since the other cores' batches may have made background work due.
const OFFER_MS: i64 = 100;

pub struct ShardQueue<B> {
    /// The batch that came last. It is usually the only one, and the next to run.
    latest: Option<(Ticket, B)>,
    batches: HashMap<Ticket, B>,
    is_offered: bool,
    /// The shard's next ticket when its core last held it. A change means that it was used.
    last_ticket: Ticket,
    /// When offering stops unless the shard is used again, in milliseconds since the Unix epoch.
    offer_until: i64,
}

impl<B> Default for ShardQueue<B> {
    fn default() -> Self {
        ShardQueue {
            latest: None,
            batches: HashMap::default(),
            is_offered: false,
            last_ticket: Ticket::default(),
            offer_until: 0,
        }
    }
}

impl<B> ShardQueue<B> {
    pub fn is_empty(&self) -> bool {
        self.latest.is_none() && self.batches.is_empty()
    }

    pub fn push(&mut self, ticket: Ticket, batch: B) {
        if let Some((ticket, earlier)) = self.latest.replace((ticket, batch)) {
            self.batches.insert(ticket, earlier);
        }
    }

    /// The batch with the shard's next ticket, if it has arrived.
    pub fn pop(&mut self, next: Ticket) -> Option<B> {
        let latest = self.latest.take_if(|(ticket, _)| *ticket == next);
        latest.map(|(_, batch)| batch).or_else(|| self.batches.remove(&next))
    }

    /// Returns whether to offer the shard, which its own core holds. An offer pays off if nothing
    /// is queued and the shard was used recently.
    pub fn begin_offer(&mut self, next: Ticket, now: i64) -> bool {
        if next != self.last_ticket {
            self.last_ticket = next;
            self.offer_until = now + OFFER_MS;
        }
        self.is_offered = self.is_empty() && now < self.offer_until;
        self.is_offered
    }

    /// Returns whether there is an offer to withdraw.
    pub fn end_offer(&mut self) -> bool {
        mem::take(&mut self.is_offered)
    }

    /// When the offer is to end, if there is one.
    pub fn offer_end(&self) -> Option<i64> {
        self.is_offered.then_some(self.offer_until)
    }
}
