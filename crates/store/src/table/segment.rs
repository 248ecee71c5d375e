//! A small hash table, probed linearly a bucket at a time.
//!
//! Every bucket from an entry's home bucket up to the one it is in is full. Removal keeps that true
//! by pulling entries back, so there are no tombstones and churn does not lengthen searches.

use std::ops::Range;

use super::bounds::{Bound, GROUPS};
use super::bucket::{BUCKETS, Bucket, Buckets, LANES, Lanes, MAX_DISTANCE};
use super::hash::{KeyHash, KeyHasher, POSITION_BITS};
use crate::entry::{Entry, Record};

pub const SLOTS: usize = BUCKETS * LANES;

/// The number of entries at which a segment of this many buckets is full. Past nine tenths,
/// searches lengthen sharply.
pub const fn max_len(buckets: usize) -> usize {
    buckets * LANES * 9 / 10
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(u32);

impl Slot {
    pub const BITS: u32 = SLOTS.next_power_of_two().ilog2();

    #[inline]
    pub fn from_bits(bits: u64) -> Slot {
        Slot(bits as u32 % (1 << Slot::BITS))
    }

    #[inline]
    pub fn bits(self) -> u64 {
        self.0.into()
    }

    #[inline]
    pub fn new(bucket: usize, lane: usize) -> Slot {
        Slot((bucket * LANES + lane) as u32)
    }

    #[inline]
    pub fn bucket(self) -> usize {
        self.0 as usize / LANES
    }

    #[inline]
    pub fn lane(self) -> usize {
        self.0 as usize % LANES
    }
}

/// Which keys to count or choose from: all, or those with a deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    All,
    Volatile,
}

impl Scope {
    #[inline]
    pub(super) fn lanes(self, bucket: &Bucket) -> Lanes {
        match self {
            Scope::All => bucket.occupied(),
            Scope::Volatile => bucket.volatile(),
        }
    }
}

pub struct Segment {
    pub buckets: Buckets,
    /// For each group of buckets, a lower bound on its deadlines.
    pub bounds: Option<Box<[Bound; GROUPS]>>,
    start: u32,
    /// How many leading bits of their positions its keys share.
    pub depth: u32,
    len: u16,
    pub volatile: u16,
}

impl Segment {
    pub fn new(buckets: Buckets, start: u64, depth: u32) -> Segment {
        Segment { buckets, bounds: None, start: start as u32, depth, len: 0, volatile: 0 }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len() >= max_len(self.buckets.len())
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    pub fn positions(&self) -> Range<u64> {
        let start = u64::from(self.start);
        start..start + (1 << (POSITION_BITS - self.depth))
    }

    #[inline]
    pub fn entry(&self, slot: Slot) -> Entry<'_> {
        self.buckets[slot.bucket()].entry(slot.lane())
    }

    /// The first slot with the tag of `hash` for which `accept` returns true.
    #[inline(always)]
    pub fn find(&self, hash: KeyHash, accept: impl Fn(&Bucket, usize) -> bool) -> Option<Slot> {
        let mut index = hash.home(self.buckets.len());
        loop {
            let bucket = &self.buckets[index];
            for lane in bucket.matching(hash.tag()) {
                if accept(bucket, lane) {
                    return Some(Slot::new(index, lane));
                }
            }
            if !bucket.vacant().is_empty() {
                return None;
            }
            index = self.after(index);
        }
    }

    #[inline]
    pub fn insert(&mut self, hash: KeyHash, record: Record) -> Slot {
        let (mut index, mut distance) = (hash.home(self.buckets.len()), 0);
        loop {
            if let Some(lane) = self.buckets[index].vacant().next() {
                self.buckets[index].put(lane, hash.tag(), record, distance);
                self.len += 1;
                return Slot::new(index, lane);
            }
            (index, distance) = (self.after(index), distance + 1);
        }
    }

    pub fn remove(&mut self, slot: Slot, hasher: &KeyHasher) -> Record {
        let mut was_full = self.buckets[slot.bucket()].vacant().is_empty();
        let (_, record) = self.buckets[slot.bucket()].take(slot.lane());
        self.len -= 1;
        let (mut hole, mut index, mut gap) = (slot, slot.bucket(), 0);
        while was_full {
            (index, gap) = (self.after(index), gap + 1);
            let bucket = &self.buckets[index];
            was_full = bucket.vacant().is_empty();
            let mut distances =
                bucket.occupied().map(|lane| (lane, self.distance(index, lane, hasher)));
            if let Some((lane, distance)) = distances.find(|&(_, distance)| distance >= gap) {
                let (tag, moved) = self.buckets[index].take(lane);
                if let Some(deadline) = moved.entry().deadline() {
                    self.lower_bound(hole, deadline.into());
                }
                self.buckets[hole.bucket()].put(hole.lane(), tag, moved, distance - gap);
                (hole, gap) = (Slot::new(index, lane), 0);
            }
        }
        record
    }

    /// Visits the entries whose home in a full-sized segment is the bucket `home`.
    pub fn visit_home(&self, home: usize, hasher: &KeyHasher, mut visit: impl FnMut(Entry<'_>)) {
        let buckets = self.buckets.len();
        if buckets == BUCKETS {
            return self.visit_own_home(home, hasher, visit);
        }
        for own_home in home * buckets / BUCKETS..((home + 1) * buckets).div_ceil(BUCKETS) {
            self.visit_own_home(own_home, hasher, |entry| {
                if hasher.hash(entry.key()).home(BUCKETS) == home {
                    visit(entry);
                }
            });
        }
    }

    fn visit_own_home(&self, home: usize, hasher: &KeyHasher, mut visit: impl FnMut(Entry<'_>)) {
        let mut index = home;
        for distance in 0.. {
            let bucket = &self.buckets[index];
            bucket.prefetch_entries(bucket.occupied());
            for lane in bucket.occupied() {
                if self.distance(index, lane, hasher) == distance {
                    visit(bucket.entry(lane));
                }
            }
            if !bucket.vacant().is_empty() {
                return;
            }
            index = self.after(index);
        }
    }

    pub fn slots(&self, scope: Scope) -> impl Iterator<Item = Slot> {
        self.buckets.iter().enumerate().flat_map(move |(index, bucket)| {
            scope.lanes(bucket).map(move |lane| Slot::new(index, lane))
        })
    }

    /// For a walk that has reached bucket `index`, fetches the entries that it will need soon.
    #[inline]
    pub fn prefetch_ahead(&self, index: usize) {
        if let Some(bucket) = self.buckets.get(index + 2) {
            bucket.prefetch_entries(bucket.occupied());
        }
    }

    pub fn drain(&mut self, mut receive: impl FnMut(Record)) {
        for index in 0..self.buckets.len() {
            self.prefetch_ahead(index);
            let bucket = &mut self.buckets[index];
            bucket.occupied().for_each(|lane| receive(bucket.take(lane).1));
        }
        (self.len, self.volatile, self.bounds) = (0, 0, None);
    }

    #[inline]
    fn distance(&self, index: usize, lane: usize, hasher: &KeyHasher) -> usize {
        let bucket = &self.buckets[index];
        match bucket.distance(lane) {
            MAX_DISTANCE => {
                let buckets = self.buckets.len();
                (index + buckets - hasher.hash(bucket.entry(lane).key()).home(buckets)) % buckets
            }
            near => near,
        }
    }

    #[inline]
    fn after(&self, index: usize) -> usize {
        if index + 1 == self.buckets.len() { 0 } else { index + 1 }
    }
}
