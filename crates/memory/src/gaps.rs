//! Memory that the kernel counts and no value uses.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize};

use darter_base::Platform;

/// The shortest time between two measurements of the heap, in milliseconds.
const SURVEY_PERIOD_MS: i64 = 10;

/// How long a measurement holds, in milliseconds. Nobody repeats it while there are no writes.
const SURVEY_LIFE_MS: i64 = 1000;

/// The gaps between the heap's small blocks, as last measured. Unlike those in slabs, they show only
/// in the resident size of the process.
#[derive(Default)]
pub(crate) struct HeapGaps {
    bytes: AtomicUsize,
    /// In milliseconds since the Unix epoch.
    measured_at: AtomicI64,
    is_measuring: AtomicBool,
    /// The most that has been seen on the heap. Only freeing leaves gaps, so they cannot exceed the
    /// fall from there.
    peak_heap: AtomicUsize,
}

impl HeapGaps {
    pub fn bytes(&self, now: i64) -> usize {
        let is_recent = (now - self.measured_at.load(Relaxed)).abs() <= SURVEY_LIFE_MS;
        if is_recent { self.bytes.load(Relaxed) } else { 0 }
    }

    pub fn note_heap(&self, bytes: usize) {
        if bytes > self.peak_heap.load(Relaxed) {
            self.peak_heap.fetch_max(bytes, Relaxed);
        }
    }

    /// Returns whether the caller is to have a [`Survey`] made.
    pub fn claim_survey(&self, now: i64) -> bool {
        (now - self.measured_at.load(Relaxed)).abs() >= SURVEY_PERIOD_MS
            && !self.is_measuring.swap(true, Relaxed)
    }
}

/// Measures the gaps when it is dropped. That happens on the lazyfree thread, and so after all that was
/// deleted before it has been freed.
pub(crate) struct Survey<F: Fn() -> usize> {
    pub gaps: Arc<HeapGaps>,
    pub platform: Arc<dyn Platform>,
    pub tolerated: usize,
    /// The size of Lua's heaps, which are resident and not counted.
    pub lua_bytes: F,
}

impl<F: Fn() -> usize> Drop for Survey<F> {
    fn drop(&mut self) {
        let Survey { gaps, platform, tolerated, lua_bytes } = self;
        let lua = lua_bytes();
        let measured = platform.heap_gaps(*tolerated + lua).saturating_sub(lua.max(lua_bytes()));
        let fall = gaps.peak_heap.load(Relaxed).saturating_sub(platform.heap_bytes());
        gaps.bytes.store(measured.min(fall), Relaxed);
        gaps.measured_at.store(platform.now_ms(), Relaxed);
        gaps.is_measuring.store(false, Relaxed);
    }
}
