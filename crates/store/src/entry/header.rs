//! The word at the start of every entry, and the layout that follows from it.

use crate::Usage;
use crate::slab::Class;

/// A run of bits in a [`Header`].
#[derive(Clone, Copy)]
pub struct Field {
    shift: u32,
    bits: u32,
}

impl Field {
    const fn then(self, bits: u32) -> Field {
        Field { shift: self.shift + self.bits, bits }
    }

    pub const fn max(self) -> usize {
        (1 << self.bits) - 1
    }
}

pub const KEY_BYTES: Field = Field { shift: 0, bits: 10 };
pub const VALUE_BYTES: Field = KEY_BYTES.then(14);
pub const HAS_DEADLINE: Field = VALUE_BYTES.then(1);
/// The key's bytes are a `SharedVec<u8>`, which compaction can move.
pub const BOXED_KEY: Field = HAS_DEADLINE.then(1);
/// The value's bytes are an `Object`.
pub const OBJECT: Field = BOXED_KEY.then(1);
/// The string has been changed in place, so OBJECT ENCODING calls it `raw`.
pub const EDITED: Field = OBJECT.then(1);
/// The epoch of the last snapshot that has written the entry, or began before it existed.
pub const EPOCH: Field = EDITED.then(8);
pub const USAGE: Field = EPOCH.then(Usage::BITS);

const _: () = assert!(USAGE.shift + USAGE.bits == u64::BITS);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Header(u64);

impl Header {
    #[inline]
    pub fn get(self, field: Field) -> usize {
        (self.0 >> field.shift) as usize & field.max()
    }

    #[inline]
    pub fn is(self, flag: Field) -> bool {
        self.get(flag) != 0
    }

    #[inline]
    pub fn with(self, field: Field, value: impl Into<usize>) -> Header {
        let value = value.into();
        assert!(value <= field.max());
        Header(self.0 & !((field.max() as u64) << field.shift) | (value as u64) << field.shift)
    }

    #[inline]
    pub fn key_offset(self) -> usize {
        size_of::<Header>() + self.get(HAS_DEADLINE) * size_of::<i64>()
    }

    #[inline]
    pub fn value_offset(self) -> usize {
        self.key_offset() + self.get(KEY_BYTES)
    }

    #[inline]
    pub fn size(self) -> usize {
        self.value_offset() + self.get(VALUE_BYTES)
    }

    #[inline]
    pub fn class(self) -> Class {
        Class::of(self.size())
    }
}
