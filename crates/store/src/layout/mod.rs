//! The structures that the value types are built of. Each is copied in constant time, by sharing its
//! blocks, and changes one small block at a time.

mod dict;
mod map;
mod packed;
mod records;
mod tree;

pub use dict::{Dict, DictBuilder, Slot};
pub use map::Map;
pub use packed::{Entries, Packed};
pub use records::{MAX_SHORT_BYTES, Record, Records, RecordsBuilder};
pub use tree::{Child, Leaf, Removed, Tree};

/// A number of elements in one block. It needs no alignment, so that it packs beside a pointer.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, packed)]
pub struct Count(u16);

impl Count {
    pub const MAX: usize = u16::MAX as usize;

    #[inline]
    pub fn new(count: usize) -> Count {
        Count(count.try_into().expect("a block's elements are limited"))
    }

    #[inline]
    pub fn get(self) -> usize {
        self.0.into()
    }
}

/// An iterator that is known to give `len` items.
#[derive(Clone)]
pub struct Counted<I> {
    items: I,
    len: usize,
}

impl<I> Counted<I> {
    #[inline]
    pub fn new(items: I, len: usize) -> Self {
        Counted { items, len }
    }
}

impl<I: Iterator> Iterator for Counted<I> {
    type Item = I::Item;

    #[inline]
    fn next(&mut self) -> Option<I::Item> {
        self.len = self.len.checked_sub(1)?;
        self.items.next()
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }

    #[inline]
    fn fold<B, F: FnMut(B, I::Item) -> B>(self, initial: B, step: F) -> B {
        self.items.fold(initial, step)
    }
}

impl<I: DoubleEndedIterator> DoubleEndedIterator for Counted<I> {
    #[inline]
    fn next_back(&mut self) -> Option<I::Item> {
        self.len = self.len.checked_sub(1)?;
        self.items.next_back()
    }
}

impl<I: Iterator> ExactSizeIterator for Counted<I> {}
