//! The supply of pages: carved from chunks, reused by any size class, released to the kernel.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicUsize, Ordering};

use super::chunk::{CHUNK_BYTES, Chunk};
use super::prefault::take_huge_chunk;

/// Small enough to empty in one short step, and large enough for four of the largest blocks.
pub const PAGE_BYTES: usize = 64 << 10;
const CHUNK_PAGES: usize = CHUNK_BYTES / PAGE_BYTES;

/// An arena uses huge pages from this size on. One is wholly resident from its first write, which
/// would waste too large a share of a smaller arena.
const MIN_LARGE_BYTES: usize = 8 << 20;

/// Pages that a small arena keeps, so that a key which comes and goes makes no system calls.
const SMALL_RESERVE_PAGES: usize = 2;

pub static RESIDENT_BYTES: AtomicUsize = AtomicUsize::new(0);

/// What the slabs of every store in the process hold, garbage not yet dropped included.
/// None of it passes through the global allocator.
pub fn resident_slab_bytes() -> usize {
    RESIDENT_BYTES.load(Ordering::Relaxed)
}

pub type PageId = usize;

#[derive(Default)]
pub struct Arena {
    chunks: Vec<Chunk>,
    /// How many pages of each chunk are not resident.
    holes: Vec<usize>,
    /// Unused pages that are resident.
    idle: Vec<PageId>,
    /// Unused pages that are not.
    released: Vec<PageId>,
}

impl Arena {
    pub fn resident_bytes(&self) -> usize {
        (self.pages() - self.released.len()) * PAGE_BYTES
    }

    pub fn idle_bytes(&self) -> usize {
        self.idle.len() * PAGE_BYTES
    }

    /// One more than the highest page id.
    pub fn pages(&self) -> usize {
        self.chunks.len() * CHUNK_PAGES
    }

    pub fn address(&self, page: PageId) -> usize {
        self.chunks[page / CHUNK_PAGES].address() + page % CHUNK_PAGES * PAGE_BYTES
    }

    pub fn take(&mut self) -> PageId {
        loop {
            if let Some(page) = self.idle.pop() {
                return page;
            }
            if let Some(page) = self.released.pop() {
                RESIDENT_BYTES.fetch_add(PAGE_BYTES, Ordering::Relaxed);
                let chunk = page / CHUNK_PAGES;
                self.holes[chunk] -= 1;
                if self.holes[chunk] == 0 {
                    self.chunks[chunk].allow_huge_page();
                }
                return page;
            }
            self.grow();
        }
    }

    /// # Safety
    /// The page came from [`Arena::take`], and nothing in it is in use.
    pub unsafe fn give_back(&mut self, page: PageId) {
        self.idle.push(page);
    }

    /// Whether more pages are idle than are worth keeping. A large arena keeps a whole chunk of
    /// them, or it would break up each huge page as soon as it had mapped it.
    pub fn has_surplus(&self) -> bool {
        self.idle.len() > if self.is_large() { CHUNK_PAGES } else { SMALL_RESERVE_PAGES }
    }

    /// Hands one idle page back to the kernel.
    pub fn release_page(&mut self) {
        let Some(page) = self.idle.pop() else { return };
        let (chunk, offset) = (page / CHUNK_PAGES, page % CHUNK_PAGES * PAGE_BYTES);
        if self.holes[chunk] == 0 {
            self.chunks[chunk].forbid_huge_page();
        }
        self.holes[chunk] += 1;
        // SAFETY: an idle page holds nothing.
        unsafe { self.chunks[chunk].release(offset..offset + PAGE_BYTES) };
        self.released.push(page);
        RESIDENT_BYTES.fetch_sub(PAGE_BYTES, Ordering::Relaxed);
    }

    fn is_large(&self) -> bool {
        self.resident_bytes() >= MIN_LARGE_BYTES
    }

    fn grow(&mut self) {
        let pages = (self.pages()..self.pages() + CHUNK_PAGES).rev();
        if self.is_large() {
            self.chunks.push(take_huge_chunk());
            self.holes.push(0);
            self.idle.extend(pages);
        } else {
            let chunk = Chunk::map();
            chunk.forbid_huge_page();
            self.chunks.push(chunk);
            self.holes.push(CHUNK_PAGES);
            self.released.extend(pages);
        }
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        RESIDENT_BYTES.fetch_sub(self.resident_bytes(), Ordering::Relaxed);
    }
}
