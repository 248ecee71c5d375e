//! The batches that wait for one shard, and the shard's time on offer.

use std::mem;

use ahash::HashMap;

use crate::order::Ticket;

/// How long after its last use a shard stays on offer, in milliseconds. Its core then looks at it
/// again, since what others did with it may call for background work.
const OFFER_MS: i64 = 100;

pub struct ShardQueue<B> {
    batches: HashMap<Ticket, B>,
    is_offered: bool,
    /// The shard's next ticket when last seen, and when its offer ends unless that changes.
    last_use: (Ticket, i64),
}

impl<B> Default for ShardQueue<B> {
    fn default() -> Self {
        ShardQueue { batches: HashMap::default(), is_offered: false, last_use: Default::default() }
    }
}

impl<B> ShardQueue<B> {
    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    pub fn push(&mut self, ticket: Ticket, batch: B) {
        self.batches.insert(ticket, batch);
    }

    /// The batch with the shard's next ticket, if it has arrived.
    pub fn pop(&mut self, next: Ticket) -> Option<B> {
        self.batches.remove(&next)
    }

    /// Returns whether to offer the shard, which is at home. That is worth it if nothing is queued
    /// and the shard has been in use lately.
    pub fn begin_offer(&mut self, next: Ticket, now: i64) -> bool {
        if next != self.last_use.0 {
            self.last_use = (next, now + OFFER_MS);
        }
        self.is_offered = self.is_empty() && now < self.last_use.1;
        self.is_offered
    }

    /// Returns whether there is an offer to withdraw.
    pub fn end_offer(&mut self) -> bool {
        mem::take(&mut self.is_offered)
    }

    /// When the offer is to end, if there is one.
    pub fn offer_end(&self) -> Option<i64> {
        self.is_offered.then_some(self.last_use.1)
    }
}
