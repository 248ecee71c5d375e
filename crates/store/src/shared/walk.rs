//! One step of compaction over a value, whose blocks are moved out of sparse pages.

use std::mem;

use super::{Shared, SharedVec};

/// Moving a block costs one unit, and one more for each this many bytes.
const BYTES_PER_UNIT: usize = 512;

/// Where a step stopped within a value.
#[derive(Default)]
pub struct Cursor {
    passed: usize,
    /// The same within each level of [`Walk::each`], from the innermost out.
    nested: Vec<usize>,
}

/// A value offers its blocks in a fixed order, and says how many elements they hold. A step that
/// runs out of budget can thus be resumed, by skipping that many elements.
#[derive(Default)]
pub struct Walk {
    budget: usize,
    moved_bytes: usize,
    pub(crate) moves: super::Moves,
    /// The elements of the value that earlier steps have passed.
    skipped: usize,
    passed: usize,
    /// What is left of the `nested` of the cursor that the step began at.
    resumed: Vec<usize>,
    /// That of the cursor that it ends at.
    stopped: Vec<usize>,
    is_spent: bool,
    /// Whether it copies the blocks that are shared, and moves no others.
    is_unsharing: bool,
}

impl Walk {
    pub(crate) fn new(budget: usize) -> Walk {
        Walk { budget, ..Walk::default() }
    }

    /// A walk that gives a value blocks of its own, all in one step.
    pub(crate) fn unsharing() -> Walk {
        Walk { is_unsharing: true, ..Walk::new(usize::MAX) }
    }

    pub(crate) fn budget(&self) -> usize {
        self.budget
    }

    pub(crate) fn moved_bytes(&self) -> usize {
        self.moved_bytes
    }

    /// Walks one value from `start` on. Returns where to go on, unless it is finished.
    pub(crate) fn value(
        &mut self,
        start: Cursor,
        compact: impl FnOnce(&mut Walk),
    ) -> Option<Cursor> {
        (self.skipped, self.resumed) = (start.passed, start.nested);
        (self.passed, self.is_spent) = (0, false);
        compact(self);
        self.is_spent.then(|| Cursor { passed: self.passed, nested: mem::take(&mut self.stopped) })
    }

    /// Walks a part of the value that has `len` elements, unless an earlier step has done so or
    /// this one is spent. Parts may have parts.
    pub(crate) fn part(&mut self, len: usize, compact: impl FnOnce(&mut Walk)) {
        let end = self.passed + len;
        if self.is_spent {
            return;
        }
        if end > self.skipped {
            compact(self);
            if self.is_spent {
                return;
            }
            self.is_spent = self.budget == 0;
        }
        self.passed = end;
    }

    /// Walks `count` parts that each number their own elements from zero, so that a step can begin
    /// at one without adding up those before it. It may not be used within a [`Walk::part`].
    pub(crate) fn each(&mut self, count: usize, mut compact: impl FnMut(usize, &mut Walk)) {
        if self.is_spent {
            return;
        }
        let (start, skipped) = (self.passed, self.skipped);
        let mut index = skipped.saturating_sub(start).min(count);
        while index < count && !self.is_spent {
            let inner = if start + index == skipped { self.resumed.pop() } else { None };
            (self.skipped, self.passed) = (inner.unwrap_or(0), 0);
            compact(index, self);
            self.resumed.clear();
            if self.is_spent {
                self.stopped.push(self.passed);
            } else {
                self.spend(1);
                (index, self.is_spent) = (index + 1, self.budget == 0);
            }
        }
        (self.skipped, self.passed) = (skipped, start + index);
    }

    /// Moves a block if that pays, and returns its items. A shared one stays where it is, and so
    /// does all that it leads to.
    pub(crate) fn visit<'a, T: Clone>(&mut self, block: &'a mut SharedVec<T>) -> &'a mut [T] {
        self.count_block();
        if self.is_unsharing {
            return block.make_mut();
        }
        if block.relocate() {
            self.count_move(block.heap_bytes());
        }
        block.get_mut().unwrap_or_default()
    }

    /// Like [`Walk::visit`], for a block that one value has twice. Returns whether it was copied, in
    /// which case the value has to put the copy in the other place too.
    pub(crate) fn visit_twin(&mut self, block: &mut SharedVec<u8>) -> bool {
        self.count_block();
        let is_copied = self.is_unsharing || block.owners() == 2 && block.should_move();
        if is_copied {
            block.make_mut();
            self.count_move(block.heap_bytes());
        }
        is_copied
    }

    /// Like [`Walk::visit`], and goes on to the value.
    pub(crate) fn enter<T: Clone>(
        &mut self,
        shared: &mut Shared<T>,
        compact: fn(&mut T, &mut Walk),
    ) {
        if let [value] = self.visit(&mut shared.0) {
            compact(value, self);
        }
    }

    pub(crate) fn spend(&mut self, units: usize) {
        self.budget = self.budget.saturating_sub(units);
    }

    pub(crate) fn count_block(&mut self) {
        self.moves.blocks_seen += 1;
        self.spend(1);
    }

    pub(crate) fn count_move(&mut self, bytes: usize) {
        self.moves.blocks_moved += 1;
        self.moved_bytes += bytes;
        self.spend(1 + bytes / BYTES_PER_UNIT);
    }
}
