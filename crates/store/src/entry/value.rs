//! A key's value on its way into, or borrowed from, an entry.

use bytes::Bytes;

use crate::{Digest, Kind, Object};

/// The longest string kept in its entry. A longer one is cheaper to share than to copy.
pub const MAX_INLINE_BYTES: usize = 15_000;

/// A borrowed value of any type.
#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    Inline(&'a [u8]),
    Object(&'a Object),
}

impl<'a> Value<'a> {
    #[inline]
    pub fn as_string(self) -> Option<&'a [u8]> {
        match self {
            Value::Inline(bytes) => Some(bytes),
            Value::Object(Object::String(bytes)) => Some(bytes),
            Value::Object(_) => None,
        }
    }

    #[inline]
    pub fn kind(self) -> Kind {
        match self {
            Value::Inline(_) => Kind::String,
            Value::Object(object) => object.kind(),
        }
    }

    /// See [`ValueType::digest`](crate::ValueType::digest).
    pub fn digest<D: Digest>(self) -> D {
        match self {
            Value::Inline(bytes) => D::of([bytes]),
            Value::Object(object) => object.digest(),
        }
    }

    /// A copy. A long string shares its bytes with the original.
    pub fn to_object(self) -> Object {
        match self {
            Value::Inline(bytes) => Object::String(Bytes::copy_from_slice(bytes).into()),
            Value::Object(object) => object.clone(),
        }
    }
}

pub enum ValueMut<'a> {
    Inline(&'a mut [u8]),
    Object(&'a mut Object),
}

/// A value in the form in which it will be stored.
pub enum Payload<'a> {
    Inline(&'a [u8]),
    Object(Object),
}

impl<'a> Payload<'a> {
    #[inline]
    pub fn string(bytes: &'a [u8]) -> Self {
        if bytes.len() <= MAX_INLINE_BYTES {
            Payload::Inline(bytes)
        } else {
            Payload::Object(Value::Inline(bytes).to_object())
        }
    }
}
