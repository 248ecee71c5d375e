//! Fetches keys toward the cache while the commands before them run.

use darter_commands::ShardId;
use darter_store::DbIndex;

use super::plan::{Op, Plan};
use crate::shard::Held;

/// How many ops ahead a key's table slot is fetched; its entry follows half as far ahead. Spread
/// out like this, misses overlap with useful work, which in a burst of prefetches they do not.
const DISTANCE: usize = 16;

#[derive(Default)]
pub struct Lookahead {
    /// The keys whose slots have been fetched, by op index modulo [`DISTANCE`].
    keys: [Option<(ShardId, DbIndex, u64)>; DISTANCE],
    /// The next ops to have their slots and their entries fetched.
    next_slot: usize,
    next_entry: usize,
}

impl Lookahead {
    /// To be called before `ops[index]` runs.
    #[inline(always)]
    pub fn advance(&mut self, plan: &Plan, ops: &[Op], index: usize, held: &Held) {
        self.next_slot = self.next_slot.max(index);
        while self.next_slot < ops.len().min(index + DISTANCE) {
            self.keys[self.next_slot % DISTANCE] = fetch_slot(plan, ops[self.next_slot], held);
            self.next_slot += 1;
        }
        self.next_entry = self.next_entry.max(index);
        while self.next_entry < ops.len().min(index + DISTANCE / 2) {
            if let Some((shard, db, hash)) = self.keys[self.next_entry % DISTANCE]
                && let Some(store) = held.store(shard)
            {
                store.prefetch_entry(db, hash);
            }
            self.next_entry += 1;
        }
    }
}

#[inline(always)]
fn fetch_slot(plan: &Plan, op: Op, held: &Held) -> Option<(ShardId, DbIndex, u64)> {
    let (step, run) = plan.step(op);
    let position = if op.part == 0 { step.row.first_key } else { op.part as usize };
    let key = plan.spans(step).get(position).filter(|_| position > 0)?;
    let shard = step.shards.only().or(held.shards().only())?;
    let store = held.store(shard)?;
    let hash = store.hash(key.of(run.input.bytes()));
    store.prefetch_slot(run.caller.db, hash);
    Some((shard, run.caller.db, hash))
}
