//! Ownership of an entry's block: making, changing and freeing it.

use std::ptr::NonNull;
use std::slice;

use super::header::{BOXED_KEY, EDITED, EPOCH, HAS_DEADLINE, Header, KEY_BYTES};
use super::header::{OBJECT, USAGE, VALUE_BYTES};
use super::{Entry, Epoch, MAX_INLINE_BYTES, Payload, ValueMut};
use crate::shared::SharedVec;
use crate::slab::{Allocator, MAX_BLOCK_BYTES};
use crate::{Deadline, Object, Usage};

const _: () = {
    let before_value = size_of::<Header>() + size_of::<Deadline>() + KEY_BYTES.max();
    assert!(before_value + MAX_INLINE_BYTES <= MAX_BLOCK_BYTES);
    assert!(size_of::<Object>() <= MAX_INLINE_BYTES && align_of::<Object>() == 1);
};

/// The one owner of an entry. A table has one allocator and never gives its records away, so
/// every `allocator` argument below is the one that the record came from, and outlives it.
pub struct Record(NonNull<u8>);

impl Record {
    #[inline]
    pub fn new(
        allocator: &mut Allocator,
        key: &[u8],
        value: Payload,
        deadline: Option<Deadline>,
    ) -> Record {
        let is_boxed = key.len() > KEY_BYTES.max();
        let key_bytes = if is_boxed { size_of::<SharedVec<u8>>() } else { key.len() };
        let header = Header::default().with(BOXED_KEY, is_boxed).with(KEY_BYTES, key_bytes);
        let header = header_for(header, &value, deadline);
        let mut record = Record(allocator.allocate(header.class()));
        record.set_header(header);
        // SAFETY: the block has room for all that the header describes, and a box needs no alignment.
        unsafe {
            let target = record.0.add(header.key_offset());
            if is_boxed {
                target.cast().write(SharedVec::from(key));
            } else {
                target.as_ptr().copy_from_nonoverlapping(key.as_ptr(), key.len());
            }
            record.write_value(value);
        }
        record.write_deadline(deadline);
        record
    }

    /// # Safety
    /// `block` came from [`Record::block`], and the caller takes the place of that record.
    #[inline]
    pub unsafe fn from_block(block: NonNull<u8>) -> Record {
        Record(block)
    }

    #[inline]
    pub fn block(&self) -> NonNull<u8> {
        self.0
    }

    #[inline]
    pub fn entry(&self) -> Entry<'_> {
        // SAFETY: the entry borrows the record.
        unsafe { Entry::at(self.0) }
    }

    /// # Safety
    /// Nothing else uses the record during `'a`.
    #[inline]
    pub unsafe fn value_mut<'a>(self) -> ValueMut<'a> {
        let header = self.header();
        // SAFETY: the header says where the value is and in what form.
        unsafe {
            let value = self.0.add(header.value_offset());
            if header.is(OBJECT) {
                ValueMut::Object(value.cast().as_mut())
            } else {
                ValueMut::Inline(slice::from_raw_parts_mut(value.as_ptr(), header.get(VALUE_BYTES)))
            }
        }
    }

    /// The block of a key that is boxed, for compaction to move.
    #[inline]
    pub fn long_key_mut(&mut self) -> Option<&mut SharedVec<u8>> {
        let header = self.header();
        // SAFETY: the flag says that a box is there, and the record is borrowed.
        header.is(BOXED_KEY).then(|| unsafe { self.0.add(header.key_offset()).cast().as_mut() })
    }

    #[inline]
    pub fn set_usage(&mut self, usage: Usage) {
        self.set_header(self.header().with(USAGE, usage.bits()));
    }

    #[inline]
    pub fn set_epoch(&mut self, epoch: Epoch) {
        self.set_header(self.header().with(EPOCH, epoch.0));
    }

    pub fn mark_edited(&mut self) {
        self.set_header(self.header().with(EDITED, true));
    }

    /// Returns the old value if it was an object.
    #[inline]
    pub fn replace(
        &mut self,
        allocator: &mut Allocator,
        value: Payload,
        deadline: Option<Deadline>,
    ) -> Option<Object> {
        let old = self.header();
        let new = header_for(old, &value, deadline);
        // SAFETY: the old value is read once, and the new one fills the room made for it.
        let displaced = unsafe {
            let displaced = self.read_object();
            if new != old {
                self.reshape(allocator, new, old.get(KEY_BYTES));
            }
            self.write_value(value);
            displaced
        };
        self.write_deadline(deadline);
        displaced
    }

    pub fn set_deadline(&mut self, allocator: &mut Allocator, deadline: Option<Deadline>) {
        let old = self.header();
        let new = old.with(HAS_DEADLINE, deadline.is_some());
        if new != old {
            // SAFETY: the key and value move together by eight bytes, which keeps their alignment.
            unsafe { self.reshape(allocator, new, old.size() - old.key_offset()) };
        }
        self.write_deadline(deadline);
    }

    /// Pads an inline string with zeros to `len` bytes.
    pub fn extend(&mut self, allocator: &mut Allocator, len: usize) {
        let (old, deadline) = (self.header(), self.entry().deadline());
        assert!(!old.is(OBJECT) && (old.get(VALUE_BYTES)..=MAX_INLINE_BYTES).contains(&len));
        let new = old.with(VALUE_BYTES, len);
        // SAFETY: the key and old string are kept, and the rest of the new string is filled.
        unsafe {
            self.reshape(allocator, new, old.size() - old.key_offset());
            self.0.add(old.size()).write_bytes(0, new.size() - old.size());
        }
        self.write_deadline(deadline);
    }

    /// Whether the entry keeps a sparse page of a pool alive.
    pub fn should_move(&self, allocator: &Allocator) -> bool {
        // SAFETY: the block is of the header's class.
        unsafe { allocator.should_move(self.0, self.header().class()) }
    }

    /// Moves the entry to a new block from `allocator`. `source` is the allocator that the table
    /// had before, if it is changing them.
    pub fn relocate(&mut self, allocator: &mut Allocator, source: Option<&mut Allocator>) {
        let header = self.header();
        // SAFETY: the header describes the block, and the old one is forgotten.
        self.0 = unsafe { allocator.relocate(source, self.0, header.class(), header.size()) };
    }

    /// Returns the value if it is an object.
    #[inline]
    pub fn free(self, allocator: &mut Allocator) -> Option<Object> {
        let header = self.header();
        // SAFETY: the record is consumed, so the key, the value and the block are each taken once.
        unsafe {
            if header.is(BOXED_KEY) {
                self.0.add(header.key_offset()).cast::<SharedVec<u8>>().drop_in_place();
            }
            let object = self.read_object();
            allocator.free(self.0, header.class());
            object
        }
    }

    #[inline]
    fn header(&self) -> Header {
        self.entry().header
    }

    #[inline]
    fn set_header(&mut self, header: Header) {
        // SAFETY: every block has room for a header.
        unsafe { self.0.cast().write(header) }
    }

    /// The header must already say whether there is a deadline.
    #[inline]
    fn write_deadline(&mut self, deadline: Option<Deadline>) {
        if let Some(deadline) = deadline {
            debug_assert!(self.header().is(HAS_DEADLINE));
            // SAFETY: the header reserves the word after it.
            unsafe { self.0.add(size_of::<Header>()).cast().write(deadline) }
        }
    }

    /// # Safety
    /// The value must be overwritten or forgotten afterwards.
    #[inline]
    unsafe fn read_object(&self) -> Option<Object> {
        let header = self.header();
        // SAFETY: the flag says that an object is there.
        header.is(OBJECT).then(|| unsafe { self.0.add(header.value_offset()).cast().read() })
    }

    /// # Safety
    /// The header must have been made for `value`.
    #[inline]
    unsafe fn write_value(&mut self, value: Payload) {
        // SAFETY: the header reserves the room, and an object needs no alignment.
        unsafe {
            let target = self.0.add(self.header().value_offset());
            match value {
                Payload::Inline(bytes) => {
                    target.as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
                }
                Payload::Object(object) => target.cast().write(object),
            }
        }
    }

    /// Changes to the layout of `new`, keeping `kept` bytes from the start of the key.
    ///
    /// # Safety
    /// Both layouts must hold that many, and the caller must write whatever else `new` describes.
    unsafe fn reshape(&mut self, allocator: &mut Allocator, new: Header, kept: usize) {
        let old = self.header();
        let block =
            if new.class() == old.class() { self.0 } else { allocator.allocate(new.class()) };
        // SAFETY: both ranges are in bounds, and may overlap. An old block is forgotten.
        unsafe {
            block.add(new.key_offset()).copy_from(self.0.add(old.key_offset()), kept);
            if block != self.0 {
                allocator.free(self.0, old.class());
            }
        }
        self.0 = block;
        self.set_header(new);
    }
}

#[inline]
fn header_for(header: Header, value: &Payload, deadline: Option<Deadline>) -> Header {
    let header = header.with(HAS_DEADLINE, deadline.is_some()).with(EDITED, false);
    match value {
        Payload::Inline(bytes) => header.with(OBJECT, false).with(VALUE_BYTES, bytes.len()),
        Payload::Object(_) => header.with(OBJECT, true).with(VALUE_BYTES, size_of::<Object>()),
    }
}
