//! The hash type. It records the deadlines of its fields and leaves expiring them to its caller.

mod large;
mod pair;
mod small;

use std::ops::Range;

use crate::{Deadline, Digest, ValueType};
use large::Large;
use small::Small;

/// A hash of this many bytes is large whatever the limits say, so that its length fits a `u32`.
const MAX_SMALL_BYTES: usize = 1 << 30;

/// How large a hash may be and stay in its small form.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most fields.
    pub entries: usize,
    /// The longest name or value, in bytes.
    pub value_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field<'a> {
    pub name: &'a [u8],
    pub value: &'a [u8],
    pub deadline: Option<Deadline>,
}

impl Field<'_> {
    #[inline]
    pub fn is_alive(&self, now_ms: i64) -> bool {
        self.deadline.is_none_or(|deadline| !deadline.has_passed(now_ms))
    }
}

/// How long a field lives once it has been given a new value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    Forever,
    Unchanged,
}

#[derive(Clone, Debug)]
pub struct Hash(Form);

#[derive(Clone, Debug)]
enum Form {
    Small(Small),
    Large(Box<Large>),
}

impl Default for Hash {
    fn default() -> Self {
        Hash(Form::Small(Small::default()))
    }
}

impl ValueType for Hash {
    const NAME: &str = "hash";

    fn encoding(&self) -> &'static str {
        match &self.0 {
            Form::Small(small) if small.is_timed() => "listpackex",
            Form::Small(_) => "listpack",
            Form::Large(_) => "hashtable",
        }
    }

    fn heap_bytes(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.heap_bytes(),
            Form::Large(large) => large.heap_bytes(),
        }
    }

    fn elements(&self) -> usize {
        self.len()
    }

    fn digest<D: Digest>(&self) -> D {
        let of_field =
            |field: Field| D::of([field.name, field.value, &[field.deadline.is_some().into()]]);
        D::unordered(self.iter().map(of_field))
    }
}

impl Hash {
    /// The latest deadline that a field can have: the limit of Redis and of its file format.
    pub const MAX_DEADLINE: Deadline = Deadline((1 << 46) - 1);

    /// How many fields there are, counting those that have expired but are not yet removed.
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.len(),
            Form::Large(large) => large.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Field<'_>> {
        match &self.0 {
            Form::Small(small) => small.find(name).map(|(field, _)| field),
            Form::Large(large) => large.get(name),
        }
    }

    /// A small hash gives those with a deadline first, soonest first, then the rest as inserted.
    pub fn iter(&self) -> Iter<'_> {
        self.range(0..self.len())
    }

    /// The field that [`Hash::iter`] gives at `position`, which must be below the length.
    pub fn at(&self, position: usize) -> Field<'_> {
        match &self.0 {
            Form::Small(small) => small.iter().nth(position).expect("a position in use"),
            Form::Large(large) => large.at(position),
        }
    }

    /// The next cursor and up to `count` fields, or all those of a small hash. A scan starts and
    /// ends at zero, and sees every field that is there throughout.
    pub fn scan(&self, cursor: u64, count: usize) -> (u64, Iter<'_>) {
        let Form::Large(large) = &self.0 else { return (0, self.iter()) };
        let page = large.page(cursor, count);
        (page.start as u64, self.range(page))
    }

    /// The field with the earliest deadline, if any has one.
    #[inline]
    pub fn first_to_expire(&self) -> Option<Field<'_>> {
        match &self.0 {
            Form::Small(small) if !small.is_timed() => None,
            Form::Small(small) => small.iter().next().filter(|field| field.deadline.is_some()),
            Form::Large(large) => large.first_to_expire(),
        }
    }

    #[inline]
    pub fn earliest_deadline(&self) -> Option<Deadline> {
        self.first_to_expire()?.deadline
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn insert(
        &mut self,
        name: &[u8],
        value: &[u8],
        lifetime: Lifetime,
        limits: Limits,
    ) -> bool {
        let small = match &mut self.0 {
            Form::Small(small) => small,
            Form::Large(large) => return large.insert(name, value, lifetime),
        };
        let is_new = small.insert(name, value, lifetime);
        if small.len() > limits.entries
            || name.len().max(value.len()) > limits.value_bytes
            || small.heap_bytes() >= MAX_SMALL_BYTES
        {
            self.convert();
        }
        is_new
    }

    /// Returns whether the field was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        match &mut self.0 {
            Form::Small(small) => small.remove(name),
            Form::Large(large) => large.remove(name),
        }
    }

    /// Does nothing to a missing field. If the hash is in a store, `Store::schedule_fields` must
    /// follow. The deadline must not be after [`Hash::MAX_DEADLINE`].
    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<Deadline>) {
        match &mut self.0 {
            Form::Small(small) => small.set_deadline(name, deadline),
            Form::Large(large) => large.set_deadline(name, deadline),
        }
    }

    /// Makes room for deadlines, as Redis does at the first attempt to set one.
    pub fn expect_deadlines(&mut self) {
        if let Form::Small(small) = &mut self.0 {
            small.make_timed();
        }
    }

    fn range(&self, positions: Range<usize>) -> Iter<'_> {
        let small = if let Form::Small(small) = &self.0 { Some(small.iter()) } else { None };
        Iter { hash: self, positions, small }
    }

    #[cold]
    fn convert(&mut self) {
        let mut large = Large::with_capacity(self.len());
        for Field { name, value, deadline } in self.iter() {
            large.insert(name, value, Lifetime::Forever);
            if deadline.is_some() {
                large.set_deadline(name, deadline);
            }
        }
        self.0 = Form::Large(Box::new(large));
    }
}

#[derive(Clone)]
pub struct Iter<'a> {
    hash: &'a Hash,
    positions: Range<usize>,
    /// A small hash has no random access, so its own iterator is kept at the next position.
    small: Option<small::Iter<'a>>,
}

impl<'a> Iterator for Iter<'a> {
    type Item = Field<'a>;

    #[inline]
    fn next(&mut self) -> Option<Field<'a>> {
        let position = self.positions.next()?;
        self.small.as_mut().map_or_else(|| Some(self.hash.at(position)), Iterator::next)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl ExactSizeIterator for Iter<'_> {}

#[cfg(test)]
mod tests;
