//! When one core should evict, compact its slabs and hand heap memory back.

use std::mem;

use darter_base::Platform;
use darter_store::Store;

/// A slab is compacted once its unused part has grown by this many bytes.
const COMPACT_THRESHOLD: usize = 512 << 10;

/// The most work of compaction in one step, however far behind upkeep is: about 2 ms.
const MAX_COMPACTED: usize = 8000;

/// The heap is trimmed once a core has freed this many bytes more than it has allocated since.
const TRIM_THRESHOLD: isize = 512 << 10;

/// How long those bytes must stay free, in milliseconds, so that buffers that come and go cause no
/// trim.
const TRIM_DELAY_MS: i64 = 1000;

/// One core's view of what there is to do.
#[derive(Default)]
pub struct Reclaimer {
    must_evict: bool,
    evict_at: Option<i64>,
    is_compacting: bool,
    /// The least that the slab has had unused since it was last compacted, in bytes.
    min_waste: usize,
    /// The most that this thread has had on the heap since it was last trimmed, in bytes.
    peak_heap: isize,
    trim_at: Option<i64>,
}

impl Reclaimer {
    /// Asks for a check of the budget without delay.
    pub fn request_eviction(&mut self) {
        self.must_evict = true;
    }

    pub fn request_eviction_at(&mut self, time: i64) {
        self.evict_at = Some(time);
    }

    pub fn is_compacting(&self) -> bool {
        self.is_compacting
    }

    pub fn must_evict(&self) -> bool {
        self.must_evict
    }

    /// When there is next something to do for the core's own `store`, if ever. `heap` is what its
    /// thread has allocated minus what it has freed.
    #[inline]
    pub fn plan(&mut self, store: &Store, heap: isize, now: i64) -> Option<i64> {
        let waste = waste(store);
        self.min_waste = self.min_waste.min(waste);
        self.is_compacting |=
            waste - self.min_waste >= COMPACT_THRESHOLD || store.wants_compaction();
        self.peak_heap = self.peak_heap.max(heap);
        self.trim_at = match self.peak_heap - heap {
            TRIM_THRESHOLD.. => self.trim_at.or(Some(now + TRIM_DELAY_MS)),
            _ => None,
        };
        if self.must_evict || self.is_compacting {
            return Some(0);
        }
        self.evict_at.into_iter().chain(self.trim_at).min()
    }

    /// Returns whether a request for eviction has come due, and forgets it.
    pub fn take_eviction_request(&mut self, now: i64) -> bool {
        self.evict_at.take_if(|due| *due <= now).is_some() | mem::take(&mut self.must_evict)
    }

    /// Compacts and trims where that is due, and returns whether compaction needs another step.
    pub fn step(
        &mut self,
        store: &mut Store,
        budget: usize,
        platform: &dyn Platform,
        now: i64,
    ) -> bool {
        if self.is_compacting {
            self.is_compacting = !store.compact(budget.min(MAX_COMPACTED));
            self.min_waste = waste(store);
        }
        if self.trim_at.take_if(|due| *due <= now).is_some() {
            self.peak_heap = platform.thread_heap_bytes();
            platform.trim_heap();
        }
        self.is_compacting
    }
}

fn waste(store: &Store) -> usize {
    let memory = store.memory();
    memory.resident - memory.live()
}
