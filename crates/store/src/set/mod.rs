//! The set type: sorted integers, packed members or a hash table.

mod builder;
mod ints;

use either::Either::{Left, Right};
use fastrand::Rng;

use crate::layout::{Dict, DictBuilder, MAX_SHORT_BYTES, Packed, Record};
use crate::shared::{Shared, Walk};
use crate::{Digest, Item, ValueType};
pub use builder::Builder;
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
    Packed(Packed<1>),
    Table(Shared<Dict>),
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
        D::unordered(self.iter().map(|member| D::of([member.text()])))
    }

    fn compact(&mut self, walk: &mut Walk) {
        match &mut self.0 {
            Form::Ints(ints) => ints.compact(walk),
            Form::Packed(packed) => packed.compact(walk),
            Form::Table(table) => walk.enter(table, Dict::compact),
        }
    }
}

impl Set {
    /// A set of sorted integers, if they are strictly ascending and within the limits.
    pub fn of_integers(members: &[Item], limits: Limits) -> Option<Set> {
        let values = members.iter().map(|member| member.integer());
        let is_valid =
            values.clone().is_sorted_by(|a, b| a < b) && values.clone().all(|it| it.is_some());
        let ints = || Ints::of(values.map(Option::unwrap_or_default));
        (is_valid && members.len() <= limits.integers).then(|| Set(Form::Ints(ints())))
    }

    /// A packed set, if the members are distinct and within the limits.
    pub fn packed(members: &[Item], limits: Limits) -> Option<Set> {
        let packed = limits.pack(members.len(), members.iter().copied())?;
        (!packed.has_duplicate_names()).then_some(Set(Form::Packed(packed)))
    }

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

    /// Whether a member can only be reached by passing those before it.
    pub fn is_packed(&self) -> bool {
        matches!(self.0, Form::Packed(_))
    }

    /// For a set of sorted integers, the size of each and all of them in little-endian order.
    pub fn encoded_integers(&self) -> Option<(usize, &[u8])> {
        if let Form::Ints(ints) = &self.0 { Some(ints.encoded()) } else { None }
    }

    #[inline]
    pub fn contains(&self, member: Item) -> bool {
        match &self.0 {
            Form::Ints(ints) => member.integer().is_some_and(|value| ints.search(value).is_ok()),
            Form::Packed(packed) => packed.find(member).is_some(),
            Form::Table(table) => table.find(member).0.is_some(),
        }
    }

    /// Integers in ascending order; other small sets in the order of insertion.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Item<'_>> + Clone {
        match &self.0 {
            Form::Ints(ints) => Left(Left(ints.iter().map(Item::Integer))),
            Form::Packed(packed) => Left(Right(packed.iter().map(|[member]| member))),
            Form::Table(table) => Right(table.iter().map(member)),
        }
    }

    /// Every member is equally likely. The set must not be empty.
    pub fn pick(&self, rng: &mut Rng) -> Item<'_> {
        match &self.0 {
            Form::Ints(ints) => Item::Integer(ints.at(rng.usize(..ints.len()))),
            Form::Packed(packed) => packed.pick(rng)[0],
            Form::Table(table) => member(table.pick(rng)),
        }
    }

    /// Visits about `count` members, or all those of a small set, and returns the next cursor. A
    /// scan starts and ends at zero, and sees every member that is there throughout.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Item<'a>)) -> u64 {
        let Form::Table(table) = &self.0 else {
            self.iter().for_each(visit);
            return 0;
        };
        table.scan(cursor, count, |record| visit(member(record)))
    }

    /// Returns whether the member is new.
    #[inline]
    pub fn insert(&mut self, member: Item, limits: Limits) -> bool {
        match &mut self.0 {
            Form::Table(table) => {
                let (None, slot) = table.find(member) else { return false };
                Record::build(&[member], MAX_SHORT_BYTES, |record| table.put(slot, record));
            }
            Form::Ints(ints) => match member.integer().map(|value| (value, ints.search(value))) {
                Some((_, Ok(_))) => return false,
                Some((value, Err(position))) if ints.len() < limits.integers => {
                    ints.insert_at(position, value);
                }
                _ => self.convert(member, limits),
            },
            Form::Packed(packed) if packed.find(member).is_some() => return false,
            Form::Packed(packed) if packed.has_room() && limits.admit(packed.len() + 1, member) => {
                packed.insert(packed.end(), [member]);
            }
            Form::Packed(_) => self.convert(member, limits),
        }
        true
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: Item) -> bool {
        match &mut self.0 {
            Form::Ints(ints) => {
                let Some(Ok(position)) = member.integer().map(|it| ints.search(it)) else {
                    return false;
                };
                ints.remove_at(position);
            }
            Form::Packed(packed) => return packed.remove_named(member),
            Form::Table(table) => {
                let (Some(_), slot) = table.find(member) else { return false };
                table.remove(slot);
            }
        }
        true
    }

    /// Changes to a larger form, and adds the new member that the present one has no room for.
    #[cold]
    fn convert(&mut self, member: Item, limits: Limits) {
        let members = self.iter().chain([member]);
        // As in Redis, a set that has too many integers skips the packed form.
        let may_pack = self.is_empty() || member.integer().is_none();
        let packed = may_pack.then(|| limits.pack(self.len() + 1, members.clone())).flatten();
        self.0 = packed.map(Form::Packed).unwrap_or_else(|| {
            let mut table = DictBuilder::default();
            members.for_each(|member| builder::push(&mut table, member));
            Form::Table(Shared::new(table.finish().expect("the members are distinct")))
        });
    }
}

#[inline]
fn member(record: Record<'_>) -> Item<'_> {
    record.items().item()
}

impl Limits {
    /// Whether a packed set of `len` members may have this one.
    fn admit(self, len: usize, member: Item) -> bool {
        len <= self.entries && member.text_len() <= self.value_bytes
    }

    fn pack<'a>(
        self,
        len: usize,
        members: impl Iterator<Item = Item<'a>> + Clone,
    ) -> Option<Packed<1>> {
        let fits = members.clone().all(|member| self.admit(len, member));
        fits.then(|| Packed::of(members.map(|member| [member])))?
    }
}

#[cfg(test)]
mod tests;
