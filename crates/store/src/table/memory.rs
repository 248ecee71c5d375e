//! Measuring a table's memory.

use super::Table;
use super::bounds::{Bound, GROUPS};
use super::segment::Segment;
use crate::slab::Allocator;

/// Bytes that a store holds. What objects and very long keys own is not counted, and nor are the
/// gaps in the pools.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Memory {
    /// Slab blocks that hold keys and values.
    pub entries: usize,
    /// Slab blocks that hold slots.
    pub segments: usize,
    /// Slab pages that are resident but wholly unused, ready for any size class.
    pub idle: usize,
    /// All slab pages: the three above, and the gaps in pages that are partly used.
    pub resident: usize,
    /// Directories, deadline bounds and page records. These are on the heap, not in the slab.
    pub index: usize,
}

impl Memory {
    /// The part of `resident` that is in use. It falls with every removal.
    pub fn live(self) -> usize {
        self.entries + self.segments
    }

    /// Applies `operation` to each figure of both.
    #[inline(always)]
    pub(crate) fn combine(self, other: Memory, operation: fn(usize, usize) -> usize) -> Memory {
        Memory {
            entries: operation(self.entries, other.entries),
            segments: operation(self.segments, other.segments),
            idle: operation(self.idle, other.idle),
            resident: operation(self.resident, other.resident),
            index: operation(self.index, other.index),
        }
    }
}

impl std::iter::Sum for Memory {
    fn sum<I: Iterator<Item = Memory>>(parts: I) -> Memory {
        parts.fold(Memory::default(), |sum, part| sum.combine(part, usize::wrapping_add))
    }
}

impl Table {
    #[inline]
    pub fn memory(&self) -> Memory {
        // Only a table's sole segment can differ in size.
        let segments = self.segments.len() * size_of_val(&*self.segments[0].buckets);
        let (idle, resident, slab_index) = match &self.allocator {
            Allocator::Pooled { live_bytes } => (0, *live_bytes, 0),
            Allocator::Own(slab) => {
                (slab.idle_bytes(), slab.resident_bytes(), slab.overhead_bytes())
            }
        };
        Memory {
            entries: self.allocator.live_bytes() - segments,
            segments,
            idle,
            resident,
            index: self.directory.heap_bytes()
                + self.segments.capacity() * size_of::<Segment>()
                + self.segments.len().min(self.volatile) * size_of::<[Bound; GROUPS]>()
                + self.bounds.heap_bytes()
                + slab_index,
        }
    }
}
