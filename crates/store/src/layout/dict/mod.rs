//! The form of a large hash or set, and a sorted set's index: a hash table of packed buckets.
//!
//! It grows by linear hashing. The low bits of a name's hash choose its bucket, and the buckets
//! split in turn, one for every half a kilobyte that is added. Nothing is ever rehashed whole.

mod builder;
#[cfg(test)]
mod tests;

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use ahash::RandomState;
use fastrand::Rng;

pub use builder::DictBuilder;

use super::{Counted, Record, Records, RecordsBuilder};
use crate::Item;
use crate::shared::{SharedVec, Walk};

type Bucket = Records<true>;

/// The buckets are listed in pages, so that a change to a shared table copies little.
const PAGE_BUCKETS: usize = 256;

/// A bucket splits when the average one is heavier than this, and two merge at half of it. A bucket
/// then takes about 30 bytes of its own, and an insertion moves a few hundred.
const MAX_AVERAGE_WEIGHT: usize = 512;

/// A record weighs its bytes in the bucket and this much more, which bounds how many share one.
const RECORD_WEIGHT: usize = 8;
const LONG_RECORD_WEIGHT: usize = 48;

/// Clients cannot aim at one bucket, since they do not know the seed.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

/// Records with distinct names, which are their first items.
#[derive(Clone, Debug)]
pub struct Dict {
    pages: SharedVec<SharedVec<Bucket>>,
    buckets: usize,
    len: usize,
    weight: usize,
    long_bytes: usize,
    /// No bucket has ever had more records.
    widest: usize,
}

/// Where a record is or belongs, until the table next changes.
#[derive(Clone, Copy)]
pub struct Slot {
    pub hash: u64,
    bucket: usize,
    index: Option<usize>,
}

impl Default for Dict {
    fn default() -> Self {
        let pages = SharedVec::from(&[SharedVec::from(&[Bucket::default()][..])][..]);
        Dict { pages, buckets: 1, len: 0, weight: 0, long_bytes: 0, widest: 0 }
    }
}

impl Dict {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// A record's weight is about its share of a bucket's block.
    pub fn heap_bytes(&self) -> usize {
        size_of::<Dict>() + self.weight + self.long_bytes
    }

    /// What a [`Slot`] has for this name.
    pub fn hash(name: Item) -> u64 {
        hash(name)
    }

    /// The record of this name if there is one, and its slot.
    #[inline]
    pub fn find(&self, name: Item) -> (Option<Record<'_>>, Slot) {
        let hash = hash(name);
        let slot = Slot { hash, bucket: self.bucket_of(hash), index: None };
        let bucket = self.bucket(slot.bucket);
        for index in memchr::memchr_iter(tag(hash), bucket.tags()) {
            let record = bucket.get(index);
            if record.items().item() == name {
                return (Some(record), Slot { index: Some(index), ..slot });
            }
        }
        (None, slot)
    }

    /// The records whose names may have a hash with these low bits.
    pub fn near(&self, hash: u32) -> impl Iterator<Item = Record<'_>> {
        self.bucket(self.bucket_of(hash.into())).iter()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Record<'_>> + Clone {
        Counted::new(
            self.pages.iter().flat_map(|page| page.iter()).flat_map(Bucket::iter),
            self.len,
        )
    }

    /// Every record is equally likely. There must be one.
    pub fn pick(&self, rng: &mut Rng) -> Record<'_> {
        assert!(self.len > 0);
        loop {
            let (bucket, index) =
                (self.bucket(rng.usize(..self.buckets)), rng.usize(..self.widest));
            if index < bucket.len() {
                return bucket.get(index);
            }
        }
    }

    /// Visits about `count` records and returns the next cursor. A scan starts and ends at zero, and
    /// sees every record that is there throughout.
    ///
    /// The cursor is a hash that is counted up from its highest bit. A bucket's hashes are
    /// consecutive in that order, however the table splits and merges.
    pub fn scan<'a>(
        &'a self,
        mut cursor: u64,
        count: usize,
        mut visit: impl FnMut(Record<'a>),
    ) -> u64 {
        let mut visited = 0;
        loop {
            let (index, mask) = (self.bucket_of(cursor), self.mask());
            let is_split = index | (mask - mask / 2) < self.buckets;
            let mask = if is_split { mask } else { mask / 2 } as u64;
            self.bucket(index).iter().for_each(&mut visit);
            visited += self.bucket(index).len().max(1);
            cursor = (cursor | !mask).reverse_bits().wrapping_add(1).reverse_bits();
            if cursor == 0 || visited >= count {
                return cursor;
            }
        }
    }

    /// Stores a record of the name that `slot` was found for, in place of any that is there.
    #[inline]
    pub fn put(&mut self, slot: Slot, record: Record) {
        self.uncount(slot);
        self.len += 1;
        self.weight += weight(record);
        self.long_bytes += record.long_bytes();
        let bucket = self.bucket_mut(slot.bucket);
        match slot.index {
            Some(index) => bucket.replace(index, record),
            None => bucket.insert(bucket.len(), tag(slot.hash), record),
        }
        self.widest = bucket.len().max(self.widest);
        self.rebalance();
    }

    /// Removes the record at `slot`, if there is one.
    #[inline]
    pub fn remove(&mut self, slot: Slot) {
        if let Some(index) = slot.index {
            self.uncount(slot);
            self.bucket_mut(slot.bucket).remove(index..index + 1);
            self.rebalance();
        }
    }

    /// Removes the records that `goes`, in one pass that rewrites each bucket at most once.
    pub fn remove_all(&mut self, goes: impl Fn(Record) -> bool) {
        let mut kept = RecordsBuilder::default();
        for bucket in self.pages.make_mut().iter_mut().flat_map(SharedVec::make_mut) {
            kept.clear();
            for (tag, record) in bucket.tags().iter().zip(bucket.iter()) {
                if goes(record) {
                    self.len -= 1;
                    self.weight -= weight(record);
                    self.long_bytes -= record.long_bytes();
                } else {
                    kept.push(*tag, record);
                }
            }
            if kept.len() < bucket.len() {
                *bucket = kept.finish();
            }
        }
        self.rebalance();
    }

    pub fn compact(&mut self, walk: &mut Walk) {
        self.compact_with(walk, |record, walk| _ = walk.visit(record));
    }

    /// Leaves each long record to `compact_long`.
    pub fn compact_with(
        &mut self,
        walk: &mut Walk,
        mut compact_long: impl FnMut(&mut SharedVec<u8>, &mut Walk),
    ) {
        walk.part(self.buckets, |walk| {
            for (number, page) in walk.visit(&mut self.pages).iter_mut().enumerate() {
                walk.part(PAGE_BUCKETS.min(self.buckets - number * PAGE_BUCKETS), |walk| {
                    for bucket in walk.visit(page) {
                        walk.part(1, |walk| {
                            bucket.compact(walk).iter_mut().for_each(|it| compact_long(it, walk));
                        });
                    }
                });
            }
        });
    }

    #[inline]
    fn uncount(&mut self, slot: Slot) {
        if let Some(index) = slot.index {
            let old = self.bucket(slot.bucket).get(index);
            (self.weight, self.long_bytes) =
                (self.weight - weight(old), self.long_bytes - old.long_bytes());
            self.len -= 1;
        }
    }

    /// No one record weighs enough to call for two steps.
    #[inline]
    fn rebalance(&mut self) {
        if self.weight > self.buckets * MAX_AVERAGE_WEIGHT {
            self.split();
        } else {
            while self.buckets > 1 && self.weight <= (self.buckets - 1) * MAX_AVERAGE_WEIGHT / 2 {
                self.merge();
            }
        }
    }

    /// Adds a bucket, which takes the records of its other half whose hashes have one more bit set.
    #[cold]
    fn split(&mut self) {
        let bit = 1 << self.buckets.ilog2();
        let source = self.bucket_mut(self.buckets - bit);
        let mut halves = [(); 2].map(|()| RecordsBuilder::with_capacity(source.len()));
        for record in source.iter() {
            let hash = hash(record.items().item());
            halves[usize::from(hash as usize & bit != 0)].push(tag(hash), record);
        }
        let [lower, upper] = halves.map(|half| half.finish());
        *source = lower;
        if self.buckets.is_multiple_of(PAGE_BUCKETS) {
            self.pages.push(SharedVec::default());
        }
        self.pages.make_mut()[self.buckets / PAGE_BUCKETS].push(upper);
        self.buckets += 1;
    }

    /// Undoes the last split.
    #[cold]
    fn merge(&mut self) {
        self.buckets -= 1;
        let (page, index) = (self.buckets / PAGE_BUCKETS, self.buckets % PAGE_BUCKETS);
        let upper = self.pages.make_mut()[page].remove(index);
        if index == 0 {
            self.pages.remove(page);
        }
        let lower = self.bucket_mut(self.buckets - (1 << self.buckets.ilog2()));
        let mut both = RecordsBuilder::with_capacity(lower.len() + upper.len());
        for half in [&*lower, &upper] {
            half.tags().iter().zip(half.iter()).for_each(|(tag, record)| both.push(*tag, record));
        }
        *lower = both.finish();
        self.widest = lower.len().max(self.widest);
    }

    /// The bits of a hash that choose among the buckets that have been split.
    #[inline]
    fn mask(&self) -> usize {
        self.buckets.next_power_of_two() - 1
    }

    #[inline]
    fn bucket_of(&self, hash: u64) -> usize {
        let index = hash as usize & self.mask();
        if index < self.buckets { index } else { index & (self.mask() / 2) }
    }

    #[inline]
    fn bucket(&self, index: usize) -> &Bucket {
        &self.pages[index / PAGE_BUCKETS][index % PAGE_BUCKETS]
    }

    #[inline]
    fn bucket_mut(&mut self, index: usize) -> &mut Bucket {
        &mut self.pages.make_mut()[index / PAGE_BUCKETS].make_mut()[index % PAGE_BUCKETS]
    }
}

#[inline]
fn hash(name: Item) -> u64 {
    let mut hasher = HASHER.build_hasher();
    match name {
        Item::Text(text) => hasher.write(text),
        Item::Integer(value) => hasher.write_i64(value),
    }
    hasher.finish()
}

#[inline]
fn tag(hash: u64) -> u8 {
    (hash >> 56) as u8
}

#[inline]
fn weight(record: Record) -> usize {
    match record {
        Record::Short(bytes) => bytes.len() + RECORD_WEIGHT,
        Record::Long(_) => LONG_RECORD_WEIGHT,
    }
}
