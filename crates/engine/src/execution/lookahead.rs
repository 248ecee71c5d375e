//! Fetches keys toward the cache while the commands before them run.

use std::mem;

use darter_commands::keyspace::PrefetchHint;
use darter_sequencer::ShardId;
use darter_store::DbIndex;

use super::plan::{Op, Plan};
use super::shard::HeldShards;

/// How many keys are fetched at a time. A few misses overlap each other and the work around them;
/// a longer burst overflows the processor's queue of them.
const GROUP: usize = 8;
/// How many ops ahead a key's entry is fetched, and before that its table slot.
const ENTRY_DISTANCE: usize = 16;
const SLOT_DISTANCE: usize = 2 * ENTRY_DISTANCE;
const RING: usize = SLOT_DISTANCE.next_power_of_two();

#[derive(Default)]
pub struct Lookahead {
    /// By op index modulo [`RING`].
    hashes: [Option<(ShardId, DbIndex, u64)>; RING],
    hints: [Option<PrefetchHint>; RING],
    /// The next ops to have their slots and their entries fetched.
    next_slot: usize,
    next_entry: usize,
}

impl Lookahead {
    /// To be called before `ops[index]` runs. Returns where its key seems to be.
    #[inline(always)]
    pub fn advance(
        &mut self,
        plan: &Plan,
        ops: &[Op],
        index: usize,
        held: &HeldShards,
    ) -> Option<PrefetchHint> {
        if self.next_entry < ops.len().min(index + ENTRY_DISTANCE - GROUP + 1) {
            self.fetch(plan, ops, index, held);
        }
        self.hints[index % RING]
    }

    fn fetch(&mut self, plan: &Plan, ops: &[Op], index: usize, held: &HeldShards) {
        // A lone op has no work to overlap with.
        if ops.len() == 1 {
            return;
        }
        let end = ops.len().min(index + SLOT_DISTANCE);
        let start = mem::replace(&mut self.next_slot, end).max(index);
        for (next, op) in (start..end).zip(&ops[start..]) {
            self.hashes[next % RING] = hash(plan, *op, held);
        }
        // A loop of its own puts the fetches close enough together for their page walks to overlap.
        for (shard, db, hash) in (start..end).filter_map(|next| self.hashes[next % RING]) {
            if let Some(store) = held.store(shard) {
                store.prefetch_slot(db, hash);
            }
        }
        let end = ops.len().min(index + ENTRY_DISTANCE);
        for next in mem::replace(&mut self.next_entry, end).max(index)..end {
            self.hints[next % RING] = self.hashes[next % RING].and_then(|(shard, db, hash)| {
                Some(PrefetchHint { shard, slot_ref: held.store(shard)?.prefetch_entry(db, hash)? })
            });
        }
    }
}

#[inline(always)]
fn hash(plan: &Plan, op: Op, held: &HeldShards) -> Option<(ShardId, DbIndex, u64)> {
    let (step, run) = plan.step(op);
    let position = if op.part == 0 { step.row.first_key } else { op.part as usize };
    let key = plan.spans(step).get(position).filter(|_| position > 0)?;
    let shard = step.shards.only().or(held.shards().only())?;
    Some((shard, run.caller.db, held.store(shard)?.hash(key.of(run.input.bytes()))))
}
