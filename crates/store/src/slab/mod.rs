//! The allocator of entries, table segments and the blocks of collections.
//!
//! A general allocator rounds more coarsely, cannot say which blocks keep a sparse page alive,
//! and would have to be told of every key in a flushed database.
#![allow(unsafe_code)]

mod allocator;
mod arena;
mod bins;
mod chunk;
mod class;
mod fit;
pub mod pool;
mod prefault;
#[cfg(test)]
mod tests;

use std::ptr::NonNull;

pub use allocator::Allocator;
pub use arena::resident_slab_bytes;
use arena::{Arena, PageHeader};
use bins::Bins;
pub use class::{BLOCK_ALIGN, CACHE_LINE_BYTES, Class};
pub use class::{MAX_BINNED_BYTES, MAX_BLOCK_BYTES, MAX_SEGMENT_LINES};
use fit::Fit;
pub use prefault::prefault_huge_pages;

/// An arena uses huge pages from this size on, at which an unused one is a small share of it.
const MIN_HUGE_BYTES: usize = 128 << 20;

/// The same for a table's segments and short entries. Every lookup lands in them at random, so they
/// gain the most.
const MIN_HUGE_TABLE_BYTES: usize = 16 << 20;

/// Whether a page with this much of it in use may be worth emptying.
fn is_sparse(live: usize, capacity: usize) -> bool {
    live < capacity - capacity / 8
}

/// # Safety
/// `block` is in use, and of `class`.
#[inline]
unsafe fn page_of(block: NonNull<u8>, class: Class) -> PageHeader {
    let page_bytes = if class.is_binned() { bins::PAGE_BYTES } else { fit::PAGE_BYTES };
    // SAFETY: the class says which kind of arena the block came from.
    unsafe { PageHeader::of(block, page_bytes) }
}

/// The blocks of a page that takes no new ones, and is reclaimed once these have been moved.
pub enum Evacuation {
    Segments(Vec<NonNull<u8>>),
    Entries(Vec<NonNull<u8>>),
}

pub struct Slab {
    bins: Bins,
    fit: Fit,
    live_bytes: usize,
}

impl Slab {
    fn for_table() -> Slab {
        Slab::new(u32::MAX, MIN_HUGE_TABLE_BYTES)
    }

    fn for_pool(index: usize) -> Slab {
        Slab::new(index as u32, MIN_HUGE_BYTES)
    }

    fn new(owner: u32, min_huge_binned_bytes: usize) -> Slab {
        Slab {
            bins: Bins::new(Arena::new(owner, min_huge_binned_bytes)),
            fit: Fit::new(Arena::new(owner, MIN_HUGE_BYTES)),
            live_bytes: 0,
        }
    }

    /// An uninitialised block that lasts until it is freed or the slab is dropped.
    #[inline]
    fn allocate(&mut self, class: Class) -> NonNull<u8> {
        self.live_bytes += class.bytes();
        if class.is_binned() { self.bins.allocate(class) } else { self.fit.allocate(class.bytes()) }
    }

    /// # Safety
    /// `block` is from this slab, of `class`, and never used again.
    #[inline]
    unsafe fn free(&mut self, block: NonNull<u8>, class: Class) {
        self.live_bytes -= class.bytes();
        // SAFETY: the class says where the block came from.
        unsafe { if class.is_binned() { self.bins.free(block) } else { self.fit.free(block) } }
    }

    /// Changes a fitted block to another fitted class, if that can be done where it is.
    ///
    /// # Safety
    /// `block` is from this slab and of class `old`. What lies beyond `new` is not in use.
    unsafe fn resize(&mut self, block: NonNull<u8>, old: Class, new: Class) -> bool {
        assert!(!old.is_binned() && !new.is_binned());
        // SAFETY: the class says where the block came from.
        let is_resized = unsafe { self.fit.resize(block, new.bytes()) };
        if is_resized {
            self.live_bytes = self.live_bytes - old.bytes() + new.bytes();
        }
        is_resized
    }

    /// Whether a block's page is being emptied. It starts to be if that pays.
    ///
    /// # Safety
    /// `block` is from this slab, and of `class`.
    unsafe fn drain_if_sparse(&mut self, block: NonNull<u8>, class: Class) -> bool {
        // SAFETY: the caller has the block.
        let id = unsafe { page_of(block, class) }.id();
        if class.is_binned() { self.bins.drain_if_sparse(id) } else { self.fit.drain_if_sparse(id) }
    }

    #[inline]
    pub fn resident_bytes(&self) -> usize {
        self.bins.arena.resident_bytes() + self.fit.arena.resident_bytes()
    }

    /// The part of what is resident that is whole unused pages.
    #[inline]
    pub fn idle_bytes(&self) -> usize {
        self.bins.arena.idle_bytes() + self.fit.arena.idle_bytes()
    }

    /// The heap that the slab's own bookkeeping takes.
    #[inline]
    pub fn overhead_bytes(&self) -> usize {
        size_of::<Slab>() + self.bins.heap_bytes()
    }

    /// Hands an unused page back to the kernel, if there is one to spare.
    #[inline]
    pub fn release_page(&mut self) -> bool {
        self.bins.arena.release_page() || self.fit.arena.release_page()
    }

    /// Starts to empty a sparse page, if that pays.
    pub fn evacuate(&mut self) -> Option<Evacuation> {
        match self.bins.evacuate() {
            Some((class, blocks)) if class.is_segment() => Some(Evacuation::Segments(blocks)),
            Some((_, blocks)) => Some(Evacuation::Entries(blocks)),
            None => self.fit.evacuate().map(Evacuation::Entries),
        }
    }
}
