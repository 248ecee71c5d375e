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
pub const COUNT: usize = 512;
/// The size of the list that the kernel takes them from.
pub const RING_BYTES: usize = COUNT * size_of::<BufRingEntry>();
/// How many buffers are in use at first. The kernel takes them in turn, so fewer stay warmer in the
/// cache.
const INITIAL_COUNT: u16 = 64;
/// In bytes. Off a power of two, so that the starts of the buffers do not share a cache set.
const SIZE: usize = 16 * 1024 + 64;

/// The list must start on a page, and those of arm64 and ppc64 can be as large as this.
#[repr(C, align(65536))]
struct Memory {
    ring: [BufRingEntry; COUNT],
    buffers: [[u8; SIZE]; COUNT],
}

/// The kernel may write to this for as long as the ring lives, so it is never freed.
pub struct Buffers {
    memory: NonNull<Memory>,
    tail: u16,
    /// How many buffers are in use.
    in_use: u16,
}

impl Buffers {
    pub fn register(ring: &IoUring) -> io::Result<Self> {
        // Not from the counted heap: only what is touched is resident, and many cores would fill a
        // small `maxmemory` with these alone.
        // SAFETY: the layout is not empty.
        let memory = unsafe { System.alloc(Layout::new::<Memory>()) };
        let memory = NonNull::new(memory.cast::<Memory>()).ok_or(io::ErrorKind::OutOfMemory)?;
        // SAFETY: the entries are plain integers at the start of the allocation, which is aligned
        // to a page and is freed only if the kernel refuses it.
        unsafe {
            let entries = &raw mut (*memory.as_ptr()).ring;
            entries.write_bytes(0, 1);
            let (submitter, count) = (ring.submitter(), COUNT as u16);
            if let Err(error) =
                submitter.register_buf_ring_with_flags(entries as u64, count, GROUP, 0)
            {
                System.dealloc(memory.as_ptr().cast(), Layout::new::<Memory>());
                return Err(error);
            }
        }
        let mut buffers = Buffers { memory, tail: 0, in_use: 0 };
        (0..INITIAL_COUNT).for_each(|_| buffers.add_one());
        buffers.publish();
        Ok(buffers)
    }

    /// Puts one more buffer to use, if there is one left.
    pub fn add_one(&mut self) {
        if usize::from(self.in_use) < COUNT {
            self.give_back(self.in_use);
            self.in_use += 1;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_list_starts_on_a_page_of_any_size() {
        assert_eq!(std::mem::offset_of!(Memory, ring), 0);
        for page_bytes in [4 << 10, 16 << 10, 64 << 10] {
            assert_eq!(Layout::new::<Memory>().align() % page_bytes, 0);
        }
    }
}
