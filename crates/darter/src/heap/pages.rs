//! Large blocks, as runs of whole pages. A freed one can go back to the kernel entirely, whatever its
//! neighbours are, so these blocks leave no gaps.
//!
//! Free pages are in one of three places. A thread's cache and the shared *spare* set hold a bounded
//! number that are still resident. The *released* set holds addresses without memory. The sets keep
//! their own nodes in small blocks, so they never call back into this module.

use std::mem;
use std::ops::{Range, RangeInclusive};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard};
use std::thread::{self, Thread};

use super::extents::Extents;
use super::mapping::{self, WRITABLE, page_bytes};

/// The resident pages that one thread keeps to itself, in bytes.
const MAX_CACHED_BYTES: usize = 256 << 10;

/// The resident pages that all threads share, in bytes. The least is enough to receive and store values
/// of a few megabytes without a page fault, and the most to do so on several connections.
const SPARE_BYTES: RangeInclusive<usize> = 12 << 20..=64 << 20;

/// Under `maxmemory`, they are the least and one part in this many of that, which no key is evicted for.
const SPARE_SHARE: usize = 32;

/// A larger block is a mapping of its own, which can grow without being copied, and has huge pages.
const MAX_POOLED_BYTES: usize = 8 << 20;

/// How much address space is mapped at a time. Released pages are unmapped once this many adjoin.
const REGION_BYTES: usize = 4 * MAX_POOLED_BYTES;

/// With more than this many bytes spare, they are worth a purge.
const MIN_PURGED_BYTES: usize = 1 << 20;

struct Shared {
    /// The thread to unpark once the spare pages are worth a purge.
    watcher: Option<Thread>,
    spare: Extents,
    released: Extents,
}

static SHARED: Mutex<Shared> =
    Mutex::new(Shared { watcher: None, spare: Extents::new(), released: Extents::new() });

static MAX_SPARE: AtomicUsize = AtomicUsize::new(*SPARE_BYTES.start());

pub struct Block {
    pub pages: Range<usize>,
    pub is_zeroed: bool,
}

/// One thread's free pages. Another takes the lock only to empty it.
pub struct Cache(Mutex<Extents>);

impl Cache {
    pub const fn new() -> Self {
        Cache(Mutex::new(Extents::new()))
    }

    /// `bytes` is a whole number of pages.
    pub fn allocate(&self, bytes: usize) -> Option<Block> {
        if bytes > MAX_POOLED_BYTES {
            let pages = mapping::map(bytes, WRITABLE)?;
            mapping::allow_huge_pages(pages.clone());
            return Some(Block { pages, is_zeroed: true });
        }
        let cached = lock(&self.0).take(bytes);
        if let Some(pages) = cached.or_else(|| lock(&SHARED).spare.take(bytes)) {
            return Some(Block { pages, is_zeroed: false });
        }
        let released = lock(&SHARED).released.take(bytes);
        Some(Block { pages: released.or_else(|| map_region(bytes))?, is_zeroed: true })
    }

    /// # Safety
    /// The pages are a block of this module's, which is not used again.
    pub unsafe fn free(&self, pages: Range<usize>) {
        if pages.len() > MAX_POOLED_BYTES {
            // SAFETY: the block is a mapping of its own.
            unsafe { unmap_or_release(pages) };
        } else if pages.len() > MAX_CACHED_BYTES {
            add_spare(pages);
            release_spare_beyond(MAX_SPARE.load(Relaxed));
        } else {
            if lock(&self.0).bytes() + pages.len() > MAX_CACHED_BYTES {
                self.flush();
            }
            lock(&self.0).insert(pages);
        }
    }

    /// Changes a block's size if that takes no copy. `bytes` is a whole number of pages.
    ///
    /// # Safety
    /// The pages are a block of this module's. Unless this fails, it is replaced by the result.
    pub unsafe fn resize(&self, pages: Range<usize>, bytes: usize) -> Option<Range<usize>> {
        let resized = pages.start..pages.start + bytes;
        if bytes == pages.len() {
            Some(resized)
        } else if bytes > MAX_POOLED_BYTES {
            // SAFETY: the pages are the block's alone. If they leave a region, no set has them.
            let moved = unsafe { mapping::remap(pages, bytes) }?;
            mapping::allow_huge_pages(moved.clone());
            Some(moved)
        } else if pages.len() > MAX_POOLED_BYTES {
            None
        } else if bytes < pages.len() {
            // SAFETY: the caller gives up the end of the block.
            unsafe { self.free(resized.end..pages.end) };
            Some(resized)
        } else if bytes > MAX_CACHED_BYTES {
            let (Shared { spare, released, .. }, more) = (&mut *lock(&SHARED), bytes - pages.len());
            spare.take_at(pages.end, more).or_else(|| released.take_at(pages.end, more))?;
            Some(resized)
        } else {
            lock(&self.0).take_at(pages.end, bytes - pages.len()).map(|_| resized)
        }
    }

    /// Passes the cached pages on to the shared set.
    pub fn flush(&self) {
        let mut cached = mem::take(&mut *lock(&self.0));
        while let Some(pages) = cached.take_shortest(usize::MAX) {
            add_spare(pages);
        }
        release_spare_beyond(MAX_SPARE.load(Relaxed));
    }
}

/// Sets how many spare pages are kept. A `maxmemory` of 0 is none.
pub fn fit_spare(maxmemory: usize) {
    let share = if maxmemory == 0 { usize::MAX } else { maxmemory } / SPARE_SHARE;
    MAX_SPARE.store((SPARE_BYTES.start() + share).min(*SPARE_BYTES.end()), Relaxed);
}

/// Whether the spare pages are worth a purge. If not, the calling thread is unparked once they are.
pub fn watch_spare() -> bool {
    let (watcher, mut shared) = (thread::current(), lock(&SHARED));
    let is_worth_it = shared.spare.bytes() > MIN_PURGED_BYTES;
    shared.watcher = (!is_worth_it).then_some(watcher);
    is_worth_it
}

fn add_spare(pages: Range<usize>) {
    let Shared { spare, watcher, .. } = &mut *lock(&SHARED);
    spare.insert(pages);
    if let Some(watcher) = watcher.take_if(|_| spare.bytes() > MIN_PURGED_BYTES) {
        watcher.unpark();
    }
}

/// Hands spare pages to the kernel until `kept` bytes are left. The shortest runs go first, since they
/// are the least likely to be reused.
pub fn release_spare_beyond(kept: usize) {
    loop {
        let mut shared = lock(&SHARED);
        let Some(excess) = shared.spare.bytes().checked_sub(kept + 1) else { return };
        let step = (excess + MAX_CACHED_BYTES).next_multiple_of(page_bytes());
        let Some(pages) = shared.spare.take_shortest(step) else { return };
        drop(shared);
        // SAFETY: the pages are free, and in no set.
        unsafe { mapping::release(pages.clone()) };
        let mut shared = lock(&SHARED);
        let joined = shared.released.insert(pages);
        if joined.len() > REGION_BYTES {
            shared.released.take_at(joined.start, joined.len());
            drop(shared);
            // SAFETY: the pages are free, and in no set.
            unsafe { unmap_or_release(joined) };
        }
    }
}

/// Takes `bytes` from a new region.
fn map_region(bytes: usize) -> Option<Range<usize>> {
    let region = mapping::map(REGION_BYTES, WRITABLE).or_else(|| mapping::map(bytes, WRITABLE))?;
    mapping::forbid_huge_pages(region.clone());
    if region.len() > bytes {
        lock(&SHARED).released.insert(region.start + bytes..region.end);
    }
    Some(region.start..region.start + bytes)
}

/// # Safety
/// The caller owns the pages, and does not use them again.
unsafe fn unmap_or_release(pages: Range<usize>) {
    // SAFETY: the caller's promise.
    unsafe {
        if !mapping::unmap(pages.clone()) {
            mapping::release(pages.clone());
            lock(&SHARED).released.insert(pages);
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic aborts")
}
