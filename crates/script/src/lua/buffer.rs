//! A growing string on an interpreter's heap, where it counts against the memory limit.

use std::ops::Deref;
use std::{ptr, slice};

use super::heap::Heap;
use super::{Fallible, Raised};

/// Most results fit the first allocation.
const MIN_CAPACITY: usize = 128;

pub struct Buffer<'a> {
    heap: &'a Heap,
    /// A block of `capacity` bytes, or null. The first `len` are initialized.
    start: *mut u8,
    len: usize,
    capacity: usize,
}

impl<'a> Buffer<'a> {
    pub(super) fn new(heap: &'a Heap) -> Self {
        Self { heap, start: ptr::null_mut(), len: 0, capacity: 0 }
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    #[inline]
    pub fn reserve(&mut self, additional: usize) -> Fallible {
        if additional <= self.capacity - self.len { Ok(()) } else { self.grow(additional) }
    }

    #[inline]
    pub fn push(&mut self, byte: u8) -> Fallible {
        self.extend(&[byte])
    }

    #[inline]
    pub fn extend(&mut self, bytes: &[u8]) -> Fallible {
        self.reserve(bytes.len())?;
        // SAFETY: there is room, and `bytes` cannot borrow from this buffer.
        unsafe { ptr::copy_nonoverlapping(bytes.as_ptr(), self.start.add(self.len), bytes.len()) };
        self.len += bytes.len();
        Ok(())
    }

    /// Repeats the contents until they are `len` bytes long, unless they are empty.
    pub fn repeat_to(&mut self, len: usize) -> Fallible {
        self.reserve(len.saturating_sub(self.len))?;
        while (1..len).contains(&self.len) {
            let count = self.len.min(len - self.len);
            // SAFETY: there is room, and the source ends where the destination begins or before.
            unsafe { ptr::copy_nonoverlapping(self.start, self.start.add(self.len), count) };
            self.len += count;
        }
        Ok(())
    }

    /// Doubles, but leaves room for the Lua string that the contents will be copied to.
    #[inline(never)]
    fn grow(&mut self, additional: usize) -> Fallible {
        let roomy = (2 * self.capacity).min((self.heap.free_bytes() + self.capacity) / 2);
        let needed = self.len.saturating_add(additional);
        let capacity = needed.max(roomy).max(self.capacity + self.capacity / 8).max(MIN_CAPACITY);
        // SAFETY: the block is the heap's and has this size, and it is replaced on success.
        let start = unsafe { self.heap.resize(self.start.cast(), self.capacity, capacity, true) };
        if start.is_null() {
            return Err(Raised::out_of_memory());
        }
        (self.start, self.capacity) = (start.cast(), capacity);
        Ok(())
    }
}

impl Deref for Buffer<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the first `len` bytes are initialized.
        if self.len == 0 { &[] } else { unsafe { slice::from_raw_parts(self.start, self.len) } }
    }
}

impl Drop for Buffer<'_> {
    fn drop(&mut self) {
        // SAFETY: the block is the heap's and has this size, or it is null.
        unsafe { self.heap.resize(self.start.cast(), self.capacity, 0, false) };
    }
}
