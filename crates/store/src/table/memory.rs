//! Measuring a table's memory.

use super::Table;
use super::bounds::{Bound, GROUPS};
use super::segment::Segment;
use crate::slab::SEGMENT_BYTES;

/// Bytes that a store holds. What objects and very long keys own is on the heap and not counted.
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
}

impl std::iter::Sum for Memory {
    fn sum<I: Iterator<Item = Memory>>(parts: I) -> Memory {
        parts.fold(Memory::default(), |sum, part| Memory {
            entries: sum.entries + part.entries,
            segments: sum.segments + part.segments,
            idle: sum.idle + part.idle,
            resident: sum.resident + part.resident,
            index: sum.index + part.index,
        })
    }
}

impl Table {
    pub fn memory(&self) -> Memory {
        let segments = self.segments.len() * SEGMENT_BYTES;
        Memory {
            entries: self.slab.live_bytes() - segments,
            segments,
            idle: self.slab.idle_bytes(),
            resident: self.slab.resident_bytes(),
            index: self.directory.heap_bytes()
                + self.segments.capacity() * size_of::<Segment>()
                + self.segments.len().min(self.volatile) * size_of::<[Bound; GROUPS]>()
                + self.bounds.heap_bytes()
                + self.slab.overhead_bytes(),
        }
    }
}
