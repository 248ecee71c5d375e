//! Values that live outside their table entry: long strings and every collection.

use bytes::Bytes;

use crate::{Hash, List, Set, SortedSet, Stream};

/// A value's type, as TYPE names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    List,
    Hash,
    Set,
    SortedSet,
    Stream,
}

impl Kind {
    pub const ALL: [Kind; 6] =
        [Kind::String, Kind::List, Kind::Hash, Kind::Set, Kind::SortedSet, Kind::Stream];

    pub fn name(self) -> &'static str {
        match self {
            Kind::String => "string",
            Kind::List => "list",
            Kind::Hash => "hash",
            Kind::Set => "set",
            Kind::SortedSet => "zset",
            Kind::Stream => "stream",
        }
    }
}

/// An owned value of any type.
#[derive(Clone, Debug)]
pub enum Object {
    String(Bytes),
    List(List),
    Hash(Hash),
    Set(Set),
    SortedSet(SortedSet),
    Stream(Stream),
}

/// A type that an [`Object`] may hold, so that commands can ask for it by type.
pub trait Collection: Default + Into<Object> + 'static {
    const KIND: Kind;

    fn of(object: &Object) -> Option<&Self>;
    fn of_mut(object: &mut Object) -> Option<&mut Self>;
}

macro_rules! collections {
    ($($name:ident),*) => {
        impl Object {
            pub fn kind(&self) -> Kind {
                match self {
                    Object::String(_) => Kind::String,
                    $(Object::$name(_) => Kind::$name,)*
                }
            }

            /// How many elements there are to free or copy; one for a string.
            pub fn elements(&self) -> usize {
                match self {
                    Object::String(_) => 1,
                    $(Object::$name(value) => value.len(),)*
                }
            }

            /// The name that OBJECT ENCODING gives.
            pub fn encoding(&self) -> &'static str {
                match self {
                    Object::String(_) => "raw",
                    $(Object::$name(value) => value.encoding(),)*
                }
            }

            /// An estimate of the heap in use, in constant time.
            pub fn heap_bytes(&self) -> usize {
                match self {
                    Object::String(bytes) => bytes.len(),
                    $(Object::$name(value) => value.heap_bytes(),)*
                }
            }
        }

        $(impl From<$name> for Object {
            fn from(value: $name) -> Self {
                Object::$name(value)
            }
        }

        impl Collection for $name {
            const KIND: Kind = Kind::$name;

            fn of(object: &Object) -> Option<&Self> {
                if let Object::$name(value) = object { Some(value) } else { None }
            }

            fn of_mut(object: &mut Object) -> Option<&mut Self> {
                if let Object::$name(value) = object { Some(value) } else { None }
            }
        })*
    };
}

collections!(List, Hash, Set, SortedSet, Stream);
