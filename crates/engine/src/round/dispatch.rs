//! Brings each of a round's batches and its shard together.

use darter_sequencer::ShardSet;

use super::{Driver, Round};
use crate::execution::{Core, Message};

/// The most ops that a round runs on shards that it takes on offer. Beyond that, waking their cores
/// is worth it, since they then work in parallel.
const MAX_OPS_ON_OFFER: usize = 512;

impl Round {
    pub(super) fn dispatch(
        &mut self,
        core: &mut Core,
        slot: usize,
        on_offer: ShardSet,
        driver: &mut Driver,
    ) {
        let mut allowance = MAX_OPS_ON_OFFER;
        for id in self.asked.iter() {
            let mut batch = self.batches[id.index()].take().expect("the batch is back");
            batch.address(slot, self.plan.clone(), self.moment);
            batch.lends = self.borrows.contains(id);
            batch.is_alone = self.asked.len() == 1;
            if on_offer.contains(id)
                && !batch.stays_home
                && batch.ops.len() <= allowance
                && let Some(shard) = core.server.sequencer.take_offer(id, batch.ticket)
            {
                allowance -= batch.ops.len();
                self.taken.push((batch, shard));
            } else {
                core.post(id, Message::Run(batch));
            }
        }

        while let Some((mut batch, shard)) = self.taken.pop() {
            let id = batch.shard;
            core.refresh();
            self.visited.put(id, shard);
            batch.run(core, &mut self.visited, driver);
            core.publish_tally();
            let mut shard = self.visited.take(id);
            if let Some(shard) = shard.take_if(|_| !batch.lends) {
                core.server.sequencer.put_back(id, shard);
            }
            self.take_back(core, batch, shard);
        }
    }
}
