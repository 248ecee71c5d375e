//! The supply of pages: carved from chunks, reused for blocks of any size, released to the kernel.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicUsize, Ordering};

use super::chunk::{CHUNK_BYTES, Chunk};
use super::prefault::take_huge_chunk;

/// The unit in which the kernel makes memory resident.
const KERNEL_PAGE_BYTES: usize = 4 << 10;

/// Idle pages are kept up to this many bytes, so that a key which comes and goes makes no system
/// calls, or up to one part in the second figure of the arena.
const RESERVE_BYTES: usize = 128 << 10;
const RESERVE_SHARE: usize = 64;

pub static RESIDENT_BYTES: AtomicUsize = AtomicUsize::new(0);

/// What every slab in the process holds, garbage not yet dropped included. None of it passes
/// through the global allocator.
pub fn resident_slab_bytes() -> usize {
    RESIDENT_BYTES.load(Ordering::Relaxed)
}

pub type PageId = usize;

/// What a page opens with, so that a block's address leads to its bookkeeping.
#[derive(Clone, Copy)]
pub struct PageHeader {
    /// The number that the arena was made with.
    pub owner: u32,
    id: u32,
}

impl PageHeader {
    /// # Safety
    /// `block` is in a page that was taken from an arena of `page_bytes` and not given back.
    #[inline]
    pub unsafe fn of(block: NonNull<u8>, page_bytes: usize) -> PageHeader {
        // SAFETY: pages are aligned to their size, and `Arena::take` wrote the header.
        unsafe { block.sub(block.addr().get() % page_bytes).cast().read() }
    }

    #[inline]
    pub fn id(self) -> PageId {
        self.id as usize
    }
}

pub struct Arena<const PAGE_BYTES: usize> {
    owner: u32,
    /// The size from which it uses huge pages. One is wholly resident from its first write, which
    /// would waste too large a share of a smaller arena.
    min_huge_bytes: usize,
    chunks: Vec<Chunk>,
    /// How many pages of each chunk are released.
    holes: Vec<usize>,
    /// How many bytes at the start of each page are resident.
    touched: Vec<u32>,
    /// Unused pages that are resident.
    idle: Vec<PageId>,
    /// Unused pages that are not.
    released: Vec<PageId>,
    resident_bytes: usize,
    idle_bytes: usize,
}

impl<const PAGE_BYTES: usize> Arena<PAGE_BYTES> {
    const CHUNK_PAGES: usize = CHUNK_BYTES / PAGE_BYTES;

    pub fn new(owner: u32, min_huge_bytes: usize) -> Self {
        Arena {
            owner,
            min_huge_bytes,
            chunks: Vec::new(),
            holes: Vec::new(),
            touched: Vec::new(),
            idle: Vec::new(),
            released: Vec::new(),
            resident_bytes: 0,
            idle_bytes: 0,
        }
    }

    #[inline]
    pub fn resident_bytes(&self) -> usize {
        self.resident_bytes
    }

    #[inline]
    pub fn idle_bytes(&self) -> usize {
        self.idle_bytes
    }

    /// One more than the highest page id.
    pub fn pages(&self) -> usize {
        self.touched.len()
    }

    pub fn address(&self, page: PageId) -> usize {
        self.chunks[page / Self::CHUNK_PAGES].address() + page % Self::CHUNK_PAGES * PAGE_BYTES
    }

    /// An unused page, with its [`PageHeader`] written.
    pub fn take(&mut self) -> PageId {
        if self.idle.is_empty() && self.released.is_empty() {
            self.grow();
        }
        let page = match self.idle.pop() {
            Some(page) => {
                self.idle_bytes -= self.touched[page] as usize;
                page
            }
            None => self.take_released(),
        };
        self.touch(page, size_of::<PageHeader>());
        let header = PageHeader { owner: self.owner, id: page as u32 };
        // SAFETY: the page is mapped, aligned and unused.
        unsafe { ptr::with_exposed_provenance_mut::<PageHeader>(self.address(page)).write(header) };
        page
    }

    /// Counts the first `bytes` of a page that is in use as resident.
    #[inline]
    pub fn touch(&mut self, page: PageId, bytes: usize) {
        let old = self.touched[page] as usize;
        if bytes > old {
            let new = bytes.next_multiple_of(KERNEL_PAGE_BYTES).min(PAGE_BYTES);
            self.touched[page] = new as u32;
            self.resident_bytes += new - old;
            RESIDENT_BYTES.fetch_add(new - old, Ordering::Relaxed);
        }
    }

    /// # Safety
    /// The page came from [`Arena::take`], and nothing in it is in use.
    pub unsafe fn give_back(&mut self, page: PageId) {
        self.idle_bytes += self.touched[page] as usize;
        self.idle.push(page);
    }

    /// Hands an idle page back to the kernel, if more are idle than are worth keeping. An arena of
    /// huge pages keeps a whole one, or it would break up each as soon as it had mapped it.
    #[inline]
    pub fn release_page(&mut self) -> bool {
        let reserve = if self.is_huge() { CHUNK_BYTES } else { RESERVE_BYTES };
        let has_surplus = self.idle_bytes > reserve.max(self.resident_bytes / RESERVE_SHARE);
        if has_surplus {
            self.release_idle();
        }
        has_surplus
    }

    #[cold]
    fn release_idle(&mut self) {
        let page = self.idle.pop().expect("a page is idle");
        let (chunk, offset) = (page / Self::CHUNK_PAGES, page % Self::CHUNK_PAGES * PAGE_BYTES);
        if self.holes[chunk] == 0 {
            self.chunks[chunk].forbid_huge_page();
        }
        self.holes[chunk] += 1;
        // SAFETY: an idle page holds nothing.
        unsafe { self.chunks[chunk].release(offset..offset + PAGE_BYTES) };
        self.released.push(page);
        let bytes = std::mem::take(&mut self.touched[page]) as usize;
        self.idle_bytes -= bytes;
        self.resident_bytes -= bytes;
        RESIDENT_BYTES.fetch_sub(bytes, Ordering::Relaxed);
    }

    /// No page may be idle.
    fn take_released(&mut self) -> PageId {
        let page = self.released.pop().expect("the arena has grown");
        let chunk = page / Self::CHUNK_PAGES;
        self.holes[chunk] -= 1;
        if self.holes[chunk] == 0 && self.is_huge() {
            // The kernel may now fill the whole chunk, to make a huge page of it.
            self.chunks[chunk].allow_huge_page();
            let pages = chunk * Self::CHUNK_PAGES..(chunk + 1) * Self::CHUNK_PAGES;
            pages.for_each(|page| self.touch(page, PAGE_BYTES));
        }
        page
    }

    #[inline]
    fn is_huge(&self) -> bool {
        self.resident_bytes >= self.min_huge_bytes
    }

    fn grow(&mut self) {
        let pages = self.pages()..self.pages() + Self::CHUNK_PAGES;
        if self.is_huge() {
            self.allow_huge_pages();
            self.chunks.push(take_huge_chunk());
            self.holes.push(0);
            self.touched.resize(pages.end, PAGE_BYTES as u32);
            self.idle.extend(pages.rev());
            self.resident_bytes += CHUNK_BYTES;
            self.idle_bytes += CHUNK_BYTES;
        } else {
            let chunk = Chunk::map();
            chunk.forbid_huge_page();
            self.chunks.push(chunk);
            self.holes.push(Self::CHUNK_PAGES);
            self.touched.resize(pages.end, 0);
            self.released.extend(pages.rev());
        }
    }

    /// Lets the kernel make huge pages of the chunks that were filled while the arena was small.
    /// Every page must be in use.
    fn allow_huge_pages(&mut self) {
        if self.chunks.len() * CHUNK_BYTES <= 2 * self.min_huge_bytes {
            self.chunks.iter().for_each(Chunk::allow_huge_page);
            (0..self.pages()).for_each(|page| self.touch(page, PAGE_BYTES));
        }
    }
}

impl<const PAGE_BYTES: usize> Drop for Arena<PAGE_BYTES> {
    fn drop(&mut self) {
        RESIDENT_BYTES.fetch_sub(self.resident_bytes, Ordering::Relaxed);
    }
}
