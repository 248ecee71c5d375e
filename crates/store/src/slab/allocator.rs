//! Where one table's entries and segments come from.
#![allow(unsafe_code)]

use std::ptr::NonNull;

use super::{Class, Slab, pool};

pub enum Allocator {
    /// A small table uses the [`pool`]s, since a slab of its own would be mostly unfilled pages.
    Pooled { live_bytes: usize },
    /// A large one has a slab, which needs no lock and is unmapped whole.
    Own(Box<Slab>),
}

impl Allocator {
    pub fn pooled() -> Allocator {
        Allocator::Pooled { live_bytes: 0 }
    }

    pub fn own() -> Allocator {
        Allocator::Own(Box::new(Slab::for_table()))
    }

    /// The size of all blocks in use.
    #[inline]
    pub fn live_bytes(&self) -> usize {
        match self {
            Allocator::Pooled { live_bytes } => *live_bytes,
            Allocator::Own(slab) => slab.live_bytes,
        }
    }

    /// An uninitialised block. A pooled one lasts until it is freed, and any other no longer than
    /// the allocator.
    #[inline]
    pub fn allocate(&mut self, class: Class) -> NonNull<u8> {
        match self {
            Allocator::Pooled { live_bytes } => {
                *live_bytes += class.bytes();
                pool::allocate(class)
            }
            Allocator::Own(slab) => slab.allocate(class),
        }
    }

    /// # Safety
    /// `block` is from this allocator, of `class`, and never used again.
    #[inline]
    pub unsafe fn free(&mut self, block: NonNull<u8>, class: Class) {
        // SAFETY: the block goes back to where it came from.
        unsafe {
            match self {
                Allocator::Pooled { live_bytes } => {
                    *live_bytes -= class.bytes();
                    pool::free(block, class);
                }
                Allocator::Own(slab) => slab.free(block, class),
            }
        }
    }

    /// Whether the block keeps a sparse page of a pool alive.
    ///
    /// # Safety
    /// `block` is from this allocator, and of `class`.
    pub unsafe fn should_move(&self, block: NonNull<u8>, class: Class) -> bool {
        // SAFETY: the block is from a pool.
        matches!(self, Allocator::Pooled { .. }) && unsafe { pool::should_move(block, class) }
    }

    /// Copies a block's first `bytes` to a new one of its class, and frees it. It came from
    /// `source`, or else from this allocator.
    ///
    /// # Safety
    /// As for [`Allocator::free`], and the block has that many bytes.
    pub unsafe fn relocate(
        &mut self,
        source: Option<&mut Allocator>,
        block: NonNull<u8>,
        class: Class,
        bytes: usize,
    ) -> NonNull<u8> {
        if let (Allocator::Pooled { .. }, None) = (&self, &source) {
            // SAFETY: the block is from a pool.
            return unsafe { pool::relocate(block, class, bytes) };
        }
        let moved = self.allocate(class);
        // SAFETY: the blocks are distinct and equally large.
        unsafe {
            moved.copy_from_nonoverlapping(block, bytes);
            source.unwrap_or(self).free(block, class);
        }
        moved
    }
}
