//! One database's keys: an extendible hash table and the slab that its entries live in.

mod bounds;
mod bucket;
mod compact;
mod directory;
mod fields;
mod hash;
mod memory;
mod segment;
mod snapshot;
mod walk;

use bounds::BoundTree;
use bucket::Bucket;
use directory::Directory;
use fields::FieldSchedule;
pub use hash::{KeyHash, KeyHasher};
pub use memory::Memory;
pub use segment::Scope;
use segment::{MAX_LEN, Segment, Slot};
use snapshot::SnapshotProgress;
pub use walk::locate;

use crate::entry::{Entry, Payload, Record, ValueMut};
use crate::slab::Slab;
use crate::{DbIndex, Deadline, Object, Usage};

/// Where an entry is in a table, until the next insertion or removal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spot(u64);

impl Spot {
    /// Enough for every segment that a directory can name, and a slot in it.
    pub(crate) const BITS: u32 = hash::POSITION_BITS + Slot::BITS;

    #[inline]
    fn new(segment: usize, slot: Slot) -> Spot {
        Spot((segment as u64) << Slot::BITS | slot.bits())
    }

    #[inline]
    pub(crate) fn from_bits(bits: u64) -> Spot {
        Spot(bits % (1 << Spot::BITS))
    }

    #[inline]
    pub(crate) fn bits(self) -> u64 {
        self.0
    }

    #[inline]
    fn segment(self) -> usize {
        (self.0 >> Slot::BITS) as usize
    }

    #[inline]
    fn slot(self) -> Slot {
        Slot::from_bits(self.0)
    }
}

pub struct Table {
    pub db: DbIndex,
    pub fields: FieldSchedule,
    hasher: KeyHasher,
    directory: Directory,
    segments: Vec<Segment>,
    bounds: BoundTree,
    slab: Slab,
    len: usize,
    /// How many keys have deadlines.
    volatile: usize,
    deadline_sum: i128,
    /// Whether any entry has ever owned memory outside the slab.
    owns_heap: bool,
    snapshot: SnapshotProgress,
}

impl Table {
    pub fn new(db: DbIndex, hasher: KeyHasher) -> Table {
        let mut slab = Slab::new();
        Table {
            db,
            fields: FieldSchedule::default(),
            hasher,
            directory: Directory::new(),
            segments: vec![Segment::new(&mut slab, 0, 0)],
            bounds: BoundTree::new(),
            slab,
            len: 0,
            volatile: 0,
            deadline_sum: 0,
            owns_heap: false,
            snapshot: SnapshotProgress::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn deadlines(&self) -> usize {
        self.volatile
    }

    pub fn count(&self, scope: Scope) -> usize {
        match scope {
            Scope::All => self.len,
            Scope::Volatile => self.volatile,
        }
    }

    pub fn mean_deadline(&self) -> Option<Deadline> {
        self.deadline_sum.checked_div(self.volatile as i128).map(|mean| Deadline(mean as i64))
    }

    #[inline]
    pub fn prefetch_slot(&self, hash: KeyHash) {
        self.segments[self.directory.get(hash.position())].buckets[hash.home()].prefetch();
    }

    #[inline]
    pub fn prefetch_entry(&self, hash: KeyHash) -> Option<Spot> {
        self.search(hash, |bucket, lane| {
            bucket.prefetch_entry(lane);
            true
        })
    }

    #[inline(always)]
    pub fn confirm(&self, spot: Spot, key: &[u8]) -> Option<Entry<'_>> {
        let segment = self.segments.get(spot.segment())?;
        let (bucket, lane) = (&segment.buckets[spot.slot().bucket()], spot.slot().lane());
        bucket.is_occupied(lane).then(|| bucket.entry(lane)).filter(|it| same_bytes(it.key(), key))
    }

    #[inline(always)]
    pub fn find(&self, hash: KeyHash, key: &[u8]) -> Option<Spot> {
        self.search(hash, |bucket, lane| same_bytes(bucket.entry(lane).key(), key))
    }

    /// Some key with exactly this hash.
    pub fn find_by_hash(&self, hash: KeyHash) -> Option<Spot> {
        self.search(hash, |bucket, lane| self.hasher.hash(bucket.entry(lane).key()) == hash)
    }

    #[inline(always)]
    pub fn entry(&self, spot: Spot) -> Entry<'_> {
        self.segments[spot.segment()].entry(spot.slot())
    }

    #[inline]
    pub fn value_mut(&mut self, spot: Spot) -> ValueMut<'_> {
        self.segments[spot.segment()].buckets[spot.slot().bucket()].value_mut(spot.slot().lane())
    }

    #[inline]
    pub fn insert(
        &mut self,
        key: &[u8],
        value: Payload,
        deadline: Option<Deadline>,
        usage: Usage,
    ) -> Spot {
        let hash = self.hasher.hash(key);
        debug_assert!(self.find(hash, key).is_none(), "the key is already there");
        while self.segments[self.directory.get(hash.position())].len() >= MAX_LEN {
            self.split(self.directory.get(hash.position()));
        }
        let mut record = Record::new(&mut self.slab, key, value, deadline);
        record.set_usage(usage);
        record.set_epoch(self.snapshot.epoch);
        self.owns_heap |= record.entry().owns_heap();
        self.len += 1;
        self.assign_slot(hash, record)
    }

    #[inline]
    pub fn replace(&mut self, spot: Spot, value: Payload, new: Option<Deadline>) -> Option<Object> {
        self.owns_heap |= matches!(value, Payload::Object(_));
        let old = self.entry(spot).deadline();
        let displaced = self.update(spot, |record, slab| record.replace(slab, value, new));
        self.note_deadline(spot, old, new);
        displaced
    }

    pub fn set_deadline(&mut self, spot: Spot, new: Option<Deadline>) {
        let old = self.entry(spot).deadline();
        self.update(spot, |record, slab| record.set_deadline(slab, new));
        self.note_deadline(spot, old, new);
    }

    #[inline(always)]
    pub fn change_usage(&mut self, spot: Spot, change: impl FnOnce(Usage) -> Usage) {
        let bucket = &mut self.segments[spot.segment()].buckets[spot.slot().bucket()];
        bucket.change_usage(spot.slot().lane(), change);
    }

    /// Pads an inline string with zeros to `len` bytes.
    pub fn extend(&mut self, spot: Spot, len: usize) {
        self.update(spot, |record, slab| record.extend(slab, len));
    }

    pub fn mark_edited(&mut self, spot: Spot) {
        self.update(spot, |record, _| record.mark_edited());
    }

    pub fn remove(&mut self, spot: Spot) -> Option<Object> {
        self.note_deadline(spot, self.entry(spot).deadline(), None);
        let record = self.segments[spot.segment()].remove(spot.slot(), &self.hasher);
        self.len -= 1;
        self.shrink(spot.segment());
        record.free(&mut self.slab)
    }

    #[inline(always)]
    fn search(&self, hash: KeyHash, accept: impl Fn(&Bucket, usize) -> bool) -> Option<Spot> {
        let id = self.directory.get(hash.position());
        self.segments[id].find(hash, accept).map(|slot| Spot::new(id, slot))
    }

    #[inline]
    fn update<R>(&mut self, spot: Spot, change: impl FnOnce(&mut Record, &mut Slab) -> R) -> R {
        let bucket = &mut self.segments[spot.segment()].buckets[spot.slot().bucket()];
        bucket.update(spot.slot().lane(), |record| change(record, &mut self.slab))
    }

    /// Puts a record into a slot of its segment, which must have room.
    #[inline]
    fn assign_slot(&mut self, hash: KeyHash, record: Record) -> Spot {
        let (id, deadline) = (self.directory.get(hash.position()), record.entry().deadline());
        let spot = Spot::new(id, self.segments[id].insert(hash, record));
        self.note_deadline(spot, None, deadline);
        spot
    }
}

/// Most keys are compared as two overlapping words, which is quicker than a call of `memcmp`.
#[inline(always)]
fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    fn ends_match<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
    }
    match a.len() {
        len if len != b.len() => false,
        8..16 => ends_match::<8>(a, b),
        16..=32 => ends_match::<16>(a, b),
        _ => a == b,
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        if self.owns_heap {
            for segment in &mut self.segments {
                segment.drain(|record| drop(record.drop_contents()));
            }
        }
    }
}
