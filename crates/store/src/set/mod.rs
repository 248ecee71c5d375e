//! The set type: sorted integers, packed strings or a hash table.

mod ints;

use std::ops::{Deref, Range};

use darter_resp::number::{Digits, parse_int};

use crate::dense::{Blob, DenseSet};
use crate::packed::{self, Packed};
use crate::{Digest, ValueType};
use ints::Ints;

/// How large a set may be and stay in a small form.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most members, if all are integers.
    pub integers: usize,
    /// The most members otherwise.
    pub entries: usize,
    /// The longest member, in bytes.
    pub value_bytes: usize,
}

#[derive(Clone, Debug)]
pub struct Set(Form);

#[derive(Clone, Debug)]
enum Form {
    Ints(Ints),
    Packed(Packed),
    Table(Box<DenseSet<Blob>>),
}

/// A member's text, which for an integer is made on demand.
#[derive(Clone, Copy)]
pub enum Member<'a> {
    Stored(&'a [u8]),
    Integer(Digits),
}

impl Deref for Member<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Member::Stored(bytes) => bytes,
            Member::Integer(digits) => digits,
        }
    }
}

impl AsRef<[u8]> for Member<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl Default for Set {
    fn default() -> Self {
        Set(Form::Ints(Ints::default()))
    }
}

impl ValueType for Set {
    const NAME: &str = "set";

    fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Ints(_) => "intset",
            Form::Packed(_) => "listpack",
            Form::Table(_) => "hashtable",
        }
    }

    fn heap_bytes(&self) -> usize {
        match &self.0 {
            Form::Ints(ints) => ints.heap_bytes(),
            Form::Packed(packed) => packed.heap_bytes(),
            Form::Table(table) => table.heap_bytes(),
        }
    }

    fn elements(&self) -> usize {
        self.len()
    }

    fn digest<D: Digest>(&self) -> D {
        D::unordered(self.iter().map(|member| D::of([member])))
    }
}

impl Set {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Ints(ints) => ints.len(),
            Form::Packed(packed) => packed.len(),
            Form::Table(table) => table.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn contains(&self, member: &[u8]) -> bool {
        self.position(member).is_some()
    }

    /// Integers in ascending order; other small sets in the order of insertion.
    pub fn iter(&self) -> Iter<'_> {
        self.range(0..self.len())
    }

    /// The member that [`Set::iter`] gives at `position`, which must be below the length.
    pub fn at(&self, position: usize) -> Member<'_> {
        match &self.0 {
            Form::Ints(ints) => Member::Integer(Digits::int(ints.at(position))),
            Form::Packed(packed) => {
                Member::Stored(packed.iter().nth(position).expect("a position in use"))
            }
            Form::Table(table) => Member::Stored(table.at(position).bytes()),
        }
    }

    /// The next cursor and up to `count` members, or all those of a small set. A scan starts and
    /// ends at zero, and sees every member that is there throughout.
    pub fn scan(&self, cursor: u64, count: usize) -> (u64, Iter<'_>) {
        let Form::Table(table) = &self.0 else { return (0, self.iter()) };
        let page = table.page(cursor, count);
        (page.start as u64, self.range(page))
    }

    /// Returns whether the member is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8], limits: Limits) -> bool {
        match &mut self.0 {
            Form::Table(table) => return table.put(Blob::concat(&[member])).is_none(),
            Form::Ints(ints) => match parse_int(member).map(|value| (value, ints.search(value))) {
                Some((_, Ok(_))) => return false,
                Some((value, Err(position))) if ints.len() < limits.integers => {
                    ints.insert_at(position, value);
                }
                _ => self.convert(member, limits),
            },
            Form::Packed(packed) if packed.iter().any(|item| item == member) => return false,
            Form::Packed(packed) if limits.admit(packed.len(), member) => packed.push(member),
            Form::Packed(_) => self.convert(member, limits),
        }
        true
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some(position) = self.position(member) else { return false };
        self.remove_at(position);
        true
    }

    /// Removes the member at `position`. Those below it keep their positions.
    pub fn remove_at(&mut self, position: usize) {
        match &mut self.0 {
            Form::Ints(ints) => ints.remove_at(position),
            Form::Packed(packed) => {
                let mut items = packed.iter();
                items.by_ref().take(position).for_each(drop);
                let start = items.front();
                items.next();
                packed.splice(start..items.front(), &[]);
            }
            Form::Table(table) => drop(table.remove_at(position)),
        }
    }

    #[inline]
    fn position(&self, member: &[u8]) -> Option<usize> {
        match &self.0 {
            Form::Ints(ints) => ints.search(parse_int(member)?).ok(),
            Form::Packed(packed) => packed.iter().position(|item| item == member),
            Form::Table(table) => table.position(member),
        }
    }

    fn range(&self, positions: Range<usize>) -> Iter<'_> {
        let packed = if let Form::Packed(packed) = &self.0 { Some(packed.iter()) } else { None };
        Iter { set: self, positions, packed }
    }

    /// Changes to a larger form, and adds the new member that the present one has no room for.
    fn convert(&mut self, member: &[u8], limits: Limits) {
        let members = self.iter().chain([Member::Stored(member)]);
        // As in Redis, a set that has too many integers skips the packed form.
        let packs = (self.is_empty() || parse_int(member).is_none())
            && members.clone().all(|member| limits.admit(self.len(), &member));
        self.0 = if packs {
            Form::Packed(members.collect())
        } else {
            let mut table = DenseSet::with_capacity(self.len() + 1);
            for member in members {
                table.put(Blob::concat(&[&member]));
            }
            Form::Table(Box::new(table))
        };
    }
}

impl Limits {
    /// Whether a packed set of `len` members may take this one too.
    fn admit(self, len: usize, member: &[u8]) -> bool {
        len < self.entries && member.len() <= self.value_bytes
    }
}

#[derive(Clone)]
pub struct Iter<'a> {
    set: &'a Set,
    positions: Range<usize>,
    /// A packed set has no random access, so its own iterator is kept at the next position.
    packed: Option<packed::Iter<'a>>,
}

impl<'a> Iterator for Iter<'a> {
    type Item = Member<'a>;

    #[inline]
    fn next(&mut self) -> Option<Member<'a>> {
        let position = self.positions.next()?;
        match &mut self.packed {
            Some(items) => items.next().map(Member::Stored),
            None => Some(self.set.at(position)),
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl ExactSizeIterator for Iter<'_> {}

#[cfg(test)]
mod tests;
