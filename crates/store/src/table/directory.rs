//! The map from positions, which derive from hashes, to segments, and how segments split and merge
//! under it.

use std::ops::Range;

use super::Table;
use super::bucket::{BUCKETS, Buckets};
use super::hash::POSITION_BITS;
use super::segment::{Segment, max_len};
use crate::entry::Record;

/// Two halves merge at this many entries in all: far enough from a split that they do not flap.
const MERGE_LEN: usize = max_len(BUCKETS) / 2;

/// A segment id for each value of a position's leading bits.
pub struct Directory {
    ids: Vec<u32>,
    /// How many low bits of a position do not count in choosing its segment.
    shift: u32,
    /// How many segments have only one id.
    deepest: u32,
}

impl Directory {
    /// A directory whose only segment is number zero.
    pub fn new() -> Directory {
        Directory { ids: vec![0], shift: POSITION_BITS, deepest: 1 }
    }

    #[inline]
    pub fn get(&self, position: u64) -> usize {
        self.ids[(position >> self.shift) as usize] as usize
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.ids.capacity() * size_of::<u32>()
    }

    fn depth(&self) -> usize {
        (POSITION_BITS - self.shift) as usize
    }

    fn assign(&mut self, positions: Range<u64>, id: usize) {
        let (start, end) = (positions.start >> self.shift, positions.end >> self.shift);
        self.ids[start as usize..end as usize].fill(id as u32);
    }

    /// Notes that a segment has become two of `depth`.
    fn note_split(&mut self, depth: usize) {
        if depth > self.depth() {
            self.ids = self.ids.iter().map(|&id| [id; 2]).collect::<Vec<_>>().into_flattened();
            (self.shift, self.deepest) = (self.shift - 1, 0);
        }
        if depth == self.depth() {
            self.deepest += 2;
        }
    }

    /// Notes that two segments of `depth` have become one.
    fn note_merge(&mut self, depth: usize) {
        if depth == self.depth() {
            self.deepest -= 2;
        }
        if self.deepest == 0 {
            self.ids = self.ids.iter().step_by(2).copied().collect();
            self.shift += 1;
            self.deepest = self.ids.chunk_by(u32::eq).filter(|ids| ids.len() == 1).count() as u32;
        }
    }
}

impl Table {
    /// Makes room in a full segment. A table's first segment grows to full size before it splits.
    #[cold]
    pub(super) fn grow(&mut self, id: usize) {
        match self.segments[id].buckets.len() {
            BUCKETS => self.split(id),
            buckets => self.resize(id, 2 * buckets + 1),
        }
    }

    #[cold]
    fn resize(&mut self, id: usize, buckets: usize) {
        let (records, buckets) = (self.drain(id), Buckets::new(&mut self.allocator, buckets));
        std::mem::replace(&mut self.segments[id].buckets, buckets).free(&mut self.allocator);
        self.refill(records);
    }

    fn split(&mut self, id: usize) {
        let records = self.drain(id);
        let lower = &mut self.segments[id];
        lower.depth += 1;
        let buckets = Buckets::new(&mut self.allocator, BUCKETS);
        let upper = Segment::new(buckets, lower.positions().end, lower.depth);
        self.directory.note_split(upper.depth as usize);
        self.directory.assign(upper.positions(), self.segments.len());
        self.segments.push(upper);
        self.refill(records);
    }

    /// Merges a segment with its other half for as long as they are sparse, and halves the last one.
    #[inline]
    pub(super) fn shrink(&mut self, mut id: usize) {
        while self.segments[id].len() <= MERGE_LEN && self.segments[id].depth > 0 {
            let segment = &self.segments[id];
            let Range { start, end } = segment.positions();
            let other_start = start ^ (end - start);
            let other_id = self.directory.get(other_start);
            let other = &self.segments[other_id];
            if other.depth != segment.depth || other.len() + segment.len() > MERGE_LEN {
                return;
            }
            let (lower, upper) = if start < other_start { (id, other_id) } else { (other_id, id) };
            self.merge(lower, upper);
            id = self.directory.get(start);
        }
        if let [only] = &self.segments[..]
            && only.buckets.len() > 1
            && only.len() < max_len(only.buckets.len()) / 4
        {
            self.resize(0, only.buckets.len() / 2);
        }
    }

    #[cold]
    fn merge(&mut self, lower: usize, upper: usize) {
        let records = self.drain(upper);
        self.segments[lower].depth -= 1;
        let gone = self.segments.swap_remove(upper);
        self.directory.assign(gone.positions(), lower);
        if let Some(renumbered) = self.segments.get(upper) {
            let old_id = self.segments.len();
            self.directory.assign(renumbered.positions(), upper);
            self.bounds.set(upper, self.bounds.get(old_id));
            self.bounds.clear(old_id);
        }
        self.directory.note_merge(gone.depth as usize);
        gone.buckets.free(&mut self.allocator);
        self.bounds.shrink_to(self.segments.len());
        if self.segments.len() * 4 <= self.segments.capacity() {
            self.segments.shrink_to(self.segments.len() * 2);
        }
        self.refill(records);
    }

    fn drain(&mut self, id: usize) -> Vec<Record> {
        let mut records = Vec::with_capacity(self.segments[id].len());
        self.segments[id].drain(|record| {
            if let Some(deadline) = record.entry().deadline() {
                self.volatile -= 1;
                self.deadline_sum -= i128::from(deadline.0);
            }
            records.push(record);
        });
        self.bounds.clear(id);
        records
    }

    fn refill(&mut self, records: Vec<Record>) {
        for record in records {
            self.assign_slot(self.hasher.hash(record.entry().key()), record);
        }
    }
}
