//! Brings each of a round's batches and its shard together.

use darter_commands::ShardSet;

use super::Round;
use crate::Sockets;
use crate::core::Core;
use crate::mail::Message;

/// The most ops that a round runs on shards that it takes on offer. Beyond that, waking their cores
/// is worth it, since they then work in parallel.
const MOST_OPS_ON_OFFER: usize = 512;

impl Round {
    pub(super) fn dispatch(
        &mut self,
        core: &mut Core,
        slot: usize,
        on_offer: ShardSet,
        sockets: &mut dyn Sockets,
    ) {
        let mut allowance = MOST_OPS_ON_OFFER;
        // Its own shard comes last, so that its own message does not count as news below.
        let others = self.asked - core.id;
        for id in others.iter().chain((self.asked - others).iter()) {
            let mut batch = self.batches[id.index()].take().expect("the batch is back");
            batch.address(slot, self.plan.clone(), self.moment);
            batch.lends = self.borrows.contains(id);
            if on_offer.contains(id)
                && !batch.has_script
                && batch.ops.len() <= allowance
                && let Some(shard) = core.server.take_offer(id, batch.ticket)
            {
                // News of the shard's earlier batches has to reach this core's clients first.
                if core.server.mailboxes[core.id.index()].is_empty() {
                    allowance -= batch.ops.len();
                    self.taken.push((batch, shard));
                    continue;
                }
                core.server.put_back(id, shard);
            }
            core.post(id, Message::Run(batch));
        }

        while let Some((mut batch, shard)) = self.taken.pop() {
            let id = batch.shard;
            core.refresh();
            self.visited.put(id, shard);
            batch.run(core, &mut self.visited, sockets);
            core.stats().publish(&core.effects.tally);
            let mut shard = self.visited.take(id);
            if let Some(shard) = shard.take_if(|_| !batch.lends) {
                core.server.put_back(id, shard);
            }
            self.take_back(batch, shard);
        }
    }
}
