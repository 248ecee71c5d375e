//! A store's tables, with totals that cost the same however many there are.

use std::ops::Deref;

use crate::Deadline;
use crate::table::{Memory, Table};

#[derive(Clone, Copy, Default)]
struct Totals {
    memory: Memory,
    keys: usize,
    volatile_keys: usize,
    /// No deadline of a key or a field is earlier.
    earliest_deadline: Option<Deadline>,
}

impl Totals {
    fn with(self, table: &Table) -> Totals {
        let earliest_deadline = earliest(self.earliest_deadline, table);
        Totals { earliest_deadline, ..self.combine(table, usize::wrapping_add) }
    }

    fn combine(self, table: &Table, operation: fn(usize, usize) -> usize) -> Totals {
        Totals {
            memory: self.memory.combine(table.memory(), operation),
            keys: operation(self.keys, table.len()),
            volatile_keys: operation(self.volatile_keys, table.deadlines()),
            earliest_deadline: self.earliest_deadline,
        }
    }
}

/// The earliest of `deadline` and those in `table`.
#[inline]
fn earliest(deadline: Option<Deadline>, table: &Table) -> Option<Deadline> {
    let earlier = |a, b| match (a, b) {
        (Some(a), Some(b)) => Some(Deadline::min(a, b)),
        (only, None) | (None, only) => only,
    };
    earlier(deadline, earlier(table.earliest_deadline(), table.fields.earliest()))
}

/// The databases that have been written to, in no order. Only the current one can change, so the
/// totals of the others are kept.
#[derive(Default)]
pub struct Tables {
    all: Vec<Table>,
    current: usize,
    others: Totals,
}

impl Tables {
    #[inline]
    pub fn memory(&self) -> Memory {
        let current = self.all.get(self.current).map(Table::memory).unwrap_or_default();
        self.others.memory.combine(current, usize::wrapping_add)
    }

    #[inline]
    pub fn keys(&self) -> usize {
        self.others.keys + self.all.get(self.current).map_or(0, Table::len)
    }

    #[inline]
    pub fn volatile_keys(&self) -> usize {
        self.others.volatile_keys + self.all.get(self.current).map_or(0, Table::deadlines)
    }

    /// No deadline of a key or a field is earlier than this.
    #[inline]
    pub fn earliest_deadline(&self) -> Option<Deadline> {
        earliest(self.others.earliest_deadline, self.all.get(self.current)?)
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: usize) -> &mut Table {
        if index != self.current {
            self.make_current(index);
        }
        &mut self.all[index]
    }

    /// For changes that no total depends on.
    #[inline(always)]
    pub fn uncounted_mut(&mut self) -> &mut [Table] {
        &mut self.all
    }

    pub fn push(&mut self, table: Table) {
        self.others = self.totals();
        self.current = self.all.len();
        self.all.push(table);
    }

    /// Lets `change` remove any tables.
    pub fn rearrange<R>(&mut self, change: impl FnOnce(&mut Vec<Table>) -> R) -> R {
        let result = change(&mut self.all);
        self.current = 0;
        self.recount();
        result
    }

    /// A table whose `deadline` has passed, if there is one. If not, the bound on the deadlines is
    /// brought up to date.
    pub fn find_due(
        &mut self,
        now_ms: i64,
        deadline: fn(&Table) -> Option<Deadline>,
    ) -> Option<usize> {
        let has_passed = |at: Option<Deadline>| at.is_some_and(|at| at.has_passed(now_ms));
        let (len, are_others_due) = (self.all.len(), has_passed(self.others.earliest_deadline));
        let indexes = (self.current..len).chain(0..self.current);
        let mut candidates = indexes.take(if are_others_due { len } else { 1 });
        let found = candidates.find(|index| has_passed(deadline(&self.all[*index])));
        if found.is_none() && are_others_due {
            self.recount();
        }
        found
    }

    fn totals(&self) -> Totals {
        self.all.get(self.current).map_or(self.others, |table| self.others.with(table))
    }

    #[cold]
    fn make_current(&mut self, index: usize) {
        self.others = self.totals().combine(&self.all[index], usize::wrapping_sub);
        self.current = index;
    }

    fn recount(&mut self) {
        let others = self.all.iter().enumerate().filter(|(index, _)| *index != self.current);
        self.others = others.fold(Totals::default(), |totals, (_, table)| totals.with(table));
    }
}

impl Deref for Tables {
    type Target = [Table];

    #[inline(always)]
    fn deref(&self) -> &[Table] {
        &self.all
    }
}
