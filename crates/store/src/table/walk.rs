//! Visiting a table's keys in order or at random.

use fastrand::Rng;

use super::bucket::{BUCKETS, LANES};
use super::hash::POSITION_BITS;
use super::segment::{Among, Segment, Slot};
use super::{Spot, Table};
use crate::Entry;

/// Slots tried blindly before counting through a segment, which takes about as long.
const BLIND_TRIES: usize = 64;

impl Table {
    /// Keys are visited in order of home bucket and then of position, and the cursor is such a
    /// pair. Neither depends on the table's shape, so no key is missed or repeated.
    pub fn scan(&self, mut cursor: u64, count: usize, mut visit: impl FnMut(Entry<'_>)) -> u64 {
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

    /// Every key is equally likely, except that where few have deadlines, the bounds lead to a
    /// segment with some and the choice is even only within it.
    pub fn random(&self, among: Among, rng: &mut Rng) -> Option<Spot> {
        let rank = rng.choice(0..self.count(among))?;
        for _ in 0..BLIND_TRIES {
            let (id, index) = self.random_bucket(rng);
            if let Some(lane) =
                among.lanes(&self.segments[id].buckets[index]).nth(rng.usize(..LANES))
            {
                return Some(Spot::new(id, Slot::new(index, lane)));
            }
        }
        let (id, rank) = match among {
            Among::All => locate(self.segments.iter().map(Segment::len), rank)?,
            Among::Volatile => {
                let id = self.volatile_segment(rng);
                (id, rng.choice(0..self.segments[id].volatile.into())?)
            }
        };
        Some(Spot::new(id, self.segments[id].slots(among).nth(rank)?))
    }

    /// The keys of a random bucket, whose cache misses overlap. Empty only if there is no such key.
    pub fn sample(&self, among: Among, rng: &mut Rng) -> impl Iterator<Item = Entry<'_>> + use<'_> {
        let (mut id, mut index) = self.random_bucket(rng);
        if among.lanes(&self.segments[id].buckets[index]).is_empty()
            && let Some(spot) = self.random(among, rng)
        {
            (id, index) = (spot.segment(), spot.slot().bucket());
        }
        let bucket = &self.segments[id].buckets[index];
        bucket.prefetch_entries(among.lanes(bucket));
        among.lanes(bucket).map(|lane| bucket.entry(lane))
    }

    fn random_bucket(&self, rng: &mut Rng) -> (usize, usize) {
        (rng.usize(..self.segments.len()), rng.usize(..BUCKETS))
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
