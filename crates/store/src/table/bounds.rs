//! Finding expired keys without an index of deadlines.
//!
//! Each group of four buckets has a lower bound on its deadlines, and a tree holds the minimum of
//! those per segment and above. Setting a deadline can only lower bounds. A bound left too low by a
//! removal is raised when its time comes and the group is read.

use super::bucket::BUCKETS;
use super::segment::{Segment, Slot};
use super::{SlotRef, Table};
use crate::Deadline;

/// A group holds about twenty keys, all of which may be read to find one that has expired.
const GROUP_BUCKETS: usize = 4;
pub const GROUPS: usize = BUCKETS.div_ceil(GROUP_BUCKETS);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bound(i64);

impl Bound {
    /// The bound of a group that has no deadlines.
    const NEVER: Bound = Bound(i64::MAX);
}

impl From<Deadline> for Bound {
    #[inline]
    fn from(deadline: Deadline) -> Bound {
        Bound(deadline.0.min(Bound::NEVER.0 - 1))
    }
}

/// A binary tree in an array with its root at 1. The leaves are the segments' bounds, and every
/// other node is the lower of its children.
pub struct BoundTree(Vec<Bound>);

impl BoundTree {
    const ROOT: usize = 1;

    pub fn new() -> BoundTree {
        BoundTree(vec![Bound::NEVER; 2])
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.0.capacity() * size_of::<Bound>()
    }

    fn leaves(&self) -> usize {
        self.0.len() / 2
    }

    pub fn get(&self, segment: usize) -> Bound {
        self.0.get(self.leaves() + segment).copied().unwrap_or(Bound::NEVER)
    }

    pub fn set(&mut self, segment: usize, mut bound: Bound) {
        if self.get(segment) == bound {
            return;
        }
        if segment >= self.leaves() {
            self.resize((segment + 1).next_power_of_two());
        }
        let mut node = self.leaves() + segment;
        while node >= Self::ROOT && self.0[node] != bound {
            self.0[node] = bound;
            bound = bound.min(self.0[node ^ 1]);
            node /= 2;
        }
    }

    pub fn clear(&mut self, segment: usize) {
        self.set(segment, Bound::NEVER);
    }

    /// Halves the tree once only a quarter of its leaves are in use.
    pub fn shrink_to(&mut self, segments: usize) {
        if segments * 4 <= self.leaves() {
            self.resize(self.leaves() / 2);
        }
    }

    /// Walks down to a segment whose bound is at most `limit`, as the root's must be. Where both
    /// ways lead to one, a bit of `choices` chooses.
    fn descend(&self, limit: Bound, mut choices: u64) -> usize {
        let mut node = Self::ROOT;
        while node < self.leaves() {
            let chosen = 2 * node + (choices & 1) as usize;
            node = if self.0[chosen] <= limit { chosen } else { chosen ^ 1 };
            choices >>= 1;
        }
        node - self.leaves()
    }

    fn resize(&mut self, leaves: usize) {
        let mut nodes = vec![Bound::NEVER; 2 * leaves];
        let kept = leaves.min(self.leaves());
        nodes[leaves..][..kept].copy_from_slice(&self.0[self.leaves()..][..kept]);
        for node in (Self::ROOT..leaves).rev() {
            nodes[node] = nodes[2 * node].min(nodes[2 * node + 1]);
        }
        self.0 = nodes;
    }
}

impl Segment {
    /// Returns whether the bound of the slot's group was higher.
    #[inline]
    pub fn lower_bound(&mut self, slot: Slot, bound: Bound) -> bool {
        let bounds = self.bounds.get_or_insert_with(|| Box::new([Bound::NEVER; GROUPS]));
        let current = &mut bounds[slot.bucket() / GROUP_BUCKETS];
        let was_higher = *current > bound;
        if was_higher {
            *current = bound;
        }
        was_higher
    }

    /// Reads one group whose bound is at most `limit`. Returns a slot whose deadline is at most
    /// `limit` too. If there is none, makes the group's bound exact and returns the segment's.
    fn probe(&mut self, limit: Bound) -> Result<Slot, Bound> {
        let bounds = self.bounds.as_mut().ok_or(Bound::NEVER)?;
        if let Some(group) = bounds.iter().position(|&bound| bound <= limit) {
            let indices =
                group * GROUP_BUCKETS..self.buckets.len().min((group + 1) * GROUP_BUCKETS);
            for bucket in &self.buckets[indices.clone()] {
                bucket.prefetch_entries(bucket.volatile());
            }
            let mut exact = Bound::NEVER;
            for index in indices {
                let bucket = &self.buckets[index];
                for lane in bucket.volatile() {
                    exact = bucket.entry(lane).deadline().map_or(exact, |at| exact.min(at.into()));
                    if exact <= limit {
                        return Ok(Slot::new(index, lane));
                    }
                }
            }
            bounds[group] = exact;
        }
        Err(bounds.iter().copied().fold(Bound::NEVER, Bound::min))
    }
}

impl Table {
    /// No deadline in the table is earlier than this.
    #[inline]
    pub fn earliest_deadline(&self) -> Option<Deadline> {
        let root = self.bounds.0[BoundTree::ROOT];
        (root != Bound::NEVER).then_some(Deadline(root.0))
    }

    /// One step of the search for a key whose deadline is at most `limit`, which must not be
    /// before [`Table::earliest_deadline`]. A step that finds none raises a bound.
    pub fn probe_deadlines(&mut self, limit: Deadline) -> Option<SlotRef> {
        let segment = self.bounds.descend(limit.into(), 0);
        match self.segments[segment].probe(limit.into()) {
            Ok(slot) => Some(SlotRef::new(segment, slot)),
            Err(bound) => {
                self.bounds.set(segment, bound);
                None
            }
        }
    }

    /// Accounts for the entry at `slot_ref` having had its deadline changed from `old` to `new`.
    #[inline]
    pub(super) fn note_deadline(
        &mut self,
        slot_ref: SlotRef,
        old: Option<Deadline>,
        new: Option<Deadline>,
    ) {
        if old == new {
            return;
        }
        let (id, segment) = (slot_ref.segment(), &mut self.segments[slot_ref.segment()]);
        if let Some(old) = old {
            segment.volatile -= 1;
            self.volatile -= 1;
            self.deadline_sum -= i128::from(old.0);
        }
        if let Some(new) = new {
            segment.volatile += 1;
            self.volatile += 1;
            self.deadline_sum += i128::from(new.0);
            // Extending a deadline, which caches do constantly, touches no bound.
            if old.is_none_or(|old| new < old) && segment.lower_bound(slot_ref.slot(), new.into()) {
                self.bounds.set(id, self.bounds.get(id).min(new.into()));
            }
        } else if segment.volatile == 0 {
            segment.bounds = None;
            self.bounds.clear(id);
        }
    }

    /// A random segment that has a key with a deadline. The table must have such a key.
    pub(super) fn volatile_segment(&self, rng: &mut fastrand::Rng) -> usize {
        self.bounds.descend(Deadline(i64::MAX).into(), rng.u64(..))
    }
}
