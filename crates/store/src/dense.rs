//! What large hashes, sets and sorted sets share: a hash table whose items are in one array.
//!
//! Items have positions without gaps, so a random one takes constant time. A removal moves the last
//! item into the gap. No item moves to a higher position, so a scan from the highest position down
//! misses nothing.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use ahash::RandomState;
use indexmap::IndexSet;
use indexmap::set::MutableValues;

/// The most bytes that fit beside a length and a tag in the three words of a [`Blob`].
const INLINE_BYTES: usize = 22;

/// Bytes that need no allocation, and no second cache miss, while they are short.
#[derive(Clone, Debug)]
pub enum Blob {
    Inline(u8, [u8; INLINE_BYTES]),
    Boxed(Box<[u8]>),
}

impl Blob {
    #[inline]
    pub fn concat(parts: &[&[u8]]) -> Blob {
        if parts.iter().map(|part| part.len()).sum::<usize>() > INLINE_BYTES {
            return Blob::Boxed(parts.concat().into());
        }
        let (mut len, mut bytes) = (0, [0; INLINE_BYTES]);
        for part in parts {
            bytes[len..][..part.len()].copy_from_slice(part);
            len += part.len();
        }
        Blob::Inline(len as u8, bytes)
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Blob::Inline(len, bytes) => &bytes[..usize::from(*len)],
            Blob::Boxed(bytes) => bytes,
        }
    }

    fn heap_bytes(&self) -> usize {
        if let Blob::Boxed(bytes) = self { bytes.len() } else { 0 }
    }
}

/// Bytes of which some part, the name, is the key to look them up by.
pub trait Item {
    fn blob(&self) -> &Blob;
    fn name(&self) -> &[u8];
}

impl Item for Blob {
    fn blob(&self) -> &Blob {
        self
    }

    #[inline]
    fn name(&self) -> &[u8] {
        self.bytes()
    }
}

#[derive(Clone, Debug)]
struct ByName<T>(T);

impl<T: Item> Borrow<[u8]> for ByName<T> {
    fn borrow(&self) -> &[u8] {
        self.0.name()
    }
}

impl<T: Item> Hash for ByName<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.name().hash(state);
    }
}

impl<T: Item> PartialEq for ByName<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0.name() == other.0.name()
    }
}

impl<T: Item> Eq for ByName<T> {}

#[derive(Clone, Debug)]
pub struct DenseSet<T> {
    items: IndexSet<ByName<T>, RandomState>,
    boxed_bytes: usize,
}

impl<T: Item> DenseSet<T> {
    pub fn with_capacity(capacity: usize) -> Self {
        let items = IndexSet::with_capacity_and_hasher(capacity, RandomState::new());
        DenseSet { items, boxed_bytes: 0 }
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn heap_bytes(&self) -> usize {
        // Beside each item are its hash, its position and a control byte.
        let slot = size_of::<T>() + 2 * size_of::<usize>() + 1;
        size_of::<Self>() + self.items.capacity() * slot + self.boxed_bytes
    }

    #[inline]
    pub fn position(&self, name: &[u8]) -> Option<usize> {
        self.items.get_index_of(name)
    }

    #[inline]
    pub fn at(&self, position: usize) -> &T {
        &self.items[position].0
    }

    /// The caller must leave the item's blob as it is.
    #[inline]
    pub fn at_mut(&mut self, position: usize) -> &mut T {
        &mut self.items.get_index_mut2(position).expect("a position in use").0
    }

    /// Returns the position of the item of that name that it replaced, if there was one.
    #[inline]
    pub fn put(&mut self, item: T) -> Option<usize> {
        self.boxed_bytes += item.blob().heap_bytes();
        let (position, old) = self.items.replace_full(ByName(item));
        self.boxed_bytes -= old?.0.blob().heap_bytes();
        Some(position)
    }

    /// The last item takes its place.
    pub fn remove_at(&mut self, position: usize) -> T {
        let ByName(item) = self.items.swap_remove_index(position).expect("a position in use");
        self.boxed_bytes -= item.blob().heap_bytes();
        if self.len() < self.items.capacity() / 8 {
            self.items.shrink_to(self.len() * 2);
        }
        item
    }

    /// The positions that a scan visits next. Their start is its next cursor.
    pub fn page(&self, cursor: u64, count: usize) -> Range<usize> {
        let end = if cursor == 0 { self.len() } else { cursor.min(self.len() as u64) as usize };
        end.saturating_sub(count)..end
    }
}
