//! The buffers that the kernel receives into, shared by all of a core's connections.

#![allow(unsafe_code)]

use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};
use std::{io, mem};

use io_uring::IoUring;
use io_uring::types::BufRingEntry;

use crate::heap::{mapping, page_bytes};

pub const GROUP: u16 = 0;

/// The most receives that complete in one turn. The sockets beyond that wait for the next.
pub const COUNT: usize = 512;
/// The size of the list that the kernel takes them from.
pub const RING_BYTES: usize = COUNT * size_of::<BufRingEntry>();
/// How many buffers are in use at first. The kernel takes them in turn, so fewer stay warmer in the
/// cache.
const INITIAL_COUNT: u16 = 32;
/// In bytes. Off a power of two, so that the starts of the buffers do not share a cache set.
const SIZE: usize = 16 * 1024 + 64;

/// Once receives have filled more than this many bytes of the buffers, their memory goes back to the
/// kernel after [`RELEASE_DELAY`].
const MAX_KEPT_BYTES: usize = 128 << 10;
const RELEASE_DELAY: Duration = Duration::from_secs(1);

/// A mapping of its own, so that the list starts on a page and the buffers count against nothing until
/// they are used.
#[repr(C)]
struct Memory {
    ring: [BufRingEntry; COUNT],
    buffers: [[u8; SIZE]; COUNT],
}

/// The kernel may write to this for as long as the ring lives, so it is never unmapped.
pub struct Buffers {
    memory: NonNull<Memory>,
    tail: u16,
    /// How many buffers are in use.
    in_use: u16,
    /// The longest receive into each buffer since the last release, and their sum.
    filled: Box<[u16; COUNT]>,
    filled_bytes: usize,
    release_at: Option<Instant>,
}

impl Buffers {
    pub fn register(ring: &IoUring) -> io::Result<Self> {
        let pages = mapping::map(size_of::<Memory>(), libc::PROT_NONE);
        let pages = pages.ok_or(io::ErrorKind::OutOfMemory)?;
        mapping::forbid_huge_pages(pages.clone());
        let mut buffers = Buffers {
            memory: NonNull::new(ptr::with_exposed_provenance_mut(pages.start)).expect("a mapping"),
            tail: 0,
            in_use: 0,
            filled: Box::new([0; COUNT]),
            filled_bytes: 0,
            release_at: None,
        };
        (0..INITIAL_COUNT).for_each(|_| buffers.add_one());
        // SAFETY: the list is at the start of the mapping, which is unmapped only if the kernel has
        // not taken it.
        unsafe {
            let (list, count) = (pages.start as u64, COUNT as u16);
            let registered = match buffers.in_use {
                0 => Err(io::ErrorKind::OutOfMemory.into()),
                _ => ring.submitter().register_buf_ring_with_flags(list, count, GROUP, 0),
            };
            if let Err(error) = registered {
                mapping::unmap(pages);
                return Err(error);
            }
        }
        buffers.publish();
        Ok(buffers)
    }

    /// Puts one more buffer to use, if there is one left.
    pub fn add_one(&mut self) {
        let pages = self.pages_of(self.in_use + 1);
        // SAFETY: the pages are part of the mapping.
        if usize::from(self.in_use) < COUNT && unsafe { mapping::commit(pages) } {
            self.give_back(self.in_use);
            self.in_use += 1;
        }
    }

    /// Hands the buffers' memory to the kernel if that is due, and returns how long it is until it will
    /// be.
    ///
    /// # Safety
    /// Every completion has been consumed. The kernel fills buffers only while this thread is inside
    /// `io_uring_enter`, since the ring defers its work, so none of them then holds anything.
    #[inline]
    pub unsafe fn release_if_due(&mut self) -> Option<Duration> {
        if self.filled_bytes <= MAX_KEPT_BYTES {
            return None;
        }
        let now = Instant::now();
        let due = *self.release_at.get_or_insert(now + RELEASE_DELAY);
        if now < due {
            return Some(due - now);
        }
        // SAFETY: the caller's promise. The pages of the list are left out.
        unsafe { mapping::release(self.pages_of(0).end..self.pages_of(self.in_use).end) };
        self.filled.fill(0);
        (self.filled_bytes, self.release_at) = (0, None);
        None
    }

    /// The pages of the list and of the first `count` buffers.
    fn pages_of(&self, count: u16) -> Range<usize> {
        let bytes = mem::offset_of!(Memory, buffers) + usize::from(count) * SIZE;
        let start = self.memory.addr().get();
        start..start + bytes.next_multiple_of(page_bytes())
    }

    /// Shows `read` the bytes of a receive, and queues the buffer for [`Buffers::publish`].
    ///
    /// # Safety
    /// `id` and `len` come from one completion, which is not used again.
    #[inline]
    pub unsafe fn consume(&mut self, id: u16, len: usize, read: impl FnOnce(&[u8])) {
        // SAFETY: the kernel wrote `len` bytes there, and leaves them alone until it is told.
        read(unsafe { std::slice::from_raw_parts(self.buffer(id), len) });
        let filled = &mut self.filled[usize::from(id)];
        self.filled_bytes += len.saturating_sub(usize::from(*filled));
        *filled = (*filled).max(len as u16);
        self.give_back(id);
    }

    /// Lets the kernel use the consumed buffers again.
    #[inline]
    pub fn publish(&mut self) {
        // SAFETY: the tail is an aligned field of the first entry, which the kernel only reads.
        let tail = unsafe {
            AtomicU16::from_ptr(BufRingEntry::tail(self.memory.as_ptr().cast()).cast_mut())
        };
        tail.store(self.tail, Ordering::Release);
    }

    #[inline]
    fn buffer(&self, id: u16) -> *mut u8 {
        // SAFETY: this only computes an address, with the index checked.
        unsafe { (&raw mut (*self.memory.as_ptr()).buffers[usize::from(id)]).cast() }
    }

    #[inline]
    fn give_back(&mut self, id: u16) {
        // SAFETY: the ring has room for every buffer, so the kernel has finished with this entry.
        let entry = unsafe { &mut (*self.memory.as_ptr()).ring[usize::from(self.tail) % COUNT] };
        entry.set_addr(self.buffer(id) as u64);
        entry.set_len(SIZE as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
    }
}
