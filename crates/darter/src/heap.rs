//! The global allocator: mimalloc, with a count of what it has handed out.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicUsize};

use mimalloc::MiMalloc;

/// Each thread takes the next of this many counters. There are enough for every core to have its
/// own, and sharing one costs speed, never accuracy.
const TALLIES: usize = 256;

/// Above this many bytes mimalloc has no size classes, and what is not touched is not resident.
const MAX_CLASS: usize = 64 << 10;

/// The sizes of block that span several of the kernel's pages and share one of mimalloc's, so that
/// one survivor can keep many freed neighbours resident.
const MEDIUM: RangeInclusive<usize> = 15_000..=512 << 10;

/// How many bytes of freed medium blocks stay resident, for new ones to reuse.
const MAX_IDLE: usize = 8 << 20;

static IDLE: AtomicUsize = AtomicUsize::new(0);

/// What some threads have allocated minus what they have freed, on cache lines of its own.
#[repr(align(128))]
struct Tally(AtomicIsize);

static ALL: [Tally; TALLIES] = [const { Tally(AtomicIsize::new(0)) }; TALLIES];
static THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static OWN: Cell<Option<&'static Tally>> = const { Cell::new(None) };
}

unsafe extern "C" {
    safe fn mi_thread_init();
    safe fn mi_collect(force: bool);
}

/// The bytes in use, over all threads.
pub fn bytes() -> usize {
    let tallies = ALL.iter().take(THREADS.load(Relaxed));
    tallies.map(|tally| tally.0.load(Relaxed)).sum::<isize>().max(0) as usize
}

/// What the calling thread has allocated minus what it has freed.
#[inline]
pub fn thread_bytes() -> isize {
    own().load(Relaxed)
}

/// The size of the kernel's pages.
pub fn page_bytes() -> usize {
    // SAFETY: this only reads a constant of the system.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Gives up the calling thread's empty pages, for [`Purge`] to find.
pub fn collect() {
    mi_collect(false);
}

/// Hands every unused page back to the kernel when it is dropped, which can take a while.
pub struct Purge;

impl Drop for Purge {
    fn drop(&mut self) {
        // mimalloc ignores the request from a thread that has never allocated.
        mi_thread_init();
        mi_collect(true);
    }
}

#[inline]
fn own() -> &'static AtomicIsize {
    let tally = OWN.get().unwrap_or_else(|| {
        let tally = &ALL[THREADS.fetch_add(1, Relaxed) % TALLIES];
        OWN.set(Some(tally));
        tally
    });
    &tally.0
}

/// The block that a request takes: mimalloc has four size classes to each doubling.
#[inline]
fn block_bytes(size: usize) -> isize {
    let step = if size > MAX_CLASS { page_bytes() } else { (size.next_power_of_two() / 8).max(8) };
    ((size + step - 1) & !(step - 1)) as isize
}

#[inline]
fn counted(block: *mut u8, change: isize) -> *mut u8 {
    if !block.is_null() {
        own().fetch_add(change, Relaxed);
    }
    block
}

#[inline]
fn note_allocation(size: usize) {
    if MEDIUM.contains(&size) {
        IDLE.fetch_update(Relaxed, Relaxed, |idle| Some(idle.saturating_sub(size))).ok();
    }
}

/// Hands the inside of a medium block to the kernel, if enough freed medium blocks are resident
/// already.
///
/// # Safety
/// The caller owns `size` bytes at `block`, and has no more use for what they hold.
#[cold]
unsafe fn release_if_surplus(block: *mut u8, size: usize) {
    let keep = |idle: usize| Some(idle + size).filter(|idle| *idle <= MAX_IDLE);
    if IDLE.fetch_update(Relaxed, Relaxed, keep).is_ok() {
        return;
    }
    let page = page_bytes();
    // The first word is about to become a link in the list of free blocks.
    let start = (block.addr() + 1).next_multiple_of(page);
    let end = (block.addr() + size) / page * page;
    if start < end {
        // SAFETY: these whole pages lie inside the block.
        unsafe { libc::madvise(block.with_addr(start).cast(), end - start, libc::MADV_DONTNEED) };
    }
}

pub struct Counting;

// SAFETY: every call goes on to mimalloc unchanged, and the bookkeeping neither allocates nor
// unwinds.
unsafe impl GlobalAlloc for Counting {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note_allocation(layout.size());
        // SAFETY: the caller upholds this function's contract.
        counted(unsafe { MiMalloc.alloc(layout) }, block_bytes(layout.size()))
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        note_allocation(layout.size());
        // SAFETY: the caller upholds this function's contract.
        counted(unsafe { MiMalloc.alloc_zeroed(layout) }, block_bytes(layout.size()))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if MEDIUM.contains(&layout.size()) {
            // SAFETY: the caller is giving the block up.
            unsafe { release_if_surplus(block, layout.size()) }
        }
        // SAFETY: the caller upholds this function's contract.
        unsafe { MiMalloc.dealloc(counted(block, -block_bytes(layout.size())), layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        note_allocation(size);
        let change = block_bytes(size) - block_bytes(layout.size());
        // SAFETY: the caller upholds this function's contract.
        counted(unsafe { MiMalloc.realloc(block, layout, size) }, change)
    }
}

/// The C library allocates a few bytes for each thread, and would reserve 64 MB of address space
/// for them each time. That counts against `ulimit -v`.
pub fn limit_c_arenas() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only sets a number.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_counts_at_its_size_class_until_it_is_freed() {
        let before = thread_bytes();
        let mut block = std::hint::black_box(Vec::<u8>::with_capacity(65));
        assert_eq!(thread_bytes() - before, 80);
        block.reserve_exact(1025);
        assert_eq!(thread_bytes() - before, 1280);
        drop(std::hint::black_box(block));
        assert_eq!(thread_bytes(), before);
    }
}
