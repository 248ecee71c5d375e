//! What the store and the commands that apply to any key need to know about a type of value.

use std::fmt::Debug;

use crate::shared::Walk;

/// A type that a key can hold. COPY and snapshots clone it, which should take constant time,
/// and a large one is dropped on another thread.
///
/// A type takes part once it is also named in `object.rs`.
pub trait ValueType: Clone + Debug + Send + 'static {
    /// What TYPE answers, and SCAN's TYPE option matches.
    const NAME: &str;

    /// What OBJECT ENCODING answers.
    fn encoding(&self) -> &'static str;

    /// An estimate of the memory that it owns, in constant time.
    fn heap_bytes(&self) -> usize;

    /// How many elements there are, which stands for the cost of freeing the value.
    fn elements(&self) -> usize;

    /// The contents, for DEBUG DIGEST. Equal values give equal digests, whatever their encodings.
    fn digest<D: Digest>(&self) -> D;

    /// Offers `walk` each of its blocks in the pools, to be moved if its page is sparse.
    fn compact(&mut self, walk: &mut Walk);
}

/// A hash of a value's contents. The caller of [`ValueType::digest`] chooses the function.
pub trait Digest: AsRef<[u8]> + Sized {
    /// The digest of these parts in this order.
    fn of(parts: impl IntoIterator<Item: AsRef<[u8]>>) -> Self;

    /// Combines distinct digests so that their order does not matter.
    fn unordered(members: impl Iterator<Item = Self>) -> Self;
}
