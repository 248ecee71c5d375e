//! The memory of a shared vector: its header, and where a block of each size comes from.

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::sync::atomic::AtomicU8;

use crate::slab::{BLOCK_ALIGN, Class, MAX_BLOCK_BYTES, pool};

/// What a block opens with. Its items follow, as soon as they are aligned.
#[repr(C)]
pub struct Header {
    len: [u8; 5],
    /// A block with as many as this can count is copied and not shared.
    pub owners: AtomicU8,
}

impl Header {
    pub const fn new(len: usize) -> Header {
        let [len @ .., _, _, _] = (len as u64).to_le_bytes();
        Header { len, owners: AtomicU8::new(1) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        let [low @ .., high] = self.len;
        usize::from(high) << u32::BITS | u32::from_le_bytes(low) as usize
    }

    /// That of a vector without a block.
    #[inline]
    pub fn empty() -> NonNull<Header> {
        NonNull::from(&EMPTY).cast()
    }
}

/// Every empty vector points here. Nothing writes to it.
static EMPTY: EmptyBlock = EmptyBlock(Header::new(0));

#[repr(C, align(8))]
struct EmptyBlock(Header);

/// The class of a block that is in a pool. An empty one is nowhere, and a very large one is on the
/// heap.
#[inline]
pub fn class_of(bytes: usize) -> Option<Class> {
    (1..=MAX_BLOCK_BYTES).contains(&bytes).then(|| Class::of(bytes))
}

/// Returns a block of `new` bytes that starts as this one of `old` bytes did.
///
/// # Safety
/// `block` came from here with a size of `old`, or that is zero. It is not used again.
pub unsafe fn reallocate(block: NonNull<u8>, old: usize, new: usize) -> NonNull<u8> {
    let layout = |bytes| Layout::from_size_align(bytes, BLOCK_ALIGN).expect("a size in memory");
    let checked =
        |block| NonNull::new(block).unwrap_or_else(|| alloc::handle_alloc_error(layout(new)));
    let (old_class, new_class) = (class_of(old), class_of(new));
    let pooled = |class: Option<Class>| class.map_or(0, Class::bytes) as isize;
    pool::count_block_bytes(pooled(new_class) - pooled(old_class));
    // SAFETY: a block's size says where it is, and only the bytes that both have are copied.
    unsafe {
        let moved = match (old_class, new_class) {
            (Some(old), Some(new)) if pool::resize(block, old, new) => return block,
            (_, Some(class)) => pool::allocate(class),
            _ if new == 0 => Header::empty().cast(),
            (None, None) if old > 0 => {
                return checked(alloc::realloc(block.as_ptr(), layout(old), new));
            }
            _ => checked(alloc::alloc(layout(new))),
        };
        moved.copy_from_nonoverlapping(block, old.min(new));
        match old_class {
            Some(class) => pool::free(block, class),
            None if old > 0 => alloc::dealloc(block.as_ptr(), layout(old)),
            None => {}
        }
        moved
    }
}
