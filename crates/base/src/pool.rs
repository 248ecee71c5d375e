//! Spare buffers, so that a busy connection allocates nothing and an idle one holds nothing.

use darter_resp::Reply;

/// The most that one pool keeps, in bytes. A core has two.
const MAX_POOL_BYTES: usize = 128 << 10;
/// The largest buffer worth keeping, in bytes. The allocator reuses larger ones itself.
const MAX_BUFFER_BYTES: usize = 64 << 10;

pub trait Buffer: Default {
    fn capacity(&self) -> usize;
    fn clear(&mut self);
}

impl Buffer for Vec<u8> {
    fn capacity(&self) -> usize {
        self.capacity()
    }

    fn clear(&mut self) {
        self.clear();
    }
}

impl Buffer for Reply {
    fn capacity(&self) -> usize {
        self.capacity()
    }

    fn clear(&mut self) {
        self.clear();
    }
}

#[derive(Default)]
pub struct Pool<T> {
    spare: Vec<T>,
    bytes: usize,
}

impl<T: Buffer> Pool<T> {
    /// The size of the buffers that it holds.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn take(&mut self) -> T {
        let buffer = self.spare.pop().unwrap_or_default();
        self.bytes -= buffer.capacity();
        buffer
    }

    #[inline]
    pub fn give(&mut self, mut buffer: T) {
        buffer.clear();
        let size = buffer.capacity();
        if (1..=MAX_BUFFER_BYTES).contains(&size) && self.bytes + size <= MAX_POOL_BYTES {
            self.bytes += size;
            self.spare.push(buffer);
        }
    }
}

/// Empties a buffer that is about to be reused, and frees it if it has grown large.
pub fn recycle(buffer: &mut impl Buffer) {
    buffer.clear();
    if buffer.capacity() > MAX_BUFFER_BYTES {
        *buffer = Default::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pool_is_bounded() {
        let mut pool = Pool::<Vec<u8>>::default();
        pool.give(Vec::with_capacity(MAX_BUFFER_BYTES + 1));
        assert_eq!(pool.bytes, 0);
        (0..100).for_each(|_| pool.give(Vec::with_capacity(MAX_BUFFER_BYTES)));
        assert_eq!(pool.bytes, MAX_POOL_BYTES);
    }
}
