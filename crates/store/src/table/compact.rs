//! Moving entries and the blocks of their values out of sparse pages, so that those can be released.

use std::ptr::NonNull;

use super::Table;
use super::bucket::Bucket;
use crate::Entry;
use crate::entry::ValueMut;
use crate::shared::{Cursor, Moves, Walk};
use crate::slab::{Allocator, Evacuation};

/// A table moves to a slab of its own above this many bytes, which take under a millisecond to move.
const MAX_POOLED_BYTES: usize = 512 << 10;

/// It goes back to the pools below this many.
const MIN_OWN_BYTES: usize = MAX_POOLED_BYTES / 4;

/// A system call or the move of a segment takes about as long as moving this many entries.
const HEAVY_STEP_COST: usize = 128;

/// Moving a long entry costs one more for each this many bytes.
const BYTES_PER_COST: usize = 512;

/// How far a walk has come through a table. Entries may move between its steps, and one that is
/// missed waits for the next walk.
#[derive(Default)]
pub struct WalkPosition {
    segment: usize,
    bucket: usize,
    lane: usize,
    element: Cursor,
}

impl Table {
    pub fn has_own_slab(&self) -> bool {
        matches!(self.allocator, Allocator::Own(_))
    }

    /// Releases or empties one page of the table's own slab, and returns what that cost in entries
    /// moved. `None` means that nothing is worth doing.
    pub fn compact_page(&mut self, moves: &mut Moves) -> Option<usize> {
        let live_bytes = self.allocator.live_bytes();
        let Allocator::Own(slab) = &mut self.allocator else { return None };
        if slab.release_page() {
            return Some(HEAVY_STEP_COST);
        }
        if live_bytes < MIN_OWN_BYTES {
            self.move_to(Allocator::pooled());
            return Some(self.len + HEAVY_STEP_COST);
        }
        Some(match slab.evacuate()? {
            Evacuation::Segments(blocks) => {
                for segment in &mut self.segments {
                    if blocks.contains(&segment.buckets.block()) {
                        segment.buckets.relocate(&mut self.allocator, None);
                    }
                }
                blocks.len() * HEAVY_STEP_COST
            }
            Evacuation::Entries(blocks) => {
                moves.add_moved_entries(blocks.len() as u64);
                blocks.len() + self.move_entries(&blocks) / BYTES_PER_COST
            }
        })
    }

    /// Offers `walk` all that the table has in the pools, and returns whether it got to the end.
    pub fn walk(&mut self, walk: &mut Walk, at: &mut WalkPosition) -> bool {
        if self.has_own_slab() && !self.owns_heap {
            return true;
        }
        while let Some(segment) = self.segments.get_mut(at.segment) {
            if segment.buckets.should_move(&self.allocator) {
                segment.buckets.relocate(&mut self.allocator, None);
                walk.count_block();
                walk.count_move(size_of_val(&*segment.buckets));
            }
            while at.bucket < segment.buckets.len() {
                segment.prefetch_ahead(at.bucket);
                let bucket = &mut segment.buckets[at.bucket];
                if walk.budget() == 0 || !walk_bucket(bucket, &mut self.allocator, walk, at) {
                    return false;
                }
                (at.bucket, at.lane, at.element) = (at.bucket + 1, 0, Cursor::default());
            }
            *at = WalkPosition { segment: at.segment + 1, ..WalkPosition::default() };
        }
        true
    }

    #[inline]
    pub(super) fn leave_pools_if_large(&mut self) {
        if matches!(self.allocator, Allocator::Pooled { live_bytes } if live_bytes > MAX_POOLED_BYTES)
        {
            self.move_to(Allocator::own());
        }
    }

    /// Every [`SlotRef`](super::SlotRef) stays valid.
    #[cold]
    fn move_to(&mut self, allocator: Allocator) {
        let mut source = std::mem::replace(&mut self.allocator, allocator);
        for segment in &mut self.segments {
            segment.buckets.relocate(&mut self.allocator, Some(&mut source));
            for bucket in &mut *segment.buckets {
                for lane in bucket.occupied() {
                    bucket.update(lane, |record| {
                        record.relocate(&mut self.allocator, Some(&mut source))
                    });
                }
            }
        }
    }

    /// Returns the bytes that were moved.
    #[allow(unsafe_code)]
    fn move_entries(&mut self, blocks: &[NonNull<u8>]) -> usize {
        let mut bytes = 0;
        let locate = |&block| {
            // SAFETY: every live block outside the segments' classes is one of this table's records.
            let entry = unsafe { Entry::at(block) };
            let hash = self.hasher.hash(entry.key());
            self.prefetch_slot(hash);
            bytes += entry.block_bytes();
            (block, hash)
        };
        for (block, hash) in blocks.iter().map(locate).collect::<Vec<_>>() {
            let slot_ref = self.search(hash, |bucket, lane| bucket.block(lane) == block);
            self.update(slot_ref.expect("every entry has a slot"), |record, allocator| {
                record.relocate(allocator, None)
            });
        }
        bytes
    }
}

/// Returns whether the walk got to the end of the bucket.
fn walk_bucket(
    bucket: &mut Bucket,
    allocator: &mut Allocator,
    walk: &mut Walk,
    at: &mut WalkPosition,
) -> bool {
    let first = at.lane;
    for lane in bucket.occupied().filter(|lane| *lane >= first) {
        let moved_before = walk.moves.blocks_moved;
        walk.count_block();
        bucket.update(lane, |record| {
            if record.should_move(allocator) {
                record.relocate(allocator, None);
                walk.count_move(record.entry().block_bytes());
            }
            if let Some(key) = record.long_key_mut() {
                walk.visit(key);
            }
        });
        let start = std::mem::take(&mut at.element);
        if let ValueMut::Object(object) = bucket.value_mut(lane)
            && let Some(element) = walk.value(start, |walk| object.compact(walk))
        {
            (at.lane, at.element) = (lane, element);
            return false;
        }
        walk.moves.keys_seen += 1;
        walk.moves.keys_moved += u64::from(walk.moves.blocks_moved > moved_before);
    }
    true
}
