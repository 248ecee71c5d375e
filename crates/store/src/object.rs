//! The list of value types, and the enums that dispatch on it.

use crate::shared::{Cursor, Walk};
use crate::{Digest, Hash, List, LongString, Set, SortedSet, Stream, ValueType};

/// Copying the blocks of a value of this many bytes takes about a millisecond.
const MAX_UNSHARED_BYTES: usize = 2 << 20;

/// A type other than the string, which commands can ask an [`Object`] for.
pub trait Collection: ValueType + Into<Object> {
    fn of(object: &Object) -> Option<&Self>;
    fn of_mut(object: &mut Object) -> Option<&mut Self>;
}

/// Access to the variant of an enum that holds a `T`.
pub trait Variant<T>: From<T> {
    fn get(&self) -> Option<&T>;
    fn get_mut(&mut self) -> Option<&mut T>;
}

impl<T: ValueType> Collection for T
where
    Object: Variant<T>,
{
    #[inline]
    fn of(object: &Object) -> Option<&T> {
        object.get()
    }

    #[inline]
    fn of_mut(object: &mut Object) -> Option<&mut T> {
        object.get_mut()
    }
}

/// Defines [`Kind`] and [`Object`], with a variant for the string and for each [`ValueType`] named.
macro_rules! value_types {
    ($($name:ident),*) => {
        /// A value's type.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind {
            String,
            $($name,)*
        }

        impl Kind {
            /// See [`ValueType::NAME`].
            pub fn name(self) -> &'static str {
                match self {
                    Kind::String => LongString::NAME,
                    $(Kind::$name => $name::NAME,)*
                }
            }
        }

        /// An owned value of any type. Its methods are those of [`ValueType`].
        #[derive(Clone, Debug)]
        pub enum Object {
            String(LongString),
            $($name($name),)*
        }

        impl Object {
            pub fn kind(&self) -> Kind {
                match self {
                    Object::String(_) => Kind::String,
                    $(Object::$name(_) => Kind::$name,)*
                }
            }

            pub fn encoding(&self) -> &'static str {
                match self {
                    Object::String(value) => value.encoding(),
                    $(Object::$name(value) => value.encoding(),)*
                }
            }

            pub fn heap_bytes(&self) -> usize {
                match self {
                    Object::String(value) => value.heap_bytes(),
                    $(Object::$name(value) => value.heap_bytes(),)*
                }
            }

            pub fn elements(&self) -> usize {
                match self {
                    Object::String(value) => value.elements(),
                    $(Object::$name(value) => value.elements(),)*
                }
            }

            pub fn digest<D: Digest>(&self) -> D {
                match self {
                    Object::String(value) => value.digest(),
                    $(Object::$name(value) => value.digest(),)*
                }
            }

            pub(crate) fn compact(&mut self, walk: &mut Walk) {
                match self {
                    Object::String(value) => value.compact(walk),
                    $(Object::$name(value) => value.compact(walk),)*
                }
            }
        }

        $(impl From<$name> for Object {
            fn from(value: $name) -> Self {
                Object::$name(value)
            }
        }

        impl Variant<$name> for Object {
            #[inline]
            fn get(&self) -> Option<&$name> {
                if let Object::$name(value) = self { Some(value) } else { None }
            }

            #[inline]
            fn get_mut(&mut self) -> Option<&mut $name> {
                if let Object::$name(value) = self { Some(value) } else { None }
            }
        })*
    };
}

value_types!(List, Hash, Set, SortedSet, Stream);

impl Object {
    /// Prepares a clone for a life of its own. Compaction cannot move a block that is shared, so it
    /// gets its own unless that would take long.
    pub fn unshare(&mut self) {
        if self.heap_bytes() <= MAX_UNSHARED_BYTES {
            Walk::unsharing().value(Cursor::default(), |walk| self.compact(walk));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The largest type sets the size of every collection's entry, so a larger one is `Shared`.
    #[test]
    fn an_object_is_twelve_bytes() {
        assert_eq!(size_of::<Object>(), 12);
    }
}
