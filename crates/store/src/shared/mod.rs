//! The one owner of collections' memory: a vector whose copies share a block until one is changed.
//!
//! Beside `Arc<Vec<T>>` it saves a pointer, an allocation and the spare capacity, and its block is
//! in a pool, where compaction can move it.
#![allow(unsafe_code)]

mod block;
mod moves;
mod order;
#[cfg(test)]
mod tests;
mod value;
mod walk;

use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::atomic::{self, Ordering};
use std::{fmt, mem, slice};

use block::{Header, class_of, reallocate};
pub use moves::Moves;
pub use value::Shared;
pub use walk::{Cursor, Walk};

use crate::slab::{BLOCK_ALIGN, Class, MAX_BINNED_BYTES, pool};

/// A vector without spare capacity, and with an alignment of one so that it packs into an entry.
#[repr(C, packed)]
pub struct SharedVec<T> {
    header: NonNull<Header>,
    items: PhantomData<T>,
}

// SAFETY: as for `Arc`, any owner may read the items, and the last may change or drop them.
unsafe impl<T: Send + Sync> Send for SharedVec<T> {}
// SAFETY: the same.
unsafe impl<T: Send + Sync> Sync for SharedVec<T> {}

impl<T> SharedVec<T> {
    const FIRST_ITEM: usize = size_of::<Header>().next_multiple_of(align_of::<T>());

    #[inline]
    pub fn len(&self) -> usize {
        self.header().len()
    }

    /// The memory that the block takes, without what its items own.
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        Self::block_bytes(self.len())
    }

    /// How many vectors share the block.
    #[inline]
    pub fn owners(&self) -> usize {
        self.header().owners.load(Ordering::Acquire).into()
    }

    /// The items, unless they are shared.
    #[inline]
    pub fn get_mut(&mut self) -> Option<&mut [T]> {
        // SAFETY: the items are initialised, and nobody else has them.
        (self.owners() == 1).then(|| unsafe { slice::from_raw_parts_mut(self.items(), self.len()) })
    }

    /// Whether the block keeps a sparse page alive.
    pub fn should_move(&self) -> bool {
        // SAFETY: a block that has a class is from a pool.
        class_of(self.heap_bytes())
            .is_some_and(|class| unsafe { pool::should_move(self.block(), class) })
    }

    /// Moves the block if it has one owner and keeps a sparse page alive, and says whether it did.
    fn relocate(&mut self) -> bool {
        let bytes = self.heap_bytes();
        let class = class_of(bytes).filter(|_| self.owners() == 1 && self.should_move());
        if let Some(class) = class {
            // SAFETY: the block is ours and from a pool, and its items can move.
            self.header = unsafe { pool::relocate(self.block(), class, bytes) }.cast();
        }
        class.is_some()
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: the block lasts while it has an owner.
        unsafe { { self.header }.as_ref() }
    }

    #[inline]
    fn block(&self) -> NonNull<u8> {
        self.header.cast()
    }

    #[inline]
    fn items(&self) -> *mut T {
        const { assert!(size_of::<T>() > 0 && align_of::<T>() <= BLOCK_ALIGN) };
        self.header.as_ptr().wrapping_byte_add(Self::FIRST_ITEM).cast()
    }

    /// A large block grows in steps of up to a sixty-fourth, so that most changes leave it in place.
    #[inline]
    fn block_bytes(len: usize) -> usize {
        match Self::FIRST_ITEM + len * size_of::<T>() {
            _ if len == 0 => 0,
            bytes @ ..=MAX_BINNED_BYTES => Class::of(bytes).bytes(),
            bytes => bytes.next_multiple_of((bytes.next_power_of_two() / 128).max(32)),
        }
    }

    /// Makes the block hold `len` items, of which any new ones are uninitialised.
    ///
    /// # Safety
    /// The block is not shared, and any items from `len` on have been moved out or dropped.
    #[inline]
    unsafe fn set_len(&mut self, len: usize) {
        let (old, new) = (self.heap_bytes(), Self::block_bytes(len));
        // SAFETY: the block has its old size and is ours. An empty one is not written to.
        unsafe {
            if old != new {
                self.header = reallocate(self.block(), old, new).cast();
            }
            if len > 0 {
                self.header.write(Header::new(len));
            }
        }
    }

    /// Puts `count` uninitialised items in place of those in `range`, and returns the first.
    ///
    /// # Safety
    /// The block is not shared, and the items in `range` have been moved out or dropped.
    #[inline]
    unsafe fn reshape(&mut self, range: Range<usize>, count: usize) -> *mut T {
        assert!(range.start <= range.end && range.end <= self.len());
        let (tail, new_end) = (self.len() - range.end, range.start + count);
        // SAFETY: the tail moves while the block is at the larger of its two sizes.
        unsafe {
            if new_end > range.end {
                self.set_len(new_end + tail);
            }
            if tail > 0 && new_end != range.end {
                self.items().add(new_end).copy_from(self.items().add(range.end), tail);
            }
            if new_end < range.end {
                self.set_len(new_end + tail);
            }
            self.items().add(range.start)
        }
    }
}

impl<T: Clone> SharedVec<T> {
    /// The items, which are copied first if they are shared.
    #[inline]
    pub fn make_mut(&mut self) -> &mut [T] {
        if self.owners() > 1 {
            self.unshare();
        }
        // SAFETY: the items are initialised, and nobody else has them.
        unsafe { slice::from_raw_parts_mut(self.items(), self.len()) }
    }

    #[cold]
    fn unshare(&mut self) {
        *self = SharedVec::from(&**self);
    }

    pub fn insert(&mut self, index: usize, item: T) {
        self.make_mut();
        // SAFETY: the block is ours, and the gap is filled.
        unsafe { self.reshape(index..index, 1).write(item) }
    }

    pub fn push(&mut self, item: T) {
        self.insert(self.len(), item);
    }

    pub fn remove(&mut self, index: usize) -> T {
        let item = &raw const self.make_mut()[index];
        // SAFETY: the block is ours, and the item is read once.
        unsafe {
            let item = item.read();
            self.reshape(index..index + 1, 0);
            item
        }
    }

    #[inline]
    pub fn remove_range(&mut self, range: Range<usize>) {
        let items = &raw mut self.make_mut()[range.clone()];
        // SAFETY: the block is ours, and the items are dropped once.
        unsafe {
            items.drop_in_place();
            self.reshape(range, 0);
        }
    }

    /// Moves the items from `index` on to a new vector.
    pub fn split_off(&mut self, index: usize) -> Self {
        let (mut tail, items) = (Self::default(), &raw const self.make_mut()[index..]);
        // SAFETY: both blocks are ours, and the items move from one to the other.
        unsafe {
            tail.reshape(0..0, items.len()).copy_from_nonoverlapping(items.cast(), items.len());
            self.set_len(index);
        }
        tail
    }

    /// The items of both.
    pub fn concat(&self, other: &Self) -> Self {
        Self::of_parts([self, other])
    }

    fn of_parts<const N: usize>(parts: [&[T]; N]) -> Self {
        // A panic in `clone` must not drop items that have yet to be written.
        let mut joined = mem::ManuallyDrop::new(Self::default());
        // SAFETY: the new block is ours, and each of its items is written.
        unsafe {
            let mut target = joined.reshape(0..0, parts.iter().map(|part| part.len()).sum());
            for item in parts.into_iter().flatten() {
                target.write(item.clone());
                target = target.add(1);
            }
        }
        mem::ManuallyDrop::into_inner(joined)
    }
}

impl SharedVec<u8> {
    /// Puts `len` zeros in place of the bytes in `range`, and returns them to be overwritten.
    #[inline]
    pub fn splice(&mut self, range: Range<usize>, len: usize) -> &mut [u8] {
        self.make_mut();
        // SAFETY: the block is ours, bytes need no dropping, and the gap is filled.
        unsafe {
            let gap = self.reshape(range, len);
            gap.write_bytes(0, len);
            slice::from_raw_parts_mut(gap, len)
        }
    }

    /// Adds `len` zeros at the end, and returns them to be overwritten.
    #[inline]
    pub fn extend(&mut self, len: usize) -> &mut [u8] {
        self.splice(self.len()..self.len(), len)
    }
}

impl<T> Default for SharedVec<T> {
    fn default() -> Self {
        SharedVec { header: Header::empty(), items: PhantomData }
    }
}

impl<T: Clone> From<&[T]> for SharedVec<T> {
    fn from(items: &[T]) -> Self {
        Self::of_parts([items])
    }
}

impl<T> Deref for SharedVec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the items are initialised, and change only through the block's one owner.
        unsafe { slice::from_raw_parts(self.items(), self.len()) }
    }
}

impl<T: Clone> Clone for SharedVec<T> {
    fn clone(&self) -> Self {
        let add_one = |owners: u8| owners.checked_add(1);
        if self.is_empty()
            || self
                .header()
                .owners
                .fetch_update(Ordering::Relaxed, Ordering::Relaxed, add_one)
                .is_err()
        {
            return Self::from(&**self);
        }
        SharedVec { header: self.header, items: PhantomData }
    }
}

impl<T> Drop for SharedVec<T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_empty()
            || self.owners() > 1 && self.header().owners.fetch_sub(1, Ordering::Release) > 1
        {
            return;
        }
        atomic::fence(Ordering::Acquire);
        // SAFETY: this was the last owner.
        unsafe {
            std::ptr::slice_from_raw_parts_mut(self.items(), self.len()).drop_in_place();
            self.set_len(0);
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for SharedVec<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(formatter)
    }
}
