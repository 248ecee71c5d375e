//! Moving entries out of sparse pages, so that the pages can be released.

use std::ptr::NonNull;

use super::Table;
use crate::Entry;
use crate::slab::{Class, Evacuation};

/// A system call or the move of a segment takes about as long as moving this many entries.
const HEAVY_STEP_COST: usize = 128;

/// Moving a long entry costs one more for each this many bytes.
const BYTES_PER_COST: usize = 512;

impl Table {
    /// Releases or empties one page, and returns what that cost in entries moved. `None` means
    /// that nothing is worth doing.
    pub fn compact_page(&mut self) -> Option<usize> {
        if self.slab.release_page() {
            return Some(HEAVY_STEP_COST);
        }
        let Evacuation { class, blocks } = self.slab.evacuate()?;
        if class == Class::SEGMENT {
            for segment in &mut self.segments {
                if blocks.contains(&segment.buckets.block()) {
                    segment.buckets.relocate(&mut self.slab);
                }
            }
            return Some(blocks.len() * HEAVY_STEP_COST);
        }
        self.move_entries(&blocks);
        Some(blocks.len() * (1 + class.bytes() / BYTES_PER_COST))
    }

    #[allow(unsafe_code)]
    fn move_entries(&mut self, blocks: &[NonNull<u8>]) {
        let locate = |&block| {
            // SAFETY: every live block outside the segments' class is one of this table's records.
            let hash = self.hasher.hash(unsafe { Entry::at(block) }.key());
            self.prefetch_slot(hash);
            (block, hash)
        };
        for (block, hash) in blocks.iter().map(locate).collect::<Vec<_>>() {
            let slot_ref = self.search(hash, |bucket, lane| bucket.block(lane) == block);
            self.update(slot_ref.expect("every entry has a slot"), |record, slab| {
                record.relocate(slab)
            });
        }
    }
}
