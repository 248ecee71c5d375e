//! An interpreter's memory: its allocator, and the count that `lua-memory-limit` applies to.
//!
//! Blocks come straight from mimalloc and not through the global allocator, whose count decides
//! evictions. As in Redis, no key is evicted to make room for a script's variables.

use std::alloc::{Layout, handle_alloc_error};
use std::cell::Cell;
use std::ffi::c_void;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use mimalloc as _;

/// The highest limit. Below it no table can outgrow Lua's own maximum, which is an error that Rust
/// code could not catch, and the arguments of a command fit a request.
const MAX_LIMIT_BYTES: usize = 2 << 30;

/// A heap may grow by this much before the allocator is probed again.
const PROBE_INTERVAL_BYTES: usize = 4 << 20;

/// A script is refused memory unless this much more could be allocated. The rest of the server
/// cannot survive a failed allocation, so a script must not take the last of the address space.
const HEADROOM_BYTES: usize = 32 << 20;

/// A freed block of this size goes back to the kernel at once. Otherwise a growing table or string
/// would leave all its earlier sizes resident.
const MIN_RELEASED_BYTES: usize = 4 << 20;

unsafe extern "C" {
    safe fn mi_good_size(size: usize) -> usize;
    safe fn mi_malloc(size: usize) -> *mut c_void;
    fn mi_free(block: *mut c_void);
}

/// The sum of every heap's `peak`.
static PEAKS: AtomicUsize = AtomicUsize::new(0);

/// About what the interpreters that have grown large keep resident, running or not.
pub fn large_heap_bytes() -> usize {
    PEAKS.load(Relaxed)
}

pub struct Heap {
    /// Blocks at the size of their class, and [`Charge`]s.
    used: Cell<usize>,
    limit: Cell<usize>,
    /// How far `used` may rise without a further check.
    granted: Cell<usize>,
    /// Below this, allocating on behalf of Rust code needs no protected call.
    small: Cell<usize>,
    /// The highest `used` that has been checked.
    peak: Cell<usize>,
    /// The charges that last until the run ends.
    kept: Cell<usize>,
    has_refused: Cell<bool>,
}

impl Default for Heap {
    fn default() -> Self {
        Self {
            used: Cell::new(0),
            limit: Cell::new(MAX_LIMIT_BYTES),
            granted: Cell::new(PROBE_INTERVAL_BYTES),
            small: Cell::new(PROBE_INTERVAL_BYTES),
            peak: Cell::new(0),
            kept: Cell::new(0),
            has_refused: Cell::new(false),
        }
    }
}

impl Heap {
    pub fn used_bytes(&self) -> usize {
        self.used.get()
    }

    pub fn limit_bytes(&self) -> usize {
        self.limit.get()
    }

    pub fn free_bytes(&self) -> usize {
        self.limit.get().saturating_sub(self.used.get())
    }

    /// Call this before each run. It also forgets what earlier probes found.
    pub fn set_limit(&self, bytes: usize) {
        let limit = bytes.min(MAX_LIMIT_BYTES);
        self.limit.set(limit);
        self.small.set(PROBE_INTERVAL_BYTES.min(limit / 4));
        self.granted.update(|it| it.min(self.used.get() + PROBE_INTERVAL_BYTES).min(limit));
    }

    /// Whether the rest of the server could still have this much, whatever the limit.
    pub fn could_allocate(&self, bytes: usize) -> bool {
        can_allocate(bytes + HEADROOM_BYTES)
    }

    /// Whether an allocation has been refused since this was last asked.
    pub fn take_refused(&self) -> bool {
        self.has_refused.take()
    }

    /// Whether the heap is well below its peak, so that the allocator holds pages for nothing.
    pub fn has_shrunk(&self) -> bool {
        self.peak.get() > 2 * self.used.get() + 4 * PROBE_INTERVAL_BYTES
    }

    /// About how far the heap has shrunk from its peak since this was last asked.
    pub fn take_shrinkage(&self) -> usize {
        self.replace_peak(0).saturating_sub(self.used.get())
    }

    fn replace_peak(&self, peak: usize) -> usize {
        let old = self.peak.replace(peak);
        if peak != old {
            PEAKS.fetch_add(peak.wrapping_sub(old), Relaxed);
        }
        old
    }

    /// Whether the heap is so small that `bytes` more, and doubling any table, are sure to fit.
    #[inline]
    pub(super) fn is_small(&self, bytes: usize) -> bool {
        self.used.get() + bytes < self.small.get()
    }

    /// Counts memory that is allocated elsewhere for the script, if there is room for it.
    #[inline]
    pub(super) fn charge(&self, bytes: usize) -> Option<Charge<'_>> {
        self.admit(bytes).then(|| {
            self.used.update(|used| used + bytes);
            Charge { heap: self, bytes }
        })
    }

    pub(super) fn end_run(&self) {
        self.used.update(|used| used - self.kept.take());
    }

    #[inline]
    fn admit(&self, bytes: usize) -> bool {
        self.used.get().saturating_add(bytes) <= self.granted.get() || self.probe(bytes)
    }

    #[cold]
    fn probe(&self, bytes: usize) -> bool {
        let wanted = self.used.get().saturating_add(bytes);
        if wanted > self.limit.get() || !can_allocate(bytes + HEADROOM_BYTES) {
            self.has_refused.set(true);
            return false;
        }
        self.replace_peak(self.peak.get().max(wanted));
        self.granted.set(self.limit.get().min(wanted + PROBE_INTERVAL_BYTES));
        true
    }

    /// Allocates, resizes or frees a block, as `lua_Alloc` does. The old and the new block both
    /// count while the contents move. Only growth is refused, and only if `may_refuse`.
    ///
    /// # Safety
    /// `block` must be null with an `old_size` of zero, or this heap's block of `old_size` bytes.
    /// Unless growth is refused, it must not be used again.
    #[inline(always)]
    pub(super) unsafe fn resize(
        &self,
        block: *mut c_void,
        old_size: usize,
        new_size: usize,
        may_refuse: bool,
    ) -> *mut c_void {
        let old_bytes = class_bytes(old_size);
        let mut resized = ptr::null_mut();
        if new_size > 0 {
            let new_bytes = class_bytes(new_size);
            if new_bytes == old_bytes && new_size <= old_size {
                return block;
            }
            let may_refuse = may_refuse && new_size > old_size;
            if may_refuse && !self.admit(new_bytes) {
                return resized;
            }
            resized = mi_malloc(new_size);
            if resized.is_null() {
                return self.fail(new_size, may_refuse);
            }
            self.used.update(|used| used + new_bytes);
        }
        if !block.is_null() {
            // SAFETY: the blocks are distinct and have these sizes, and the old one is given up.
            unsafe {
                if new_size > 0 {
                    ptr::copy_nonoverlapping(block, resized, old_size.min(new_size));
                }
                if old_size >= MIN_RELEASED_BYTES {
                    release_pages(block, old_size);
                }
                mi_free(block);
            }
            self.used.update(|used| used - old_bytes);
        }
        resized
    }

    #[cold]
    fn fail(&self, size: usize, may_refuse: bool) -> *mut c_void {
        if !may_refuse {
            handle_alloc_error(Layout::array::<u8>(size).unwrap_or(Layout::new::<u8>()));
        }
        self.has_refused.set(true);
        ptr::null_mut()
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        self.replace_peak(0);
    }
}

/// Memory outside the heap that counts against the limit until this is dropped.
#[must_use]
pub struct Charge<'a> {
    heap: &'a Heap,
    bytes: usize,
}

impl Charge<'_> {
    /// Lets it count until the run ends.
    pub fn keep(self) {
        self.heap.kept.update(|kept| kept + self.bytes);
        mem::forget(self);
    }
}

impl Drop for Charge<'_> {
    fn drop(&mut self) {
        self.heap.used.update(|used| used - self.bytes);
    }
}

/// The memory that a block of `size` bytes takes.
#[inline(always)]
fn class_bytes(size: usize) -> usize {
    if size <= 128 {
        size.next_multiple_of(16)
    } else {
        mi_good_size(size.min(isize::MAX as usize))
    }
}

/// The trial block is never written to, so it takes address space but no memory.
fn can_allocate(bytes: usize) -> bool {
    let block = mi_malloc(bytes);
    // SAFETY: the block is mimalloc's, or null.
    unsafe { mi_free(block) };
    !block.is_null()
}

/// # Safety
/// The caller must own `size` bytes at `block`, and not read them again. There must be at least
/// [`MIN_RELEASED_BYTES`].
#[cold]
unsafe fn release_pages(block: *mut c_void, size: usize) {
    /// A multiple of every page size.
    const UNIT: usize = 64 << 10;
    let skipped = block.align_offset(UNIT);
    // SAFETY: these whole pages lie inside the block.
    unsafe {
        libc::madvise(block.add(skipped), (size - skipped) / UNIT * UNIT, libc::MADV_DONTNEED)
    };
}
