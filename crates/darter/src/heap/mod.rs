//! The global allocator, with a count of what it has handed out.

#![allow(unsafe_code)]

mod extents;
pub mod mapping;
mod pages;
mod small;

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ops::Range;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicUsize};

use mimalloc::MiMalloc;

pub use self::mapping::page_bytes;
use self::pages::Cache;
pub use self::pages::{fit_spare, watch_spare};
pub use self::small::{collect, purge as purge_small};

/// Each thread takes the next of this many slots. There are enough for every core to have its own, and
/// sharing one costs speed, never accuracy.
const SLOTS: usize = 256;

/// A block is large if it has more than this many halves of a page. From there on, whole pages are at
/// least as close a fit as mimalloc's classes.
const MAX_SMALL_HALF_PAGES: usize = 7;

/// No kernel has smaller pages.
const MIN_PAGE_BYTES: usize = 4096;

/// One thread's part of the heap, on cache lines of its own.
#[repr(align(128))]
struct Slot {
    /// What it has allocated minus what it has freed.
    bytes: AtomicIsize,
    cache: Cache,
}

static ALL: [Slot; SLOTS] =
    [const { Slot { bytes: AtomicIsize::new(0), cache: Cache::new() } }; SLOTS];
static THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static OWN: Cell<Option<&'static Slot>> = const { Cell::new(None) };
}

/// The bytes in use, over all threads.
pub fn bytes() -> usize {
    slots().map(|slot| slot.bytes.load(Relaxed)).sum::<isize>().max(0) as usize
}

/// What the calling thread has allocated minus what it has freed.
#[inline]
pub fn thread_bytes() -> isize {
    own().bytes.load(Relaxed)
}

/// Leaves what the calling thread has allocated since it had `bytes` out of the count. It must never
/// be freed.
pub fn exempt_since(bytes: isize) {
    own().bytes.store(bytes, Relaxed);
}

/// Hands every unused page back to the kernel, which can take a while.
pub fn purge() {
    slots().for_each(|slot| slot.cache.flush());
    pages::release_spare_beyond(0);
    purge_small();
}

fn slots() -> impl Iterator<Item = &'static Slot> {
    ALL.iter().take(THREADS.load(Relaxed))
}

#[inline]
fn own() -> &'static Slot {
    OWN.get().unwrap_or_else(take_slot)
}

#[cold]
fn take_slot() -> &'static Slot {
    let index = THREADS.fetch_add(1, Relaxed);
    if index == 0 {
        small::configure();
    }
    OWN.set(Some(&ALL[index % SLOTS]));
    &ALL[index % SLOTS]
}

/// Where a block comes from, and its size there.
#[derive(Clone, Copy)]
enum Class {
    Small(usize),
    Pages(usize),
}

impl Class {
    #[inline]
    fn of(size: usize, align: usize) -> Class {
        let fits = |page_bytes: usize| size <= MAX_SMALL_HALF_PAGES * page_bytes / 2;
        if fits(MIN_PAGE_BYTES) || fits(page_bytes()) || align > MIN_PAGE_BYTES {
            Class::Small(small::block_bytes(size))
        } else {
            Class::Pages(size.next_multiple_of(page_bytes()))
        }
    }

    #[inline]
    fn bytes(self) -> isize {
        let (Class::Small(bytes) | Class::Pages(bytes)) = self;
        bytes as isize
    }
}

impl Slot {
    #[inline]
    fn counted(&self, block: *mut u8, change: isize) -> *mut u8 {
        if !block.is_null() {
            self.bytes.fetch_add(change, Relaxed);
        }
        block
    }
}

fn pages_at(block: *mut u8, bytes: usize) -> Range<usize> {
    block.expose_provenance()..block.addr() + bytes
}

fn pointer_to(pages: Option<Range<usize>>) -> *mut u8 {
    pages.map_or(ptr::null_mut(), |pages| ptr::with_exposed_provenance_mut(pages.start))
}

pub struct Counting;

// SAFETY: a block's layout decides where it came from, so it goes back to the same place. Large blocks
// are disjoint runs of pages, and nothing here unwinds.
unsafe impl GlobalAlloc for Counting {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (slot, class) = (own(), Class::of(layout.size(), layout.align()));
        let block = match class {
            // SAFETY: the caller upholds this function's contract.
            Class::Small(_) => unsafe { MiMalloc.alloc(layout) },
            Class::Pages(bytes) => pointer_to(slot.cache.allocate(bytes).map(|it| it.pages)),
        };
        slot.counted(block, class.bytes())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let (slot, class) = (own(), Class::of(layout.size(), layout.align()));
        let block = match class {
            // SAFETY: the caller upholds this function's contract.
            Class::Small(_) => unsafe { MiMalloc.alloc_zeroed(layout) },
            Class::Pages(bytes) => slot.cache.allocate(bytes).map_or(ptr::null_mut(), |found| {
                let block = pointer_to(Some(found.pages));
                if !found.is_zeroed {
                    // SAFETY: the block is new, and at least this long.
                    unsafe { block.write_bytes(0, layout.size()) };
                }
                block
            }),
        };
        slot.counted(block, class.bytes())
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (slot, class) = (own(), Class::of(layout.size(), layout.align()));
        slot.counted(block, -class.bytes());
        // SAFETY: the caller upholds this function's contract.
        unsafe {
            match class {
                Class::Small(_) => MiMalloc.dealloc(block, layout),
                Class::Pages(bytes) => slot.cache.free(pages_at(block, bytes)),
            }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let (old, new) =
            (Class::of(layout.size(), layout.align()), Class::of(size, layout.align()));
        // SAFETY: the caller upholds this function's contract. A block that is moved is copied before
        // it is freed.
        unsafe {
            let resized = match (old, new) {
                // mimalloc would keep a block that shrinks by less than half.
                (Class::Small(old), Class::Small(new)) if new >= old => {
                    MiMalloc.realloc(block, layout, size)
                }
                (Class::Pages(old), Class::Pages(new)) => {
                    pointer_to(own().cache.resize(pages_at(block, old), new))
                }
                _ => ptr::null_mut(),
            };
            if !resized.is_null() {
                return own().counted(resized, new.bytes() - old.bytes());
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                ptr::copy_nonoverlapping(block, moved, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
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
    use std::hint::black_box;
    use std::thread;

    use super::*;

    #[test]
    fn a_block_counts_at_its_size_class_until_it_is_freed() {
        let before = thread_bytes();
        let mut block = black_box(Vec::<u8>::with_capacity(65));
        assert_eq!(thread_bytes() - before, 80);
        block.reserve_exact(1025);
        assert_eq!(thread_bytes() - before, 1280);
        block.shrink_to(1000);
        assert_eq!(thread_bytes() - before, 1024);
        drop(black_box(block));
        assert_eq!(thread_bytes(), before);
    }

    /// Each block is filled with a byte of its own, so any overlap shows.
    #[test]
    fn blocks_of_all_sizes_keep_their_contents_while_others_come_and_go() {
        let exercise = |seed: u64| {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut blocks = vec![Vec::<u8>::new(); 8];
            for _ in 0..200 {
                let (index, scale) = (rng.usize(..blocks.len()), rng.u32(12..25));
                let (block, len) = (&mut blocks[index], rng.usize(1..1 << scale));
                let mark = (seed as usize * 8 + index + 1) as u8;
                let mut expected = mark;
                match rng.u8(..20) {
                    0 => purge(),
                    1..8 => (*block, expected) = (vec![0; len], 0),
                    _ if len < block.len() => block.truncate(len),
                    _ => block.extend_from_slice(&vec![mark; len - block.len()]),
                }
                block.shrink_to_fit();
                assert!(*block == vec![expected; block.len()], "seed {seed}");
                let marks = vec![mark; block.len()];
                block.copy_from_slice(&marks);
            }
        };
        thread::scope(|scope| (0..3).for_each(|seed| drop(scope.spawn(move || exercise(seed)))));
    }
}
