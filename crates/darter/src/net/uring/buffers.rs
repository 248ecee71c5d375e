//! The buffers that the kernel receives into, shared by all of a core's connections.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::IoUring;
use io_uring::types::BufRingEntry;

pub const GROUP: u16 = 0;

/// The most receives that complete in one turn. The sockets beyond that wait for the next.
const COUNT: usize = 512;
/// How many are in use at first. The kernel takes them in turn, so the fewer, the warmer.
const FIRST_STOCK: u16 = 64;
/// In bytes. Off a power of two, so that the starts of the buffers do not share a cache set.
const SIZE: usize = 16 * 1024 + 64;

#[repr(C, align(4096))]
struct Memory {
    ring: [BufRingEntry; COUNT],
    buffers: [[u8; SIZE]; COUNT],
}

/// The kernel may write to this for as long as the ring lives, so it is never freed.
pub struct Buffers {
    memory: NonNull<Memory>,
    tail: u16,
    /// How many are in use.
    stock: u16,
}

impl Buffers {
    pub fn register(ring: &IoUring) -> io::Result<Self> {
        // Not from the counted heap: only what is touched is resident, and many cores would fill a
        // small `maxmemory` with these alone.
        // SAFETY: the layout is not empty.
        let memory = unsafe { System.alloc(Layout::new::<Memory>()) };
        let memory = NonNull::new(memory.cast::<Memory>()).ok_or(io::ErrorKind::OutOfMemory)?;
        // SAFETY: the entries are plain integers at the start of the allocation, which is aligned to
        // a page and never freed.
        unsafe {
            let entries = &raw mut (*memory.as_ptr()).ring;
            entries.write_bytes(0, 1);
            ring.submitter().register_buf_ring_with_flags(
                entries as u64,
                COUNT as u16,
                GROUP,
                0,
            )?;
        }
        let mut buffers = Buffers { memory, tail: 0, stock: 0 };
        (0..FIRST_STOCK).for_each(|_| buffers.add_one());
        buffers.publish();
        Ok(buffers)
    }

    /// Puts one more buffer to use, if there is one left.
    pub fn add_one(&mut self) {
        if usize::from(self.stock) < COUNT {
            self.give_back(self.stock);
            self.stock += 1;
        }
    }

    /// Shows `read` the bytes of a receive, and queues the buffer for [`Buffers::publish`].
    ///
    /// # Safety
    /// `id` and `len` come from one completion, which is not used again.
    #[inline]
    pub unsafe fn consume(&mut self, id: u16, len: usize, read: impl FnOnce(&[u8])) {
        // SAFETY: the kernel wrote `len` bytes there, and leaves them alone until it is told.
        read(unsafe { std::slice::from_raw_parts(self.buffer(id), len) });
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
