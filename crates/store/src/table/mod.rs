//! One database's keys: an extendible hash table and the allocator of its entries.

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
use bucket::{Bucket, Buckets};
pub use compact::WalkPosition;
use directory::Directory;
use fields::FieldSchedule;
pub use hash::{KeyHash, KeyHasher};
pub use memory::Memory;
pub use segment::Scope;
use segment::{Segment, Slot};
use snapshot::SnapshotProgress;
pub use walk::locate;

use crate::entry::{Entry, Payload, Record, ValueMut};
use crate::slab::Allocator;
use crate::{DbIndex, Deadline, Object, Usage};

/// The segment and slot of an entry, valid until the next insertion or removal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlotRef(u64);

impl SlotRef {
    /// Enough for every segment that a directory can name, and a slot in it.
    pub(crate) const BITS: u32 = hash::POSITION_BITS + Slot::BITS;

    #[inline]
    fn new(segment: usize, slot: Slot) -> SlotRef {
        SlotRef((segment as u64) << Slot::BITS | slot.bits())
    }

    #[inline]
    pub(crate) fn from_bits(bits: u64) -> SlotRef {
        SlotRef(bits % (1 << SlotRef::BITS))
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
    allocator: Allocator,
    len: usize,
    /// How many keys have deadlines.
    volatile: usize,
    deadline_sum: i128,
    /// Whether any entry has ever owned memory outside its block.
    owns_heap: bool,
    snapshot: SnapshotProgress,
}

impl Table {
    pub fn new(db: DbIndex, hasher: KeyHasher) -> Table {
        let mut allocator = Allocator::pooled();
        Table {
            db,
            fields: FieldSchedule::default(),
            hasher,
            directory: Directory::new(),
            segments: vec![Segment::new(Buckets::new(&mut allocator, 1), 0, 0)],
            bounds: BoundTree::new(),
            allocator,
            len: 0,
            volatile: 0,
            deadline_sum: 0,
            owns_heap: false,
            snapshot: SnapshotProgress::default(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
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
        let buckets = &self.segments[self.directory.get(hash.position())].buckets;
        buckets[hash.home(buckets.len())].prefetch();
    }

    #[inline]
    pub fn prefetch_entry(&self, hash: KeyHash) -> Option<SlotRef> {
        self.search(hash, |bucket, lane| {
            bucket.prefetch_entry(lane);
            true
        })
    }

    #[inline(always)]
    pub fn confirm(&self, slot_ref: SlotRef, key: &[u8]) -> Option<Entry<'_>> {
        let segment = self.segments.get(slot_ref.segment())?;
        let (bucket, lane) =
            (segment.buckets.get(slot_ref.slot().bucket())?, slot_ref.slot().lane());
        bucket.is_occupied(lane).then(|| bucket.entry(lane)).filter(|it| same_bytes(it.key(), key))
    }

    #[inline(always)]
    pub fn find(&self, hash: KeyHash, key: &[u8]) -> Option<SlotRef> {
        self.search(hash, |bucket, lane| same_bytes(bucket.entry(lane).key(), key))
    }

    /// Some key with exactly this hash.
    pub fn find_by_hash(&self, hash: KeyHash) -> Option<SlotRef> {
        self.search(hash, |bucket, lane| self.hasher.hash(bucket.entry(lane).key()) == hash)
    }

    #[inline(always)]
    pub fn entry(&self, slot_ref: SlotRef) -> Entry<'_> {
        self.segments[slot_ref.segment()].entry(slot_ref.slot())
    }

    #[inline]
    pub fn value_mut(&mut self, slot_ref: SlotRef) -> ValueMut<'_> {
        self.segments[slot_ref.segment()].buckets[slot_ref.slot().bucket()]
            .value_mut(slot_ref.slot().lane())
    }

    #[inline]
    pub fn insert(
        &mut self,
        key: &[u8],
        value: Payload,
        deadline: Option<Deadline>,
        usage: Usage,
    ) -> SlotRef {
        let hash = self.hasher.hash(key);
        debug_assert!(self.find(hash, key).is_none(), "the key is already there");
        while self.segments[self.directory.get(hash.position())].is_full() {
            self.grow(self.directory.get(hash.position()));
        }
        self.leave_pools_if_large();
        let mut record = Record::new(&mut self.allocator, key, value, deadline);
        record.set_usage(usage);
        record.set_epoch(self.snapshot.epoch);
        self.owns_heap |= record.entry().owns_heap();
        self.len += 1;
        self.assign_slot(hash, record)
    }

    #[inline]
    pub fn replace(
        &mut self,
        slot_ref: SlotRef,
        value: Payload,
        new: Option<Deadline>,
    ) -> Option<Object> {
        self.owns_heap |= matches!(value, Payload::Object(_));
        self.leave_pools_if_large();
        let old = self.entry(slot_ref).deadline();
        let displaced =
            self.update(slot_ref, |record, allocator| record.replace(allocator, value, new));
        self.note_deadline(slot_ref, old, new);
        displaced
    }

    pub fn set_deadline(&mut self, slot_ref: SlotRef, new: Option<Deadline>) {
        let old = self.entry(slot_ref).deadline();
        self.update(slot_ref, |record, allocator| record.set_deadline(allocator, new));
        self.note_deadline(slot_ref, old, new);
    }

    #[inline(always)]
    pub fn set_usage(&mut self, slot_ref: SlotRef, usage: Usage) {
        let bucket = &mut self.segments[slot_ref.segment()].buckets[slot_ref.slot().bucket()];
        bucket.set_usage(slot_ref.slot().lane(), usage);
    }

    /// Pads an inline string with zeros to `len` bytes.
    pub fn extend(&mut self, slot_ref: SlotRef, len: usize) {
        self.leave_pools_if_large();
        self.update(slot_ref, |record, allocator| record.extend(allocator, len));
    }

    pub fn mark_edited(&mut self, slot_ref: SlotRef) {
        self.update(slot_ref, |record, _| record.mark_edited());
    }

    pub fn remove(&mut self, slot_ref: SlotRef) -> Option<Object> {
        self.note_deadline(slot_ref, self.entry(slot_ref).deadline(), None);
        let record = self.segments[slot_ref.segment()].remove(slot_ref.slot(), &self.hasher);
        self.len -= 1;
        self.shrink(slot_ref.segment());
        record.free(&mut self.allocator)
    }

    #[inline(always)]
    fn search(&self, hash: KeyHash, accept: impl Fn(&Bucket, usize) -> bool) -> Option<SlotRef> {
        let id = self.directory.get(hash.position());
        self.segments[id].find(hash, accept).map(|slot| SlotRef::new(id, slot))
    }

    #[inline]
    fn update<R>(
        &mut self,
        slot_ref: SlotRef,
        change: impl FnOnce(&mut Record, &mut Allocator) -> R,
    ) -> R {
        let bucket = &mut self.segments[slot_ref.segment()].buckets[slot_ref.slot().bucket()];
        bucket.update(slot_ref.slot().lane(), |record| change(record, &mut self.allocator))
    }

    /// Puts a record into a slot of its segment, which must have room.
    #[inline]
    fn assign_slot(&mut self, hash: KeyHash, record: Record) -> SlotRef {
        let (id, deadline) = (self.directory.get(hash.position()), record.entry().deadline());
        let slot_ref = SlotRef::new(id, self.segments[id].insert(hash, record));
        self.note_deadline(slot_ref, None, deadline);
        slot_ref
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
        if self.owns_heap || matches!(self.allocator, Allocator::Pooled { .. }) {
            for mut segment in self.segments.drain(..) {
                segment.drain(|record| drop(record.free(&mut self.allocator)));
                segment.buckets.free(&mut self.allocator);
            }
        }
    }
}
