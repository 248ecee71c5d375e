//! A key with its deadline and value, all in one slab block.
//!
//! ```text
//! | header: 8 | deadline: 0 or 8 | key, or a box of it | string, or an Object |
//! ```
#![allow(unsafe_code)]

mod header;
mod record;
mod value;

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::{fmt, slice};

use header::{BOXED_KEY, EDITED, EPOCH, HAS_DEADLINE, Header, KEY_BYTES};
use header::{OBJECT, USAGE, VALUE_BYTES};
pub use record::Record;
pub use value::{MAX_INLINE_BYTES, Payload, Value, ValueMut};

use crate::shared::SharedVec;
use crate::{Deadline, Kind, Usage};

/// The number of a table's snapshot. It wraps around.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Epoch(usize);

impl Epoch {
    pub fn next(self) -> Epoch {
        Epoch((self.0 + 1) & EPOCH.max())
    }
}

/// A borrowed key and all that is stored with it.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    block: NonNull<u8>,
    header: Header,
    borrow: PhantomData<&'a Record>,
}

impl<'a> Entry<'a> {
    /// # Safety
    /// `block` belongs to a [`Record`] that neither changes nor is freed during `'a`.
    #[inline]
    pub(crate) unsafe fn at(block: NonNull<u8>) -> Self {
        // SAFETY: a record starts with its header.
        Entry { block, header: unsafe { block.cast().read() }, borrow: PhantomData }
    }

    #[inline]
    pub fn key(self) -> &'a [u8] {
        // SAFETY: the header says where the key is and in what form.
        unsafe {
            let key = self.block.add(self.header.key_offset());
            if self.header.is(BOXED_KEY) {
                key.cast::<SharedVec<u8>>().as_ref()
            } else {
                slice::from_raw_parts(key.as_ptr(), self.header.get(KEY_BYTES))
            }
        }
    }

    #[inline]
    pub fn deadline(self) -> Option<Deadline> {
        // SAFETY: the flag says that a deadline follows the header.
        let read = || unsafe { self.block.add(size_of::<Header>()).cast().read() };
        self.header.is(HAS_DEADLINE).then(read)
    }

    #[inline]
    pub fn value(self) -> Value<'a> {
        // SAFETY: the header says where the value is and in what form.
        unsafe {
            let value = self.block.add(self.header.value_offset());
            if self.header.is(OBJECT) {
                Value::Object(value.cast().as_ref())
            } else {
                Value::Inline(slice::from_raw_parts(value.as_ptr(), self.header.get(VALUE_BYTES)))
            }
        }
    }

    #[inline]
    pub fn kind(self) -> Kind {
        self.value().kind()
    }

    #[inline]
    pub fn usage(self) -> Usage {
        Usage::from_bits(self.header.get(USAGE))
    }

    /// Whether the string has been changed in place since it was last set whole.
    pub fn is_edited(self) -> bool {
        self.header.is(EDITED)
    }

    /// An estimate of the memory that the key accounts for, its slot included.
    pub fn bytes(self) -> usize {
        let key = if self.header.is(BOXED_KEY) { self.key().len() } else { 0 };
        let value = match self.value() {
            Value::Inline(_) => 0,
            Value::Object(object) => object.heap_bytes(),
        };
        size_of::<u64>() + self.block_bytes() + key + value
    }

    pub(crate) fn block_bytes(self) -> usize {
        self.header.class().bytes()
    }

    #[inline]
    pub(crate) fn epoch(self) -> Epoch {
        Epoch(self.header.get(EPOCH))
    }

    /// Whether unmapping the block would leak something.
    #[inline]
    pub(crate) fn owns_heap(self) -> bool {
        self.header.is(OBJECT) || self.header.is(BOXED_KEY)
    }
}

impl fmt::Debug for Entry<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.key().escape_ascii();
        write!(formatter, "{key}: {:?} until {:?}", self.value(), self.deadline())
    }
}
