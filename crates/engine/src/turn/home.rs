//! A core's own shard, and the batches queued for it.

use darter_persistence::Swept;
use darter_sequencer::{ShardId, ShardQueue};

use crate::execution::{Batch, Core, HeldShards, Message, Shard};
use crate::persistence::begin_waiting_snapshot;
use crate::round::Driver;

pub struct Home {
    /// Holds the shard, or nothing while it is on loan or on offer.
    pub held: HeldShards,
    pub queue: ShardQueue<Box<Batch>>,
    /// Whether the shard was away for the last review, and so has one on its return.
    is_owed_review: bool,
}

impl Home {
    pub fn new(id: ShardId, shard: Shard, shard_count: usize) -> Self {
        let mut held = HeldShards::new(shard_count);
        held.put(id, shard);
        Home { held, queue: ShardQueue::default(), is_owed_review: false }
    }

    #[inline]
    pub fn has_shard(&self) -> bool {
        !self.held.shards().is_empty()
    }

    pub fn enqueue(&mut self, batch: Box<Batch>) {
        self.queue.push(batch.ticket, batch);
    }

    /// Runs batches until the next one has not arrived or the shard has gone on loan.
    pub fn advance(&mut self, core: &mut Core, driver: &mut Driver) {
        while !self.queue.is_empty()
            && self.has_shard()
            && let Some(mut batch) = self.queue.pop(self.held.state(core.id).next_ticket)
        {
            if core.sweeper.is_paused() && batch.may_write() {
                return self.enqueue(batch);
            }
            batch.run(core, &mut self.held, driver);
            let loan = if batch.lends { self.held.take(core.id) } else { None };
            if batch.origin == core.id {
                core.publish_tally();
                driver.collect(core, batch, loan);
            } else {
                core.post(batch.origin, Message::Done(batch, loan));
            }
        }
    }

    /// A shard that is much in demand is at home only for this instant, between two loans.
    pub fn take_back(&mut self, core: &mut Core, shard: Shard) {
        self.held.put(core.id, shard);
        if self.is_owed_review {
            self.review(core);
            self.sweep(core);
        }
    }

    /// Looks at what background work the shard needs.
    #[inline]
    pub fn review(&mut self, core: &mut Core) {
        self.is_owed_review = !self.has_shard();
        if self.is_owed_review {
            return core.sweeper.note_absence();
        }
        let (store, state) = self.held.store_and_state(core.id);
        let (bytes, keys) = core.server.ledger.note(core.id, store);
        core.stats.table_bytes.set(bytes as u64);
        core.stats.keys.set(keys as u64);
        core.sweeper.plan(store, core.clock);
        core.plan_upkeep(store, state);
    }

    /// Takes a step of the snapshot that is under way, if there is one and the shard is here.
    pub fn sweep(&mut self, core: &mut Core) {
        if let Some(store) = self.held.stores[core.id.index()].as_deref_mut()
            && let Some(Swept { garbage, is_last }) = core.sweeper.step(store, core.clock)
        {
            core.effects.garbage.push(garbage);
            if is_last {
                begin_waiting_snapshot(&core.server);
            }
        }
    }

    pub fn offer(&mut self, core: &Core) {
        if self.has_shard()
            && self.queue.begin_offer(self.held.state(core.id).next_ticket, core.clock)
            && let Some(shard) = self.held.take(core.id)
        {
            core.server.sequencer.offer(core.id, shard);
        }
    }

    #[inline]
    pub fn withdraw_offer(&mut self, core: &Core) {
        if self.queue.end_offer()
            && let Some(shard) = core.server.sequencer.withdraw_offer(core.id)
        {
            self.held.put(core.id, shard);
        }
    }
}
