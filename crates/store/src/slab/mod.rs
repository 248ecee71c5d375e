//! A size-class allocator for one database's entries and segments.
//!
//! A general allocator rounds more coarsely, cannot say which blocks keep a sparse page alive,
//! and would have to be told of every key in a flushed database.
#![allow(unsafe_code)]

mod arena;
mod chunk;
mod class;
mod prefault;

use std::num::NonZero;
use std::ptr::{self, NonNull};

pub use arena::resident_slab_bytes;
use arena::{Arena, PAGE_BYTES, PageId};
pub use class::{BLOCK_ALIGN, Class, MAX_BLOCK_BYTES, SEGMENT_BYTES};
use class::{CLASSES, PAGE_HEADER_BYTES};
pub use prefault::prefault_huge_pages;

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
    live: usize,
    capacity: usize,
}

/// A page that takes no new blocks, and is reclaimed once these have been moved out of it.
pub struct Evacuation {
    pub class: Class,
    pub blocks: Vec<NonNull<u8>>,
}

pub struct Slab {
    arena: Arena,
    pages: Vec<Page>,
    bins: Box<[Bin; CLASSES]>,
    live_bytes: usize,
}

impl Slab {
    pub fn new() -> Slab {
        let bins = Box::new(std::array::from_fn(|_| Bin::default()));
        Slab { arena: Arena::default(), pages: Vec::new(), bins, live_bytes: 0 }
    }

    /// An uninitialised block that lasts until it is freed or the slab is dropped.
    #[inline]
    pub fn allocate(&mut self, class: Class) -> NonNull<u8> {
        let id = match self.bins[class.index()].open.last() {
            Some(&id) => id,
            None => self.add_page(class),
        };
        let page = &mut self.pages[id];
        let block;
        if page.freed == 0 {
            block = page.block(PAGE_HEADER_BYTES + usize::from(page.high_water) * class.bytes());
            page.high_water += 1;
        } else {
            block = page.block(page.freed.into());
            // SAFETY: `free` wrote the link, and the block has been ours since.
            page.freed = unsafe { block.cast().read() };
        }
        page.live += 1;
        if page.live == page.capacity {
            self.close(id);
        }
        self.bins[class.index()].live += 1;
        self.live_bytes += class.bytes();
        block
    }

    /// # Safety
    /// `block` came from this slab's [`Slab::allocate`] and is never used again.
    #[inline]
    pub unsafe fn free(&mut self, block: NonNull<u8>) {
        let offset = block.addr().get() % PAGE_BYTES;
        // SAFETY: pages are aligned to their size, and `add_page` wrote the id at the start.
        let id = unsafe { block.sub(offset).cast::<PageId>().read() };
        let page = &mut self.pages[id];
        // SAFETY: the block is ours again, and every block has room for a link.
        unsafe { block.cast().write(page.freed) };
        page.freed = offset as u16;
        page.live -= 1;
        self.bins[page.class.index()].live -= 1;
        self.live_bytes -= page.class.bytes();
        if page.live == 0 {
            self.remove_page(id);
        } else if page.live + 1 == page.capacity {
            self.open(id);
        }
    }

    /// The size of all blocks in use.
    pub fn live_bytes(&self) -> usize {
        self.live_bytes
    }

    pub fn resident_bytes(&self) -> usize {
        self.arena.resident_bytes()
    }

    /// The part of what is resident that is whole unused pages.
    pub fn idle_bytes(&self) -> usize {
        self.arena.idle_bytes()
    }

    /// The heap that the slab's own bookkeeping takes.
    pub fn overhead_bytes(&self) -> usize {
        size_of::<[Bin; CLASSES]>() + self.pages.capacity() * size_of::<Page>()
    }

    /// Hands an unused page back to the kernel, if there is one to spare.
    pub fn release_page(&mut self) -> bool {
        let has_surplus = self.arena.has_surplus();
        if has_surplus {
            self.arena.release_page();
        }
        has_surplus
    }

    /// Closes a sparse page whose blocks fit into the other pages of its class.
    pub fn evacuate(&mut self) -> Option<Evacuation> {
        let waste = |class: &Class| {
            let bin = &self.bins[class.index()];
            let free = bin.capacity - bin.live;
            let pays =
                free > bin.capacity / TOLERATED_WASTE_DIVISOR && free > class.blocks_per_page();
            if pays { free * class.bytes() } else { 0 }
        };
        let class = Class::all().max_by_key(waste).filter(|class| waste(class) > 0)?;
        let open = &self.bins[class.index()].open;
        let compared = open.iter().step_by(open.len().div_ceil(PAGES_COMPARED));
        let id = *compared.min_by_key(|&&id| self.pages[id].live)?;
        self.close(id);
        Some(Evacuation { class, blocks: self.live_blocks(id) })
    }

    fn live_blocks(&self, id: PageId) -> Vec<NonNull<u8>> {
        let page = &self.pages[id];
        let size = page.class.bytes();
        let offsets = (PAGE_HEADER_BYTES..).step_by(size).take(page.high_water.into());
        let mut blocks: Vec<_> = offsets.map(|offset| Some(page.block(offset))).collect();
        let mut freed = usize::from(page.freed);
        while freed != 0 {
            blocks[(freed - PAGE_HEADER_BYTES) / size] = None;
            // SAFETY: every block on the list holds a link.
            freed = unsafe { page.block(freed).cast::<u16>().read() }.into();
        }
        blocks.into_iter().flatten().collect()
    }

    #[cold]
    fn add_page(&mut self, class: Class) -> PageId {
        let id = self.arena.take();
        let address = self.arena.address(id);
        // SAFETY: the page is mapped, aligned and ours alone.
        unsafe { ptr::with_exposed_provenance_mut::<PageId>(address).write(id) };
        let capacity = class.blocks_per_page();
        self.pages.resize(self.arena.pages(), Page::default());
        self.pages[id] = Page { address, class, capacity: capacity as u16, ..Page::default() };
        self.bins[class.index()].capacity += capacity;
        self.open(id);
        id
    }

    #[cold]
    fn remove_page(&mut self, id: PageId) {
        self.close(id);
        let page = &self.pages[id];
        self.bins[page.class.index()].capacity -= usize::from(page.capacity);
        // SAFETY: the page's last block has just been freed.
        unsafe { self.arena.give_back(id) };
    }

    fn open(&mut self, id: PageId) {
        let page = &mut self.pages[id];
        let open = &mut self.bins[page.class.index()].open;
        page.position = Some(open.len() as u32);
        open.push(id);
    }

    fn close(&mut self, id: PageId) {
        let page = &mut self.pages[id];
        let Some(position) = page.position.take() else { return };
        let open = &mut self.bins[page.class.index()].open;
        open.swap_remove(position as usize);
        if let Some(&moved) = open.get(position as usize) {
            self.pages[moved].position = Some(position);
        }
    }
}
