//! Address space mapped straight from the kernel, a huge page at a time.
#![allow(unsafe_code)]

use std::alloc::{Layout, handle_alloc_error};
use std::ops::Range;
use std::ptr;

/// The size and alignment of a transparent huge page.
pub const CHUNK_BYTES: usize = 2 << 20;

/// Table slots keep this many bits of an address. Linux maps nothing higher unless asked to.
const ADDRESS_BITS: u32 = 48;

/// Private, zeroed, writable memory that is unmapped on drop.
pub struct Chunk {
    address: usize,
}

impl Chunk {
    pub fn map() -> Chunk {
        let span = 2 * CHUNK_BYTES;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: an anonymous mapping at an address of the kernel's choice aliases nothing.
        let mapped = unsafe { libc::mmap(ptr::null_mut(), span, access, flags, -1, 0) };
        if mapped == libc::MAP_FAILED {
            handle_alloc_error(Layout::new::<[u8; CHUNK_BYTES]>());
        }
        // Mappings grow downward, so keeping the highest aligned part makes successive chunks
        // adjacent, and the kernel counts them as one against `vm.max_map_count`.
        let start = mapped.expose_provenance();
        let address = (start + CHUNK_BYTES) & !(CHUNK_BYTES - 1);
        assert_eq!(address >> ADDRESS_BITS, 0, "a chunk lies beyond the reach of a slot");
        // SAFETY: both ranges are parts of the new mapping that lie outside the chunk.
        unsafe {
            unmap(start..address);
            unmap(address + CHUNK_BYTES..start + span);
        }
        Chunk { address }
    }

    pub fn address(&self) -> usize {
        self.address
    }

    pub fn allow_huge_page(&self) {
        // SAFETY: this advice leaves the contents alone.
        unsafe { self.advise(0..CHUNK_BYTES, libc::MADV_HUGEPAGE) }
    }

    /// Stops the kernel from filling a chunk's holes in order to make a huge page of it.
    pub fn forbid_huge_page(&self) {
        // SAFETY: this advice leaves the contents alone.
        unsafe { self.advise(0..CHUNK_BYTES, libc::MADV_NOHUGEPAGE) }
    }

    pub fn populate(&self) {
        // SAFETY: this advice leaves the contents alone.
        unsafe { self.advise(0..CHUNK_BYTES, libc::MADV_POPULATE_WRITE) }
    }

    /// Hands the memory at `offsets` back to the kernel, keeping the addresses.
    ///
    /// # Safety
    /// Nothing in the range may be in use.
    pub unsafe fn release(&self, offsets: Range<usize>) {
        // SAFETY: the caller has no use for the contents.
        unsafe { self.advise(offsets, libc::MADV_DONTNEED) }
    }

    /// A kernel that declines advice costs speed or memory, never data, so failure is ignored.
    unsafe fn advise(&self, offsets: Range<usize>, advice: libc::c_int) {
        assert!(offsets.end <= CHUNK_BYTES);
        let start = ptr::with_exposed_provenance_mut(self.address + offsets.start);
        // SAFETY: the range is inside this chunk, and the caller ensures that the advice is safe.
        unsafe { libc::madvise(start, offsets.len(), advice) };
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: the chunk owns this range, and blocks do not outlive their slab.
        unsafe { unmap(self.address..self.address + CHUNK_BYTES) }
    }
}

unsafe fn unmap(range: Range<usize>) {
    if !range.is_empty() {
        // SAFETY: the caller owns the range and is done with it.
        unsafe { libc::munmap(ptr::with_exposed_provenance_mut(range.start), range.len()) };
    }
}
