//! Visiting a table's keys in order or at random.

use fastrand::Rng;

use super::bucket::{BUCKETS, Bucket, LANES};
use super::hash::POSITION_BITS;
use super::segment::{Scope, Segment, Slot};
use super::{SlotRef, Table};
use crate::Entry;

/// How many random slots to try before counting through a segment, which takes about as long.
const MAX_RANDOM_PROBES: usize = 64;

/// Valid until the table next gains or loses a key.
#[derive(Clone, Copy)]
pub struct BucketRef {
    segment: usize,
    index: usize,
}

impl Table {
    /// Keys are visited in order of home bucket and then of position, and the cursor is such a
    /// pair. Neither depends on the table's shape, so no key is missed or repeated.
    pub fn scan(&self, mut cursor: u64, count: usize, mut visit: impl FnMut(Entry<'_>)) -> u64 {
        if let [only] = &self.segments[..]
            && cursor == 0
            && self.len <= count
        {
            only.slots(Scope::All).for_each(|slot| visit(only.entry(slot)));
            return 0;
        }
        let end = (BUCKETS as u64) << POSITION_BITS;
        // A table of one segment is cheap to cross, and a client may expect a few keys in one call.
        let mut steps = count.max(BUCKETS);
        let mut visited = 0;
        while cursor < end && visited < count.max(1) && steps > 0 {
            let (home, position) = (cursor >> POSITION_BITS, cursor % (1 << POSITION_BITS));
            let segment = &self.segments[self.directory.get(position)];
            let positions = segment.positions();
            segment.visit_home(home as usize, &self.hasher, |entry| {
                // Only a merge leaves the cursor in the middle of a segment.
                if position == positions.start
                    || position <= self.hasher.hash(entry.key()).position()
                {
                    visited += 1;
                    visit(entry);
                }
            });
            cursor += positions.end - position;
            steps -= 1;
        }
        if cursor < end { cursor } else { 0 }
    }

    /// Every key is equally likely, with one exception. If few keys have deadlines, the bounds pick
    /// a segment that has some, and the choice is uniform only within that segment.
    pub fn random(&self, scope: Scope, rng: &mut Rng) -> Option<SlotRef> {
        let rank = rng.choice(0..self.count(scope))?;
        let is_rare = self.count(scope) < self.count(Scope::All) / MAX_RANDOM_PROBES;
        for _ in 0..if is_rare { 0 } else { MAX_RANDOM_PROBES } {
            let (id, index) = self.random_bucket(rng);
            if let Some(lane) =
                scope.lanes(&self.segments[id].buckets[index]).nth(rng.usize(..LANES))
            {
                return Some(SlotRef::new(id, Slot::new(index, lane)));
            }
        }
        let (id, rank) = match scope {
            Scope::All => locate(self.segments.iter().map(Segment::len), rank)?,
            Scope::Volatile => {
                let id = self.volatile_segment(rng);
                (id, rng.choice(0..self.segments[id].volatile.into())?)
            }
        };
        Some(SlotRef::new(id, self.segments[id].slots(scope).nth(rank)?))
    }

    /// Draws a bucket and prefetches it. Sampling has three steps, so that the cache misses of several
    /// samples can overlap.
    #[inline]
    pub fn begin_sample(&self, rng: &mut Rng) -> BucketRef {
        let (segment, index) = self.random_bucket(rng);
        self.segments[segment].buckets[index].prefetch();
        BucketRef { segment, index }
    }

    /// Prefetches the keys of the bucket, or of another if it has no such key and the table does.
    #[inline]
    pub fn fetch_sample(&self, mut drawn: BucketRef, scope: Scope, rng: &mut Rng) -> BucketRef {
        if scope.lanes(self.bucket(drawn)).is_empty()
            && let Some(slot_ref) = self.random(scope, rng)
        {
            drawn = BucketRef { segment: slot_ref.segment(), index: slot_ref.slot().bucket() };
        }
        self.bucket(drawn).prefetch_headers(scope.lanes(self.bucket(drawn)));
        drawn
    }

    #[inline]
    pub fn sample(&self, drawn: BucketRef, scope: Scope) -> impl Iterator<Item = Entry<'_>> {
        let bucket = self.bucket(drawn);
        scope.lanes(bucket).map(|lane| bucket.entry(lane))
    }

    #[inline]
    fn bucket(&self, BucketRef { segment, index }: BucketRef) -> &Bucket {
        &self.segments[segment].buckets[index]
    }

    #[inline]
    fn random_bucket(&self, rng: &mut Rng) -> (usize, usize) {
        let id = rng.usize(..self.segments.len());
        (id, rng.usize(..self.segments[id].buckets.len()))
    }
}

/// Which of several runs of the given lengths holds item number `rank`, and its rank there.
pub fn locate(lengths: impl Iterator<Item = usize>, mut rank: usize) -> Option<(usize, usize)> {
    for (index, len) in lengths.enumerate() {
        if rank < len {
            return Some((index, rank));
        }
        rank -= len;
    }
    None
}
