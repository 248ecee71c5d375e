//! Small blocks and table segments: each page holds blocks of one class.
#![allow(unsafe_code)]

use std::num::NonZero;
use std::ptr::NonNull;

use super::arena::{Arena, PageHeader, PageId};
use super::class::{BINS, CACHE_LINE_BYTES, Class};
use super::is_sparse;

/// Small enough to empty in one short step, and no smaller than any kernel's pages.
pub const PAGE_BYTES: usize = 64 << 10;

/// A page's header is padded, so that its first block starts a cache line.
const FIRST_BLOCK: usize = CACHE_LINE_BYTES;

/// Compaction leaves a class alone until this fraction of its blocks is free. At that point it
/// moves about one block for each that is freed.
const TOLERATED_WASTE_DIVISOR: usize = 32;

/// How many pages are compared in choosing one to empty.
const PAGES_COMPARED: usize = 64;

#[derive(Clone, Copy, Default)]
struct Page {
    address: usize,
    class: Class,
    capacity: u16,
    live: u16,
    /// How many blocks have ever been handed out. The rest are untouched.
    high_water: u16,
    /// The offset of a freed block, which holds the offset of the next. Zero ends the list.
    freed: u16,
    /// It takes no new blocks, and has left its bin's capacity.
    is_draining: bool,
    /// Where the page is in its bin's `open` list, if it is there.
    position: Option<u32>,
}

impl Page {
    #[inline]
    fn block(&self, offset: usize) -> NonNull<u8> {
        NonNull::with_exposed_provenance(NonZero::new(self.address + offset).expect("a page"))
    }
}

/// The pages of one class.
#[derive(Default)]
struct Bin {
    /// The pages that have a free block. The last is the one being filled.
    open: Vec<PageId>,
    /// Those in draining pages count too, so that no more are drained than the others have room for.
    live: usize,
    capacity: usize,
}

pub struct Bins {
    pub arena: Arena<PAGE_BYTES>,
    pages: Vec<Page>,
    bins: [Bin; BINS],
}

impl Bins {
    pub fn new(arena: Arena<PAGE_BYTES>) -> Bins {
        Bins { arena, pages: Vec::new(), bins: std::array::from_fn(|_| Bin::default()) }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.pages.capacity() * size_of::<Page>()
    }

    #[inline]
    pub fn allocate(&mut self, class: Class) -> NonNull<u8> {
        let id = match self.bins[class.bin()].open.last() {
            Some(&id) => id,
            None => self.add_page(class),
        };
        let page = &mut self.pages[id];
        let block;
        if page.freed == 0 {
            let offset = FIRST_BLOCK + usize::from(page.high_water) * class.bytes();
            block = page.block(offset);
            page.high_water += 1;
            self.arena.touch(id, offset + class.bytes());
        } else {
            block = page.block(page.freed.into());
            // SAFETY: `free` wrote the link, and the block has been ours since.
            page.freed = unsafe { block.cast().read() };
        }
        page.live += 1;
        if page.live == page.capacity {
            self.close(id);
        }
        self.bins[class.bin()].live += 1;
        block
    }

    /// # Safety
    /// `block` came from this [`Bins::allocate`] and is never used again.
    #[inline]
    pub unsafe fn free(&mut self, block: NonNull<u8>) {
        // SAFETY: the block keeps its page in use.
        let id = unsafe { PageHeader::of(block, PAGE_BYTES) }.id();
        let page = &mut self.pages[id];
        // SAFETY: the block is ours again, and every block has room for a link.
        unsafe { block.cast().write(page.freed) };
        page.freed = (block.addr().get() % PAGE_BYTES) as u16;
        page.live -= 1;
        self.bins[page.class.bin()].live -= 1;
        if page.live == 0 {
            self.remove_page(id);
        } else if page.live + 1 == page.capacity {
            self.open(id);
        }
    }

    /// Whether a page is being emptied. It starts to be if that pays.
    pub fn drain_if_sparse(&mut self, id: PageId) -> bool {
        let page = &self.pages[id];
        let bin = &self.bins[page.class.bin()];
        if !page.is_draining
            && is_sparse(page.live.into(), page.capacity.into())
            && bin.open.last() != Some(&id)
            && self.waste(bin) > 0
        {
            self.drain(id);
        }
        self.pages[id].is_draining
    }

    /// Starts to empty a sparse page whose blocks fit into the other pages of its class, and
    /// returns those blocks.
    pub fn evacuate(&mut self) -> Option<(Class, Vec<NonNull<u8>>)> {
        let bins = self.bins.iter().map(|bin| (self.waste(bin), &bin.open));
        let (_, open) = bins.filter(|(waste, _)| *waste > 0).max_by_key(|(waste, _)| *waste)?;
        let compared = open.iter().step_by(open.len().div_ceil(PAGES_COMPARED));
        let id = *compared.min_by_key(|&&id| self.pages[id].live)?;
        self.drain(id);
        Some((self.pages[id].class, self.live_blocks(id)))
    }

    /// The free bytes of a bin, or zero if they are too few to be worth compacting.
    fn waste(&self, bin: &Bin) -> usize {
        let Some(page) = bin.open.first().map(|&id| &self.pages[id]) else { return 0 };
        let free = bin.capacity.saturating_sub(bin.live);
        let pays = free > bin.capacity / TOLERATED_WASTE_DIVISOR && free > page.capacity.into();
        if pays { free * page.class.bytes() } else { 0 }
    }

    fn live_blocks(&self, id: PageId) -> Vec<NonNull<u8>> {
        let page = &self.pages[id];
        let size = page.class.bytes();
        let offsets = (FIRST_BLOCK..).step_by(size).take(page.high_water.into());
        let mut blocks: Vec<_> = offsets.map(|offset| Some(page.block(offset))).collect();
        let mut freed = usize::from(page.freed);
        while freed != 0 {
            blocks[(freed - FIRST_BLOCK) / size] = None;
            // SAFETY: every block on the list holds a link.
            freed = unsafe { page.block(freed).cast::<u16>().read() }.into();
        }
        blocks.into_iter().flatten().collect()
    }

    #[cold]
    fn add_page(&mut self, class: Class) -> PageId {
        let id = self.arena.take();
        let (address, capacity) =
            (self.arena.address(id), (PAGE_BYTES - FIRST_BLOCK) / class.bytes());
        self.pages.resize(self.arena.pages(), Page::default());
        self.pages[id] = Page { address, class, capacity: capacity as u16, ..Page::default() };
        self.bins[class.bin()].capacity += capacity;
        self.open(id);
        id
    }

    #[cold]
    fn remove_page(&mut self, id: PageId) {
        if !self.pages[id].is_draining {
            self.drain(id);
        }
        // SAFETY: the page's last block has just been freed.
        unsafe { self.arena.give_back(id) };
    }

    /// The page must have a free block, so that no later [`Bins::free`] opens it again.
    fn drain(&mut self, id: PageId) {
        self.close(id);
        let page = &mut self.pages[id];
        self.bins[page.class.bin()].capacity -= usize::from(page.capacity);
        page.is_draining = true;
    }

    fn open(&mut self, id: PageId) {
        let page = &mut self.pages[id];
        let open = &mut self.bins[page.class.bin()].open;
        page.position = Some(open.len() as u32);
        open.push(id);
    }

    fn close(&mut self, id: PageId) {
        let page = &mut self.pages[id];
        let Some(position) = page.position.take() else { return };
        let open = &mut self.bins[page.class.bin()].open;
        open.swap_remove(position as usize);
        if let Some(&moved) = open.get(position as usize) {
            self.pages[moved].position = Some(position);
        }
    }
}
