//! One cache line of slots, and the slab block that holds a segment's buckets.
#![allow(unsafe_code)]

use std::num::NonZero;
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::slice;

use crate::Usage;
use crate::entry::{Entry, Record, ValueMut};
use crate::slab::{Allocator, BLOCK_ALIGN, CACHE_LINE_BYTES, Class, MAX_SEGMENT_LINES};

pub const LANES: usize = 8;

/// The buckets of a full-sized segment.
pub const BUCKETS: usize = MAX_SEGMENT_LINES;
const _: () = assert!(size_of::<Bucket>() == CACHE_LINE_BYTES);

/// The greatest distance from a key's home bucket that a slot can record. A greater one has to be
/// worked out from the key's hash.
pub const MAX_DISTANCE: usize = 3;

// Blocks are aligned, which leaves the low bits of an address free for flags.
const DISTANCE_BITS: u32 = MAX_DISTANCE as u32;
const VOLATILE_BIT: u32 = 4;
const SPARE_BITS: u32 = BLOCK_ALIGN as u32 - 1;

/// Sixteen bits of a key's hash.
pub type Tag = NonZero<u16>;

/// A set of lanes, which are the positions of a bucket's eight slots.
#[derive(Clone, Copy)]
pub struct Lanes(u8);

impl Lanes {
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl Iterator for Lanes {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let lane = NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(lane as usize)
    }
}

/// Eight slots of a tag and a 48-bit address, laid out so that one instruction compares all tags.
/// A lane whose tag is not zero owns a [`Record`].
#[repr(C, align(64))]
pub struct Bucket {
    tags: [u16; LANES],
    high: [u16; LANES],
    low: [u32; LANES],
}

impl Bucket {
    #[inline]
    pub fn matching(&self, tag: Tag) -> Lanes {
        lanes_equal_to(&self.tags, tag.get())
    }

    #[inline]
    pub fn vacant(&self) -> Lanes {
        lanes_equal_to(&self.tags, 0)
    }

    #[inline]
    pub fn occupied(&self) -> Lanes {
        Lanes(!self.vacant().0)
    }

    #[inline]
    pub fn is_occupied(&self, lane: usize) -> bool {
        self.tags[lane] != 0
    }

    /// The lanes whose entries have deadlines.
    #[inline]
    pub fn volatile(&self) -> Lanes {
        let bit = |lane: usize| u8::from(self.low[lane] & VOLATILE_BIT != 0) << lane;
        Lanes((0..LANES).fold(0, |lanes, lane| lanes | bit(lane)))
    }

    /// How many buckets from its home the entry is, up to [`MAX_DISTANCE`].
    #[inline]
    pub fn distance(&self, lane: usize) -> usize {
        (self.low[lane] & DISTANCE_BITS) as usize
    }

    #[inline]
    pub fn entry(&self, lane: usize) -> Entry<'_> {
        // SAFETY: the lane owns the record, and the entry borrows the bucket.
        unsafe { Entry::at(self.block(lane)) }
    }

    #[inline]
    pub fn value_mut(&mut self, lane: usize) -> ValueMut<'_> {
        // SAFETY: the lane owns the record, and the value borrows the bucket exclusively.
        unsafe { Record::from_block(self.block(lane)).value_mut() }
    }

    /// Leaves the entry's cache line clean if nothing changes.
    #[inline(always)]
    pub fn set_usage(&mut self, lane: usize, usage: Usage) {
        // SAFETY: the lane owns the record, which stays where it is.
        let mut record = unsafe { Record::from_block(self.block(lane)) };
        if record.entry().usage() != usage {
            record.set_usage(usage);
        }
    }

    /// Lends a record to `change`, which may move it.
    #[inline]
    pub fn update<R>(&mut self, lane: usize, change: impl FnOnce(&mut Record) -> R) -> R {
        // SAFETY: the lane is not read while `change` has its record.
        let mut record = unsafe { Record::from_block(self.block(lane)) };
        let result = change(&mut record);
        let low = low_word(&record, self.distance(lane));
        // Most changes leave the slot as it was, and then its line need not be written back.
        if (self.low[lane], self.high[lane]) != (low, high_word(&record)) {
            (self.low[lane], self.high[lane]) = (low, high_word(&record));
        }
        result
    }

    #[inline]
    pub fn put(&mut self, lane: usize, tag: Tag, record: Record, distance: usize) {
        self.tags[lane] = tag.get();
        self.high[lane] = high_word(&record);
        self.low[lane] = low_word(&record, distance.min(MAX_DISTANCE));
    }

    #[inline]
    pub fn take(&mut self, lane: usize) -> (Tag, Record) {
        let (tag, block) =
            (Tag::new(self.tags[lane]).expect("a stale reference"), self.block(lane));
        (self.tags[lane], self.high[lane], self.low[lane]) = (0, 0, 0);
        // SAFETY: the lane has given the record up.
        (tag, unsafe { Record::from_block(block) })
    }

    #[inline]
    pub fn prefetch(&self) {
        prefetch(ptr::from_ref(self).cast());
    }

    /// Fetches the first 56 bytes of an entry, which mostly straddle two lines.
    #[inline]
    pub fn prefetch_entry(&self, lane: usize) {
        let start = self.block(lane).as_ptr();
        prefetch(start);
        prefetch(start.wrapping_add(56 - BLOCK_ALIGN));
    }

    #[inline]
    pub fn prefetch_entries(&self, lanes: Lanes) {
        lanes.for_each(|lane| self.prefetch_entry(lane));
    }

    #[inline]
    pub fn prefetch_headers(&self, lanes: Lanes) {
        lanes.for_each(|lane| prefetch(self.block(lane).as_ptr()));
    }

    #[inline]
    pub fn block(&self, lane: usize) -> NonNull<u8> {
        let address = usize::from(self.high[lane]) << 32 | (self.low[lane] & !SPARE_BITS) as usize;
        NonNull::with_exposed_provenance(NonZero::new(address).expect("a stale reference"))
    }
}

#[inline]
fn high_word(record: &Record) -> u16 {
    (record.block().addr().get() >> 32) as u16
}

#[inline]
fn low_word(record: &Record, distance: usize) -> u32 {
    let volatile = if record.entry().deadline().is_some() { VOLATILE_BIT } else { 0 };
    record.block().addr().get() as u32 | volatile | distance as u32
}

#[inline]
fn lanes_equal_to(tags: &[u16; LANES], tag: u16) -> Lanes {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE2, and the load covers exactly the array.
    unsafe {
        use std::arch::x86_64::*;
        let tags = _mm_loadu_si128(tags.as_ptr().cast());
        let equal = _mm_cmpeq_epi16(tags, _mm_set1_epi16(tag.cast_signed()));
        Lanes(_mm_movemask_epi8(_mm_packs_epi16(equal, equal)) as u8)
    }
    #[cfg(not(target_arch = "x86_64"))]
    Lanes((0..LANES).fold(0, |lanes, lane| lanes | u8::from(tags[lane] == tag) << lane))
}

#[inline]
fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch cannot fault, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch cannot fault, whatever the address.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly));
    }
}

/// The buckets of one segment. Like a [`Record`], it stays inside the table whose allocator it is
/// from.
#[repr(C, packed(4))]
pub struct Buckets {
    first: NonNull<Bucket>,
    len: u32,
}

// SAFETY: this is the only owner of its block and of the records in it, whose objects are `Send`.
unsafe impl Send for Buckets where crate::Object: Send {}

impl Buckets {
    /// `len` is one less than a power of two.
    pub fn new(allocator: &mut Allocator, len: usize) -> Buckets {
        let first = allocator.allocate(Class::of_segment(len)).cast();
        // SAFETY: the class has the size and alignment of the buckets, and zeros are vacant lanes.
        unsafe { first.write_bytes(0, len) };
        Buckets { first, len: len as u32 }
    }

    pub fn block(&self) -> NonNull<u8> {
        self.first.cast()
    }

    /// See [`Record::should_move`].
    pub fn should_move(&self, allocator: &Allocator) -> bool {
        // SAFETY: the block is of that class.
        unsafe { allocator.should_move(self.block(), Class::of_segment(self.len())) }
    }

    /// See [`Record::relocate`].
    pub fn relocate(&mut self, allocator: &mut Allocator, source: Option<&mut Allocator>) {
        let class = Class::of_segment(self.len());
        // SAFETY: the block is of that class, and the old one is forgotten.
        self.first =
            unsafe { allocator.relocate(source, self.block(), class, class.bytes()) }.cast();
    }

    /// The buckets should be empty, as their records would leak.
    pub fn free(self, allocator: &mut Allocator) {
        // SAFETY: the block's only owner is consumed.
        unsafe { allocator.free(self.block(), Class::of_segment(self.len())) }
    }
}

impl Deref for Buckets {
    type Target = [Bucket];

    #[inline]
    fn deref(&self) -> &[Bucket] {
        // SAFETY: the block is initialised and ours.
        unsafe { slice::from_raw_parts(self.first.as_ptr(), self.len as usize) }
    }
}

impl DerefMut for Buckets {
    #[inline]
    fn deref_mut(&mut self) -> &mut [Bucket] {
        // SAFETY: the block is initialised and ours.
        unsafe { slice::from_raw_parts_mut(self.first.as_ptr(), self.len as usize) }
    }
}
