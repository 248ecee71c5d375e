//! Memory that is mapped straight from the kernel.

use std::ops::Range;
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use libc::c_int;

pub const WRITABLE: c_int = libc::PROT_READ | libc::PROT_WRITE;

/// The size of the kernel's pages.
#[inline]
pub fn page_bytes() -> usize {
    static BYTES: AtomicUsize = AtomicUsize::new(0);
    if BYTES.load(Relaxed) == 0 {
        // SAFETY: this only reads a constant of the system.
        BYTES.store(unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize, Relaxed);
    }
    BYTES.load(Relaxed)
}

/// Zeroed, private pages, none of which is resident yet.
pub fn map(bytes: usize, access: c_int) -> Option<Range<usize>> {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: an anonymous mapping at an address of the kernel's choice aliases nothing.
    mapped(unsafe { libc::mmap(ptr::null_mut(), bytes, access, flags, -1, 0) }, bytes)
}

/// Resizes a mapping, and moves it if need be, without copying.
///
/// # Safety
/// The caller owns the pages, and unless this fails, does not use the old addresses again.
pub unsafe fn remap(pages: Range<usize>, bytes: usize) -> Option<Range<usize>> {
    // SAFETY: the caller's promise.
    mapped(unsafe { libc::mremap(start(&pages), pages.len(), bytes, libc::MREMAP_MAYMOVE) }, bytes)
}

/// Returns whether the kernel agreed. It may not, if that would split a mapping in two.
///
/// # Safety
/// The caller owns the pages, and unless this fails, does not use them again.
pub unsafe fn unmap(pages: Range<usize>) -> bool {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(start(&pages), pages.len()) == 0 }
}

/// Makes pages writable, and returns whether the kernel agreed.
///
/// # Safety
/// The caller owns the pages.
pub unsafe fn commit(pages: Range<usize>) -> bool {
    // SAFETY: the caller's promise.
    unsafe { libc::mprotect(start(&pages), pages.len(), WRITABLE) == 0 }
}

/// Hands pages back to the kernel and keeps their addresses. They then read as zeros.
///
/// # Safety
/// The caller owns the pages, which are writable, and has no more use for what they hold.
pub unsafe fn release(pages: Range<usize>) {
    // SAFETY: the caller's promise.
    unsafe {
        // The kernel keeps pages that are locked.
        if libc::madvise(start(&pages), pages.len(), libc::MADV_DONTNEED) != 0 {
            start(&pages).write_bytes(0, pages.len());
        }
    }
}

pub fn allow_huge_pages(pages: Range<usize>) {
    // SAFETY: this advice leaves the contents alone.
    unsafe { libc::madvise(start(&pages), pages.len(), libc::MADV_HUGEPAGE) };
}

/// A huge page is wholly resident from its first write, and the kernel refills its holes.
pub fn forbid_huge_pages(pages: Range<usize>) {
    // SAFETY: this advice leaves the contents alone.
    unsafe { libc::madvise(start(&pages), pages.len(), libc::MADV_NOHUGEPAGE) };
}

fn start(pages: &Range<usize>) -> *mut libc::c_void {
    ptr::with_exposed_provenance_mut(pages.start)
}

fn mapped(outcome: *mut libc::c_void, bytes: usize) -> Option<Range<usize>> {
    let start = (outcome != libc::MAP_FAILED).then(|| outcome.expose_provenance())?;
    Some(start..start + bytes)
}
