//! How each type of value is written and read, and the list of those types.
//!
//! Each is written in the form that Redis would give it. All that is read is checked, and rebuilt by
//! the reader's own settings, so no input can break a type's invariants.

mod hash;
mod items;
mod list;
mod set;
mod stream;
mod zset;

use std::borrow::Cow;
use std::fmt::Debug;
use std::io;

use darter_store::{Hash, List, Object, Set, SortedSet, Stream, Value, ValueType};

pub use hash::Templates;

use crate::format::{Dialect, Format, type_byte};
use crate::output::{Drain, Output};
use crate::source::{Slice, Source};
use crate::{Cause, Result};

/// The saved forms of a [`ValueType`]. A type takes part once it is also named in `codecs!`.
pub trait Codec: ValueType + Into<Object> {
    /// Tells apart the forms in which Redis and Valkey have saved the type.
    type Layout: Copy + Debug;

    /// Whether a value without elements is valid.
    const MAY_BE_EMPTY: bool = false;

    /// The form that `id` stands for, if it is one of this type's.
    fn layout(id: TypeId) -> Option<Self::Layout>;

    /// Steps over a value without decoding it.
    fn skip<S: Source>(source: &mut S, layout: Self::Layout, templates: &Templates) -> Result;

    fn decode(input: &mut Slice, layout: Self::Layout, context: Context) -> Result<Self>;

    /// The oldest format that can hold this value, which DUMP uses.
    fn oldest_format(&self) -> Format {
        Format::Common
    }

    /// The byte that comes before the key.
    fn type_byte(&self, format: Format) -> u8;

    /// Writes what comes after the key. For a module's type, that starts with the module's ID.
    fn encode(&self, out: &mut Output, drain: Drain) -> io::Result<()>;
}

/// What a file says about the type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeId {
    Byte(u8, Dialect),
    /// The ID that follows the key when the byte is [`type_byte::MODULE`].
    Module(u64),
}

/// What decoding needs besides a value's bytes.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub templates: &'a Templates,
    pub limits: &'a Limits,
}

/// The settings that shape a decoded value.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub string_bytes: usize,
    pub list: darter_store::list::NodeLimit,
    pub hash: darter_store::hash::Limits,
    pub set: darter_store::set::Limits,
    pub sorted_set: darter_store::zset::Limits,
}

/// A decoded value.
#[derive(Debug)]
pub enum Loaded<'a> {
    String(Cow<'a, [u8]>),
    Collection(Object),
}

impl From<Loaded<'_>> for Object {
    fn from(loaded: Loaded) -> Object {
        match loaded {
            Loaded::String(text) => Object::String(text.into_owned().into()),
            Loaded::Collection(object) => object,
        }
    }
}

/// Defines [`Layout`] and the functions that dispatch to each [`Codec`] named. Strings have none,
/// because they are written from their entries and decoded without a copy.
macro_rules! codecs {
    ($($name:ident),*) => {
        /// A saved value's type and form.
        #[derive(Clone, Copy, Debug)]
        pub enum Layout {
            String,
            $($name(<$name as Codec>::Layout),)*
        }

        impl Layout {
            #[inline]
            pub fn of(id: TypeId) -> Result<Layout, Cause> {
                if let TypeId::Byte(type_byte::STRING, _) = id {
                    return Ok(Layout::String);
                }
                $(if let Some(layout) = $name::layout(id) {
                    return Ok(Layout::$name(layout));
                })*
                Err(unsupported(id))
            }

            #[inline]
            pub fn skip(self, source: &mut impl Source, templates: &Templates) -> Result {
                match self {
                    Layout::String => source.skip_string(),
                    $(Layout::$name(layout) => $name::skip(source, layout, templates),)*
                }
            }

            #[inline]
            pub fn decode<'a>(self, input: &mut Slice<'a>, context: Context) -> Result<Loaded<'a>> {
                match self {
                    Layout::String => input.string().map(Loaded::String),
                    $(Layout::$name(layout) => {
                        decode::<$name>(input, layout, context).map(Loaded::Collection)
                    })*
                }
            }
        }

        pub fn oldest_format(value: Value) -> Format {
            match value {
                Value::Inline(_) | Value::Object(Object::String(_)) => Format::Common,
                $(Value::Object(Object::$name(value)) => value.oldest_format(),)*
            }
        }

        pub fn type_byte(value: Value, format: Format) -> u8 {
            match value {
                Value::Inline(_) | Value::Object(Object::String(_)) => type_byte::STRING,
                $(Value::Object(Object::$name(value)) => value.type_byte(format),)*
            }
        }

        pub fn encode_with(value: Value, out: &mut Output, drain: Drain) -> io::Result<()> {
            match value {
                Value::Inline(text) => out.string(text),
                Value::Object(Object::String(text)) => out.string(text),
                $(Value::Object(Object::$name(value)) => return value.encode(out, drain),)*
            }
            Ok(())
        }
    };
}

codecs!(List, Hash, Set, SortedSet, Stream);

/// Leaves all of the value in `out`.
pub fn encode(value: Value, out: &mut Output) {
    encode_with(value, out, &mut |_| Ok(())).expect("only a drain can fail");
}

fn decode<T: Codec>(input: &mut Slice, layout: T::Layout, context: Context) -> Result<Object> {
    let value = T::decode(input, layout, context)?;
    if value.elements() == 0 && !T::MAY_BE_EMPTY {
        return Err(input.error(Cause::Empty));
    }
    Ok(value.into())
}

/// The error for a type that no codec reads.
#[cold]
fn unsupported(id: TypeId) -> Cause {
    match id {
        TypeId::Module(_) | TypeId::Byte(type_byte::EARLY_MODULE, _) => {
            Cause::Unsupported("values of module types")
        }
        TypeId::Byte(type_byte::ARRAY, Dialect::Redis) => {
            Cause::Unsupported("the arrays of Redis 8.8")
        }
        TypeId::Byte(byte, _) => Cause::UnknownType(byte),
    }
}
