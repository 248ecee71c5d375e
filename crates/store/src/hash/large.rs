//! A large hash: a table of pairs, with the deadlines of those that have one on the side.

use std::collections::BTreeSet;
use std::ops::Range;

use ahash::AHashMap;

use super::{Field, Lifetime, pair};
use crate::Deadline;
use crate::dense::{Blob, DenseSet, Item};

#[derive(Clone, Debug)]
struct Pair(Blob);

impl Item for Pair {
    fn blob(&self) -> &Blob {
        &self.0
    }

    #[inline]
    fn name(&self) -> &[u8] {
        pair::decode(self.0.bytes()).0
    }
}

#[derive(Clone, Debug)]
pub struct Large {
    pairs: DenseSet<Pair>,
    /// `None` while no field has a deadline.
    deadlines: Option<Box<Deadlines>>,
}

/// The deadlines of fields, indexed by the fields' positions and by time.
#[derive(Clone, Debug, Default)]
struct Deadlines {
    by_position: AHashMap<usize, Deadline>,
    in_order: BTreeSet<(Deadline, usize)>,
}

impl Large {
    pub fn with_capacity(capacity: usize) -> Self {
        Large { pairs: DenseSet::with_capacity(capacity), deadlines: None }
    }

    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    pub fn heap_bytes(&self) -> usize {
        // Each is in two structures, which are about two thirds full.
        let timed = self.deadlines.as_ref().map_or(0, |deadlines| deadlines.by_position.len());
        self.pairs.heap_bytes() + timed * 3 * size_of::<(Deadline, usize)>()
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Field<'_>> {
        self.pairs.position(name).map(|position| self.at(position))
    }

    #[inline]
    pub fn at(&self, position: usize) -> Field<'_> {
        let (name, value, _) = pair::decode(self.pairs.at(position).0.bytes());
        let deadline =
            self.deadlines.as_ref().and_then(|all| all.by_position.get(&position).copied());
        Field { name, value, deadline }
    }

    pub fn page(&self, cursor: u64, count: usize) -> Range<usize> {
        self.pairs.page(cursor, count)
    }

    #[inline]
    pub fn first_to_expire(&self) -> Option<Field<'_>> {
        self.deadlines.as_ref()?.in_order.first().map(|(_, position)| self.at(*position))
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn insert(&mut self, name: &[u8], value: &[u8], lifetime: Lifetime) -> bool {
        let pair = pair::encode(name, value, |parts| Pair(Blob::concat(&parts)));
        let Some(position) = self.pairs.put(pair) else { return true };
        if lifetime == Lifetime::Forever {
            self.take_deadline(position);
        }
        false
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        let Some(position) = self.pairs.position(name) else { return false };
        self.pairs.remove_at(position);
        self.take_deadline(position);
        let moved = self.take_deadline(self.len());
        self.put_deadline(position, moved);
        true
    }

    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<Deadline>) {
        if let Some(position) = self.pairs.position(name) {
            self.take_deadline(position);
            self.put_deadline(position, deadline);
        }
    }

    fn put_deadline(&mut self, position: usize, deadline: Option<Deadline>) {
        if let Some(deadline) = deadline {
            let deadlines = self.deadlines.get_or_insert_default();
            deadlines.by_position.insert(position, deadline);
            deadlines.in_order.insert((deadline, position));
        }
    }

    #[inline]
    fn take_deadline(&mut self, position: usize) -> Option<Deadline> {
        let deadlines = self.deadlines.as_mut()?;
        let deadline = deadlines.by_position.remove(&position)?;
        deadlines.in_order.remove(&(deadline, position));
        if deadlines.by_position.is_empty() {
            self.deadlines = None;
        }
        Some(deadline)
    }
}
