//! Upkeep's part in memory: evicting what writes have left over, and giving memory back.

use std::mem;
use std::sync::atomic::Ordering::Relaxed;

use darter_store::Store;

use crate::call::Call;
use crate::core::Core;

/// What one step may evict, in bytes: about a millisecond's work for the smallest keys. A step with
/// a large budget may evict the second figure for each unit of that.
const EVICTED_PER_STEP: usize = 128 << 10;
const EVICTED_PER_UNIT: usize = 32;

/// A slab is compacted once its unused part has grown by this many bytes.
const WORTH_COMPACTING: usize = 512 << 10;

/// The heap is trimmed once a core has freed this many bytes more than it has allocated since.
const WORTH_TRIMMING: isize = 4 << 20;

/// How long they must stay free, in milliseconds. Buffers that come and go are left alone.
const TRIM_DELAY_MS: i64 = 1000;

/// Under `maxmemory` this many do not wait, since the slabs may be growing into their place.
const URGENT_TRIM: isize = 16 << 20;

/// One core's view of what there is to do.
#[derive(Default)]
pub struct Tidying {
    is_pressed: bool,
    press_at: Option<i64>,
    is_compacting: bool,
    /// The least that the slab has had unused since it was last compacted, in bytes.
    least_waste: usize,
    /// The most that this thread has had on the heap since it was last trimmed, in bytes.
    most_heap: isize,
    trim_at: Option<i64>,
    /// When it last looked for clients to evict, in milliseconds since the Unix epoch.
    pub(super) clients_listed_at: i64,
}

impl Tidying {
    /// Asks for a look at the budget without delay.
    pub fn press(&mut self) {
        self.is_pressed = true;
    }

    pub(super) fn press_at(&mut self, time: i64) {
        self.press_at = Some(time);
    }

    pub fn is_pressed(&self) -> bool {
        self.is_pressed
    }
}

impl Core {
    /// When there is next something to do for the core's own `store`, if ever.
    #[inline]
    pub fn plan_tidying(&mut self, store: &Store) -> Option<i64> {
        let (it, waste) = (&mut self.tidying, waste(store));
        it.least_waste = it.least_waste.min(waste);
        it.is_compacting |= waste - it.least_waste >= WORTH_COMPACTING;
        let heap = self.server.platform.thread_heap_bytes();
        it.most_heap = it.most_heap.max(heap);
        it.trim_at = match it.most_heap - heap {
            URGENT_TRIM.. if self.settings.maxmemory > 0 => Some(self.clock),
            WORTH_TRIMMING.. => it.trim_at.or(Some(self.clock + TRIM_DELAY_MS)),
            _ => None,
        };
        let at_once = (it.is_pressed || it.is_compacting).then_some(0);
        [at_once, it.press_at, it.trim_at].into_iter().flatten().min()
    }
}

fn waste(store: &Store) -> usize {
    let memory = store.memory();
    memory.resident - memory.live()
}

impl Call<'_> {
    /// Takes one step for the core's own shard, and returns whether it needs another.
    pub fn tidy(&mut self, budget: usize) -> bool {
        let (shard, now) = (self.core.id, self.core.clock);
        let is_due = self.core.tidying.press_at.take_if(|due| *due <= now).is_some();
        let mut is_over_budget = false;
        if mem::take(&mut self.core.tidying.is_pressed) || is_due {
            self.core.server.ledger.accounts[shard.index()].is_pressed.store(false, Relaxed);
            // The rest of a log that is being loaded may build on any key.
            if self.core.server.persistence.obstacles.is_loading() {
                self.core.tidying.press_at(now);
            } else {
                let left = self.evict(EVICTED_PER_STEP.max(budget * EVICTED_PER_UNIT));
                is_over_budget = left.is_none() && self.core.can_evict() && !self.is_paused;
            }
        }
        let (tidying, platform) = (&mut self.core.tidying, &self.core.server.platform);
        if tidying.is_compacting
            && let Some(store) = &mut self.held.stores[shard.index()]
        {
            tidying.is_compacting = !store.compact(budget);
            tidying.least_waste = waste(store);
        }
        if tidying.trim_at.take_if(|due| *due <= now).is_some() {
            tidying.most_heap = platform.thread_heap_bytes();
            platform.trim_heap();
        }
        tidying.is_compacting || is_over_budget
    }
}
