//! Blocks of over a kilobyte, each fitted to its size among blocks of any other.
//!
//! Size classes would waste a sixteenth of such a block, and a part-filled page for each class.
//!
//! A page is a row of *spans*. Each opens with a tag of its own size and that of the span before,
//! so a freed span can join its free neighbours. Free spans are on lists by size.
#![allow(unsafe_code)]

use std::num::NonZero;
use std::ptr::NonNull;

use super::arena::{Arena, PageHeader, PageId};
use super::class::MAX_BINNED_BYTES;
use super::is_sparse;

pub const PAGE_BYTES: usize = 512 << 10;

/// Small enough that the unusable end of a page never makes it sparse.
pub const MAX_SPAN_BYTES: usize = PAGE_BYTES / 16;

pub const TAG_BYTES: usize = size_of::<Tag>();

/// Every span's size and offset is a multiple of this.
const GRAIN: usize = 16;
const FIRST_SPAN: usize = size_of::<PageHeader>().next_multiple_of(GRAIN);

/// A smaller free span can hold no block, and is on no list.
const MIN_SPAN_BYTES: usize = span_bytes(MAX_BINNED_BYTES + 1);

const LISTS_PER_DOUBLING: usize = 14;
const LISTS: usize = list_of(PAGE_BYTES);
const _: () = assert!(LISTS <= u128::BITS as usize);

/// How many spans of about the right size are tried before a larger one is split.
const MAX_TRIED: usize = 4;

/// Compaction leaves the pages alone until this fraction of them is free.
const TOLERATED_WASTE_DIVISOR: usize = 16;

/// How many pages are compared in choosing one to empty.
const PAGES_COMPARED: usize = 256;

/// The size of the span for a block of `bytes`.
pub const fn span_bytes(bytes: usize) -> usize {
    (TAG_BYTES + bytes).next_multiple_of(GRAIN)
}

const fn list_of(bytes: usize) -> usize {
    let doublings = (bytes / MAX_BINNED_BYTES).ilog2() as usize;
    doublings * LISTS_PER_DOUBLING + ((bytes * LISTS_PER_DOUBLING) >> bytes.ilog2())
        - LISTS_PER_DOUBLING
}

#[derive(Clone, Copy)]
struct Tag {
    /// The lowest bit is set if the span is free.
    bytes: u32,
    /// Zero for the first span of a page.
    previous_bytes: u32,
}

/// What follows the tag of a span that is on a list.
struct Links {
    previous: Option<Span>,
    next: Option<Span>,
}

/// The start of a span in a page that is in use. Only the [`Fit`] that has the page makes one, and
/// it drops one that has been joined to the span before it.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Span(NonNull<u8>);

impl Span {
    fn tag(self) -> Tag {
        // SAFETY: every span opens with a tag.
        unsafe { self.0.cast().read() }
    }

    fn bytes(self) -> usize {
        self.tag().bytes as usize & !1
    }

    fn is_free(self) -> bool {
        self.tag().bytes & 1 != 0
    }

    fn offset(self) -> usize {
        self.0.addr().get() % PAGE_BYTES
    }

    fn page(self) -> PageId {
        // SAFETY: the page is in use.
        unsafe { PageHeader::of(self.0, PAGE_BYTES) }.id()
    }

    fn block(self) -> NonNull<u8> {
        // SAFETY: a span is longer than its tag.
        unsafe { self.0.add(TAG_BYTES) }
    }

    fn next(self) -> Option<Span> {
        // SAFETY: spans fill their page.
        (self.offset() + self.bytes() < PAGE_BYTES)
            .then(|| Span(unsafe { self.0.add(self.bytes()) }))
    }

    fn previous(self) -> Option<Span> {
        let bytes = self.tag().previous_bytes as usize;
        // SAFETY: that is the size of the span before.
        (bytes > 0).then(|| Span(unsafe { self.0.sub(bytes) }))
    }

    /// Gives the span a size that keeps it within its page, and starts the next one where it ends.
    fn set(self, bytes: usize, is_free: bool) {
        assert!(self.offset() + bytes <= PAGE_BYTES);
        // SAFETY: both tags are in the page, and no block is in use where the next span starts.
        unsafe {
            (*self.0.cast::<Tag>().as_ptr()).bytes = bytes as u32 | u32::from(is_free);
            if self.offset() + bytes < PAGE_BYTES {
                (*self.0.add(bytes).cast::<Tag>().as_ptr()).previous_bytes = bytes as u32;
            }
        }
    }

    /// The span must be free, and long enough for a list.
    fn links(self) -> *mut Links {
        self.block().cast().as_ptr()
    }
}

#[derive(Clone, Copy, Default)]
struct Page {
    /// Zero if the page is not in use.
    live_bytes: usize,
    /// It takes no new blocks, so its free spans are on no list, and it has left the capacity.
    is_draining: bool,
}

pub struct Fit {
    pub arena: Arena<PAGE_BYTES>,
    pages: Vec<Page>,
    lists: [Option<Span>; LISTS],
    /// A bit for each list that is not empty.
    filled: u128,
    /// Those in draining pages count too, so that no more are drained than the others have room for.
    live_bytes: usize,
    capacity: usize,
    /// The page that was added last. It is not sparse but unfinished.
    newest: Option<PageId>,
    /// Where the search for a page to empty goes on.
    next_compared: PageId,
}

// SAFETY: the spans are all in the pages of its own arena.
unsafe impl Send for Fit {}

impl Fit {
    pub fn new(arena: Arena<PAGE_BYTES>) -> Fit {
        Fit {
            arena,
            pages: Vec::new(),
            lists: [None; LISTS],
            filled: 0,
            live_bytes: 0,
            capacity: 0,
            newest: None,
            next_compared: 0,
        }
    }

    /// `bytes` came from [`span_bytes`].
    pub fn allocate(&mut self, bytes: usize) -> NonNull<u8> {
        let span = self.find(bytes).unwrap_or_else(|| self.add_page());
        self.unlist(span);
        self.carve(span, span.bytes(), bytes);
        self.count(span.page(), bytes as isize);
        span.block()
    }

    /// # Safety
    /// `block` came from this [`Fit::allocate`] and is never used again.
    pub unsafe fn free(&mut self, block: NonNull<u8>) {
        // SAFETY: a block follows its span's tag.
        let mut span = Span(unsafe { block.sub(TAG_BYTES) });
        let id = span.page();
        self.count(id, -(span.bytes() as isize));
        let mut bytes = span.bytes() + self.absorb(span.next());
        if let Some(previous) = span.previous().filter(|span| span.is_free()) {
            bytes += self.absorb(Some(previous));
            span = previous;
        }
        if self.pages[id].live_bytes > 0 {
            span.set(bytes, true);
            return self.list(span);
        }
        self.capacity -= if self.pages[id].is_draining { 0 } else { PAGE_BYTES };
        self.newest.take_if(|newest| *newest == id);
        // SAFETY: the page's last block has just been freed, and its spans are on no list.
        unsafe { self.arena.give_back(id) };
    }

    /// Changes the size of a block's span to `bytes` if that can be done where it is.
    ///
    /// # Safety
    /// `block` came from this [`Fit::allocate`], and what lies beyond the new size is not in use.
    pub unsafe fn resize(&mut self, block: NonNull<u8>, bytes: usize) -> bool {
        // SAFETY: a block follows its span's tag.
        let span = Span(unsafe { block.sub(TAG_BYTES) });
        let (old_bytes, free) = (span.bytes(), span.next().filter(|next| next.is_free()));
        let fits = bytes <= old_bytes + free.map_or(0, Span::bytes);
        if fits {
            let available = old_bytes + self.absorb(free);
            self.carve(span, available, bytes);
            self.count(span.page(), bytes as isize - old_bytes as isize);
        }
        fits
    }

    /// Whether a page is being emptied. It starts to be if that pays.
    pub fn drain_if_sparse(&mut self, id: PageId) -> bool {
        if self.is_wasteful() && self.is_candidate(id) {
            self.drain(id);
        }
        self.pages[id].is_draining
    }

    /// Starts to empty a sparse page, if that pays, and returns its blocks.
    pub fn evacuate(&mut self) -> Option<Vec<NonNull<u8>>> {
        if !self.is_wasteful() {
            return None;
        }
        let pages = (self.next_compared..self.pages.len()).chain(0..self.next_compared);
        self.next_compared = (self.next_compared + PAGES_COMPARED) % self.pages.len();
        let candidates = pages.filter(|id| self.pages[*id].live_bytes > 0).take(PAGES_COMPARED);
        let id = candidates
            .filter(|id| self.is_candidate(*id))
            .min_by_key(|id| self.pages[*id].live_bytes)?;
        self.drain(id);
        Some(self.spans(id).filter(|span| !span.is_free()).map(Span::block).collect())
    }

    fn is_wasteful(&self) -> bool {
        let unfinished = self.newest.map_or(0, |id| PAGE_BYTES - self.pages[id].live_bytes);
        let free = self.capacity.saturating_sub(self.live_bytes + unfinished);
        free > self.capacity / TOLERATED_WASTE_DIVISOR && free > PAGE_BYTES / 2
    }

    fn is_candidate(&self, id: PageId) -> bool {
        let page = self.pages[id];
        !page.is_draining && self.newest != Some(id) && is_sparse(page.live_bytes, PAGE_BYTES)
    }

    fn drain(&mut self, id: PageId) {
        self.spans(id).filter(|span| span.is_free()).for_each(|span| self.unlist(span));
        self.capacity -= PAGE_BYTES;
        self.pages[id].is_draining = true;
    }

    /// The page must be in use.
    fn spans(&self, id: PageId) -> impl Iterator<Item = Span> + use<> {
        std::iter::successors(Some(self.first_span(id)), |span| span.next())
    }

    fn first_span(&self, id: PageId) -> Span {
        let address = NonZero::new(self.arena.address(id) + FIRST_SPAN).expect("a page");
        Span(NonNull::with_exposed_provenance(address))
    }

    /// A free span of at least `bytes`, and not many more if that can be had.
    fn find(&self, bytes: usize) -> Option<Span> {
        let list = list_of(bytes);
        // SAFETY: these spans are on a list.
        let similar =
            std::iter::successors(self.lists[list], |span| unsafe { (*span.links()).next });
        similar.take(MAX_TRIED).find(|span| span.bytes() >= bytes).or_else(|| {
            let larger = NonZero::new(self.filled >> (list + 1))?;
            self.lists[list + 1 + larger.trailing_zeros() as usize]
        })
    }

    #[cold]
    fn add_page(&mut self) -> Span {
        let id = self.arena.take();
        self.pages.resize(self.arena.pages(), Page::default());
        self.pages[id] = Page { live_bytes: 0, is_draining: false };
        self.capacity += PAGE_BYTES;
        self.newest = Some(id);
        let span = self.first_span(id);
        // SAFETY: the page is ours, and holds nothing past its header.
        unsafe { span.0.cast().write(Tag { bytes: 0, previous_bytes: 0 }) };
        span.set(PAGE_BYTES - FIRST_SPAN, true);
        self.list(span);
        span
    }

    /// Of the `available` bytes at `span`, puts `bytes` to use and makes a free span of the rest.
    fn carve(&mut self, span: Span, available: usize, bytes: usize) {
        span.set(bytes, false);
        self.arena.touch(span.page(), span.offset() + bytes + TAG_BYTES + size_of::<Links>());
        if let Some(rest) = span.next().filter(|_| bytes < available) {
            rest.set(available - bytes, true);
            self.list(rest);
        }
    }

    /// If the span is free, takes it off its list to be joined to another, and returns its size.
    fn absorb(&mut self, span: Option<Span>) -> usize {
        let Some(span) = span.filter(|span| span.is_free()) else { return 0 };
        self.unlist(span);
        span.bytes()
    }

    fn count(&mut self, id: PageId, change: isize) {
        let page = &mut self.pages[id];
        page.live_bytes = page.live_bytes.strict_add_signed(change);
        self.live_bytes = self.live_bytes.strict_add_signed(change);
    }

    /// The list that a free span belongs on.
    fn list_for(&self, span: Span) -> Option<usize> {
        let is_usable = span.bytes() >= MIN_SPAN_BYTES && !self.pages[span.page()].is_draining;
        is_usable.then(|| list_of(span.bytes()))
    }

    fn list(&mut self, span: Span) {
        let Some(list) = self.list_for(span) else { return };
        let next = self.lists[list].replace(span);
        self.filled |= 1 << list;
        // SAFETY: the span is free and long enough, and `next` is on the list.
        unsafe {
            span.links().write(Links { previous: None, next });
            if let Some(next) = next {
                (*next.links()).previous = Some(span);
            }
        }
    }

    fn unlist(&mut self, span: Span) {
        let Some(list) = self.list_for(span) else { return };
        // SAFETY: a free span that belongs on a list is on it, and so are those that it links to.
        unsafe {
            let Links { previous, next } = span.links().read();
            match previous {
                Some(previous) => (*previous.links()).next = next,
                None => self.lists[list] = next,
            }
            if let Some(next) = next {
                (*next.links()).previous = previous;
            }
        }
        if self.lists[list].is_none() {
            self.filled &= !(1 << list);
        }
    }
}
