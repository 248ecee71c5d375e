//! Makes a set of many members, more quickly than by inserting each.

use super::{Form, Limits, Set};
use crate::Item;
use crate::layout::{DictBuilder, MAX_SHORT_BYTES, Record};
use crate::shared::Shared;

pub struct Builder {
    len: usize,
    limits: Limits,
    /// The members so far, while all of them may yet fit a small form.
    small: Option<Set>,
    table: DictBuilder,
    has_duplicate: bool,
}

impl Builder {
    /// For a set that will have `len` members.
    pub fn new(len: usize, limits: Limits) -> Builder {
        let (small, table) = (Some(Set::default()), DictBuilder::default());
        Builder { len, limits, small, table, has_duplicate: false }
    }

    #[inline]
    pub fn push(&mut self, member: Item) {
        if let Some(small) = &mut self.small {
            let max_integers = if member.integer().is_some() { self.limits.integers } else { 0 };
            if self.len <= self.limits.entries.max(max_integers) {
                self.has_duplicate |= !small.insert(member, self.limits);
                return;
            }
            small.iter().for_each(|earlier| push(&mut self.table, earlier));
            self.small = None;
        }
        push(&mut self.table, member);
    }

    /// `None` if a member came twice.
    pub fn finish(self) -> Option<Set> {
        let large = || Some(Set(Form::Table(Shared::new(self.table.finish()?))));
        self.small.or_else(large).filter(|_| !self.has_duplicate)
    }
}

#[inline]
pub(super) fn push(table: &mut DictBuilder, member: Item) {
    Record::build(&[member], MAX_SHORT_BYTES, |record| table.push(record));
}
