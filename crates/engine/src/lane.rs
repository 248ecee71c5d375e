//! A core's own shard, and the batches queued for it.

use std::mem;

use ahash::HashMap;
use darter_commands::ShardId;

use crate::Sockets;
use crate::core::Core;
use crate::mail::Message;
use crate::order::Ticket;
use crate::persistence::Sweeper;
use crate::round::Batch;
use crate::shard::{Held, Shard};

/// How long after its last use a shard stays on offer, in milliseconds. Its core then looks at it
/// again, since what others did with it may call for upkeep.
const OFFER_MS: i64 = 100;

pub struct Lane {
    /// Holds the shard, or nothing while it is on loan or on offer.
    pub home: Held,
    queue: HashMap<Ticket, Box<Batch>>,
    is_offered: bool,
    /// Whether the shard was away for the last review, and so has one on its return.
    pub is_owed_review: bool,
    /// The shard's next ticket when last seen, and when its offer ends unless that changes.
    last_use: (Ticket, i64),
}

impl Lane {
    pub fn new(id: ShardId, shard: Shard, shard_count: usize) -> Self {
        let mut home = Held::new(shard_count);
        home.put(id, shard);
        Lane {
            home,
            queue: HashMap::default(),
            is_offered: false,
            is_owed_review: false,
            last_use: Default::default(),
        }
    }

    pub fn enqueue(&mut self, batch: Box<Batch>) {
        self.queue.insert(batch.ticket, batch);
    }

    /// Runs batches until the next one has not arrived or the shard has gone on loan.
    pub fn advance(&mut self, core: &mut Core, sockets: &mut dyn Sockets) {
        while !self.queue.is_empty()
            && self.home.shards().contains(core.id)
            && let Some(mut batch) = self.queue.remove(&self.home.audience(core.id).next_ticket)
        {
            batch.run(core, &mut self.home, sockets);
            let loan = if batch.lends { self.home.take(core.id) } else { None };
            core.post(batch.origin, Message::Done(batch, loan));
        }
    }

    /// Looks at what background work the shard needs. One that is much in demand is at home only
    /// for the instant between two loans.
    #[inline]
    pub fn review(&mut self, core: &mut Core) {
        Sweeper::step(core, &mut self.home);
        self.is_owed_review = self.home.shards().is_empty();
        if let Some(store) = self.home.store(core.id) {
            core.stats().publish_size(store);
            core.server.ledger.note(core.id, store);
            core.plan_upkeep(&mut self.home);
        }
    }

    /// Puts the shard on offer, if it is at home with nothing queued and has been in use lately.
    pub fn offer(&mut self, core: &Core) {
        if !self.queue.is_empty() || !self.home.shards().contains(core.id) {
            return;
        }
        let ticket = self.home.audience(core.id).next_ticket;
        if ticket != self.last_use.0 {
            self.last_use = (ticket, core.clock + OFFER_MS);
        }
        if core.clock < self.last_use.1
            && let Some(shard) = self.home.take(core.id)
        {
            core.server.offers[core.id.index()].make(shard);
            self.is_offered = true;
        }
    }

    pub fn withdraw_offer(&mut self, core: &Core) {
        if mem::take(&mut self.is_offered)
            && let Some(shard) = core.server.offers[core.id.index()].withdraw()
        {
            self.home.put(core.id, shard);
        }
    }

    /// When the offer ends, if there is one.
    pub fn offer_end(&self) -> Option<i64> {
        self.is_offered.then_some(self.last_use.1)
    }
}
