//! The hash type. It records the deadlines of its fields and leaves expiring them to its caller.

mod large;
mod timed;

use either::Either::{Left, Right};
use fastrand::Rng;

use crate::layout::Packed;
use crate::shared::{Shared, Walk};
use crate::{Deadline, Digest, Item, ValueType};
pub use large::Builder;
pub(crate) use large::Large;
use timed::Timed;

/// How large a hash may be and stay in its small form.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most fields.
    pub entries: usize,
    /// The longest name or value, in bytes.
    pub value_bytes: usize,
}

impl Limits {
    #[inline]
    fn admit(self, name: Item, value: Item) -> bool {
        name.text_len().max(value.text_len()) <= self.value_bytes
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field<'a> {
    pub name: Item<'a>,
    pub value: Item<'a>,
    pub deadline: Option<Deadline>,
}

impl<'a> Field<'a> {
    #[inline]
    pub fn is_alive(&self, now_ms: i64) -> bool {
        self.deadline.is_none_or(|deadline| !deadline.has_passed(now_ms))
    }

    #[inline]
    fn lasting([name, value]: [Item<'a>; 2]) -> Self {
        Field { name, value, deadline: None }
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
    /// Names and values, in the order of insertion.
    Small(Packed<2>),
    Timed(Timed),
    Large(Shared<Large>),
}

impl Default for Hash {
    fn default() -> Self {
        Hash(Form::Small(Packed::default()))
    }
}

impl ValueType for Hash {
    const NAME: &str = "hash";

    fn encoding(&self) -> &'static str {
        match &self.0 {
            Form::Small(_) => "listpack",
            Form::Timed(_) => "listpackex",
            Form::Large(_) => "hashtable",
        }
    }

    fn heap_bytes(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.heap_bytes(),
            Form::Timed(timed) => timed.0.heap_bytes(),
            Form::Large(large) => large.heap_bytes(),
        }
    }

    fn elements(&self) -> usize {
        self.len()
    }

    fn digest<D: Digest>(&self) -> D {
        D::unordered(self.iter().map(|Field { name, value, deadline }| {
            D::of([&*name.text(), &value.text(), &[deadline.is_some().into()]])
        }))
    }

    fn compact(&mut self, walk: &mut Walk) {
        match &mut self.0 {
            Form::Small(small) => small.compact(walk),
            Form::Timed(timed) => timed.0.compact(walk),
            Form::Large(large) => walk.enter(large, Large::compact),
        }
    }
}

impl Hash {
    /// The latest deadline that a field can have: the limit of Redis and of its file format.
    pub const MAX_DEADLINE: Deadline = Deadline((1 << 46) - 1);

    /// Builds a hash in linear time. `None` if a name appears twice.
    pub fn of<'a>(
        fields: impl ExactSizeIterator<Item = Field<'a>> + Clone,
        limits: Limits,
    ) -> Option<Hash> {
        let is_small = fields.len() <= limits.entries
            && fields.clone().all(|field| limits.admit(field.name, field.value));
        if is_small && fields.clone().any(|field| field.deadline.is_some()) {
            let mut sorted: Vec<_> = fields.clone().collect();
            sorted.sort_by_key(Timed::order);
            if let Some(timed) = Timed::of(sorted.iter().copied()) {
                return (!timed.0.has_duplicate_names()).then_some(Hash(Form::Timed(timed)));
            }
        } else if is_small
            && let Some(small) = Packed::of(fields.clone().map(|it| [it.name, it.value]))
        {
            return (!small.has_duplicate_names()).then_some(Hash(Form::Small(small)));
        }
        Hash::large(fields)
    }

    fn large<'a>(fields: impl Iterator<Item = Field<'a>>) -> Option<Hash> {
        let mut large = Builder::default();
        fields.for_each(|field| large.push(field));
        large.finish()
    }

    /// How many fields there are, counting those that have expired but are not yet removed.
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.len(),
            Form::Timed(timed) => timed.0.len(),
            Form::Large(large) => large.fields.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether a field can only be reached by passing those before it.
    pub fn is_packed(&self) -> bool {
        !matches!(self.0, Form::Large(_))
    }

    #[inline]
    pub fn get(&self, name: Item) -> Option<Field<'_>> {
        match &self.0 {
            Form::Small(small) => small.find(name).map(|(pair, _)| Field::lasting(pair)),
            Form::Timed(timed) => timed.0.find(name).map(|(entry, _)| timed::decode(entry)),
            Form::Large(large) => large.get(name),
        }
    }

    /// A small hash gives those with a deadline first, soonest first, then the rest as inserted.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Field<'_>> + Clone {
        match &self.0 {
            Form::Small(small) => Left(Left(small.iter().map(Field::lasting))),
            Form::Timed(timed) => Left(Right(timed.0.iter().map(timed::decode))),
            Form::Large(large) => Right(large.fields.iter().map(large::decode)),
        }
    }

    /// Every field is equally likely. The hash must not be empty.
    pub fn pick(&self, rng: &mut Rng) -> Field<'_> {
        match &self.0 {
            Form::Small(small) => Field::lasting(small.pick(rng)),
            Form::Timed(timed) => timed::decode(timed.0.pick(rng)),
            Form::Large(large) => large::decode(large.fields.pick(rng)),
        }
    }

    /// Visits about `count` fields, or all those of a small hash, and returns the next cursor. A
    /// scan starts and ends at zero, and sees every field that is there throughout.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Field<'a>)) -> u64 {
        let Form::Large(large) = &self.0 else {
            self.iter().for_each(visit);
            return 0;
        };
        large.fields.scan(cursor, count, |record| visit(large::decode(record)))
    }

    /// The field with the earliest deadline, if any has one.
    #[inline]
    pub fn first_to_expire(&self) -> Option<Field<'_>> {
        match &self.0 {
            Form::Small(_) => None,
            Form::Timed(timed) => {
                timed.0.iter().next().map(timed::decode).filter(|it| it.deadline.is_some())
            }
            Form::Large(large) => large.first_to_expire(),
        }
    }

    #[inline]
    pub fn earliest_deadline(&self) -> Option<Deadline> {
        match &self.0 {
            Form::Large(large) => large.earliest_deadline(),
            _ => self.first_to_expire()?.deadline,
        }
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn insert(&mut self, name: Item, value: Item, lifetime: Lifetime, limits: Limits) -> bool {
        let is_new = match &mut self.0 {
            Form::Large(large) => return large.insert(name, value, lifetime),
            Form::Small(small) if small.has_room() && limits.admit(name, value) => {
                let old = small.find(name).map(|(_, span)| span);
                match old.clone() {
                    Some(span) => small.replace(span, [name, value]),
                    None => small.insert(small.end(), [name, value]),
                }
                old.is_none()
            }
            Form::Timed(timed) if timed.0.has_room() && limits.admit(name, value) => {
                timed.insert(name, value, lifetime)
            }
            _ => {
                self.unpack();
                return self.insert(name, value, lifetime, limits);
            }
        };
        if self.len() > limits.entries {
            self.unpack();
        }
        is_new
    }

    /// Returns whether the field was there.
    pub fn remove(&mut self, name: Item) -> bool {
        match &mut self.0 {
            Form::Small(small) => small.remove_named(name),
            Form::Timed(timed) => timed.0.remove_named(name),
            Form::Large(large) => large.remove(name),
        }
    }

    /// Does nothing to a missing field. If the hash is in a store, `Store::schedule_fields` must
    /// follow. The deadline must not be after [`Hash::MAX_DEADLINE`].
    pub fn set_deadline(&mut self, name: Item, deadline: Option<Deadline>) {
        if deadline.is_some() {
            self.expect_deadlines();
        }
        match &mut self.0 {
            Form::Small(_) => {}
            Form::Timed(timed) => timed.set_deadline(name, deadline),
            Form::Large(large) => large.set_deadline(name, deadline),
        }
    }

    /// Makes room for deadlines, as Redis does at the first attempt to set one.
    pub fn expect_deadlines(&mut self) {
        if let Form::Small(_) = self.0 {
            match Timed::of(self.iter()) {
                Some(timed) => self.0 = Form::Timed(timed),
                None => self.unpack(),
            }
        }
    }

    /// Changes to the large form, ahead of more fields than the small one may hold.
    #[cold]
    pub fn unpack(&mut self) {
        if self.is_packed() {
            *self = Hash::large(self.iter()).expect("the names are distinct");
        }
    }
}

#[cfg(test)]
mod tests;
