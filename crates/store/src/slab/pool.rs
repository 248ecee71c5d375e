//! Slabs for blocks that belong to no one table: those of collections, and of small databases.
//!
//! A collection moves between shards, is shared with snapshots and is freed on other threads, so
//! its blocks cannot be in a table's slab. Each thread allocates from a pool of its own, and a
//! block goes back to the pool that it came from. A pool's lock is held for one such operation.
#![allow(unsafe_code)]

use std::mem;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU64, AtomicUsize};
use std::sync::{Mutex, OnceLock};

use super::{Class, Slab, page_of};

/// Enough for each core and each loading thread. Any further threads share the first.
const MAX_POOLS: usize = 256;

/// A pool adds to the figures of all pools once its own have changed by this many bytes.
const PUBLISHED_STEP_BYTES: usize = 128 << 10;

/// The stores are asked to compact once the gaps have grown by this many bytes, and by one part in
/// the second figure of what is in use. That pays for a walk over all of it.
const MIN_GAP_GROWTH_BYTES: isize = 1 << 20;
const GAP_GROWTH_SHARE: isize = 16;

#[repr(align(128))]
struct Pool {
    state: Mutex<Option<Box<State>>>,
    is_claimed: AtomicBool,
    /// The bytes of collections that its thread has allocated, minus those that it has freed.
    tally: AtomicIsize,
}

struct State {
    slab: Slab,
    published_live: usize,
    published_gaps: usize,
}

static POOLS: [Pool; MAX_POOLS] = [const {
    Pool { state: Mutex::new(None), is_claimed: AtomicBool::new(false), tally: AtomicIsize::new(0) }
}; MAX_POOLS];

/// One more than the highest pool that has been claimed.
static POOLS_USED: AtomicUsize = AtomicUsize::new(1);

static LIVE: AtomicIsize = AtomicIsize::new(0);
static GAPS: AtomicIsize = AtomicIsize::new(0);
/// The least that the gaps have been since the last request to compact.
static MIN_GAPS: AtomicIsize = AtomicIsize::new(0);
static REQUESTS: AtomicU64 = AtomicU64::new(0);
static WAKE: OnceLock<Box<dyn Fn() + Send + Sync>> = OnceLock::new();

/// A thread's hold on a pool, which passes to another thread when this one ends.
struct Claim(usize);

impl Claim {
    fn new() -> Claim {
        let is_won = |pool: &Pool| !pool.is_claimed.swap(true, Relaxed);
        let index = POOLS.iter().position(is_won).unwrap_or(0);
        POOLS_USED.fetch_max(index + 1, Relaxed);
        Claim(index)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        POOLS[self.0].is_claimed.store(false, Relaxed);
    }
}

thread_local! {
    static CLAIM: Claim = Claim::new();
}

#[inline]
fn own_index() -> usize {
    CLAIM.try_with(|claim| claim.0).unwrap_or(0)
}

/// Has the stores asked to compact whenever the pools' gaps have grown. `wake` is then called, on
/// any thread, and should get each store's owner to look at
/// [`wants_compaction`](crate::Store::wants_compaction). Only the first call has an effect.
pub fn compact_pools_on_demand(wake: impl Fn() + Send + Sync + 'static) {
    WAKE.get_or_init(|| Box::new(wake));
}

/// How often the stores have been asked to compact.
#[inline]
pub fn compaction_requests() -> u64 {
    REQUESTS.load(Relaxed)
}

/// About how many bytes are unused in the pages that the pools are using.
pub fn pool_gap_bytes() -> usize {
    GAPS.load(Relaxed).max(0) as usize
}

/// The bytes that all collections take in the pools.
pub fn block_bytes() -> usize {
    let pools = &POOLS[..POOLS_USED.load(Relaxed)];
    pools.iter().map(|pool| pool.tally.load(Relaxed)).sum::<isize>().max(0) as usize
}

/// A figure that changes by as much as the calling thread adds to [`block_bytes`].
#[inline]
pub fn thread_block_bytes() -> isize {
    POOLS[own_index()].tally.load(Relaxed)
}

#[inline]
pub fn count_block_bytes(change: isize) {
    POOLS[own_index()].tally.fetch_add(change, Relaxed);
}

/// The size of the pages in use in the calling thread's pool.
#[cfg(test)]
pub fn thread_page_bytes() -> usize {
    with_slab(own_index(), |slab| slab.resident_bytes() - slab.idle_bytes())
}

/// An uninitialised block that lasts until it is freed.
pub fn allocate(class: Class) -> NonNull<u8> {
    with_slab(own_index(), |slab| slab.allocate(class))
}

/// # Safety
/// `block` is from a pool, of `class`, and never used again.
pub unsafe fn free(block: NonNull<u8>, class: Class) {
    // SAFETY: the block's page names the pool that it is from.
    unsafe {
        with_slab(page_of(block, class).owner as usize, |slab| {
            slab.free(block, class);
            while slab.release_page() {}
        });
    }
}

/// Changes a block to another class, if that can be done where it is.
///
/// # Safety
/// `block` is from a pool and of class `old`. What lies beyond `new` is not in use.
#[inline]
pub unsafe fn resize(block: NonNull<u8>, old: Class, new: Class) -> bool {
    // SAFETY: the block's page names the pool that it is from.
    !old.is_binned()
        && !new.is_binned()
        && unsafe {
            with_slab(page_of(block, old).owner as usize, |slab| slab.resize(block, old, new))
        }
}

/// Whether the block keeps a sparse page alive. No new block goes to that page afterwards.
///
/// # Safety
/// `block` is from a pool, and of `class`.
pub unsafe fn should_move(block: NonNull<u8>, class: Class) -> bool {
    // SAFETY: the block's page names the pool that it is from.
    unsafe {
        with_slab(page_of(block, class).owner as usize, |slab| slab.drain_if_sparse(block, class))
    }
}

/// Copies a block's first `bytes` to a gap in its own pool, and frees it.
///
/// # Safety
/// As for [`free`], and the block has that many bytes.
pub unsafe fn relocate(block: NonNull<u8>, class: Class, bytes: usize) -> NonNull<u8> {
    // SAFETY: the block's page names the pool that it is from, and the two blocks are distinct.
    unsafe {
        with_slab(page_of(block, class).owner as usize, |slab| {
            let moved = slab.allocate(class);
            moved.copy_from_nonoverlapping(block, bytes);
            slab.free(block, class);
            while slab.release_page() {}
            moved
        })
    }
}

#[inline]
fn with_slab<R>(index: usize, operation: impl FnOnce(&mut Slab) -> R) -> R {
    let mut guard = POOLS[index].state.lock().expect("a panic aborts");
    let state = guard.get_or_insert_with(|| State::new(index));
    let result = operation(&mut state.slab);
    let live = state.slab.live_bytes;
    let gaps = state.slab.resident_bytes() - state.slab.idle_bytes() - live;
    if live.abs_diff(state.published_live) + gaps.abs_diff(state.published_gaps)
        > PUBLISHED_STEP_BYTES
    {
        let change = |new: usize, old: &mut usize| new as isize - mem::replace(old, new) as isize;
        let live_change = change(live, &mut state.published_live);
        let gaps_change = change(gaps, &mut state.published_gaps);
        drop(guard);
        publish(live_change, gaps_change);
    }
    result
}

impl State {
    #[cold]
    fn new(index: usize) -> Box<State> {
        Box::new(State { slab: Slab::for_pool(index), published_live: 0, published_gaps: 0 })
    }
}

#[cold]
fn publish(live_change: isize, gaps_change: isize) {
    let live = LIVE.fetch_add(live_change, Relaxed) + live_change;
    let gaps = GAPS.fetch_add(gaps_change, Relaxed) + gaps_change;
    let growth = gaps - MIN_GAPS.fetch_min(gaps, Relaxed);
    if growth > MIN_GAP_GROWTH_BYTES.max(live / GAP_GROWTH_SHARE)
        && let Some(wake) = WAKE.get()
    {
        MIN_GAPS.store(gaps, Relaxed);
        REQUESTS.fetch_add(1, Relaxed);
        wake();
    }
}
