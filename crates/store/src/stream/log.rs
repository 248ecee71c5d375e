//! A stream's entries in the order of their IDs, with the counters that outlive deleted entries.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::{Entry, Id, Node, NodeLimit, Pairs};

#[derive(Clone, Debug, Default)]
pub struct Log {
    /// Keyed by the ID of the first entry that each was given. No node is empty.
    pub(super) nodes: BTreeMap<Id, Node>,
    pub(super) len: usize,
    /// No entry has, or ever had, a greater ID.
    pub last_id: Id,
    /// The greatest ID that was deleted, other than by trimming.
    pub max_deleted_id: Id,
    pub entries_added: u64,
}

impl Log {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> + DoubleEndedIterator {
        self.nodes.values()
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        self.nodes().flat_map(Node::entries)
    }

    pub fn range(&self, ids: RangeInclusive<Id>) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        let first = self.nodes.range(..=ids.start()).next_back().map_or(ids.start(), |(id, _)| id);
        let nodes = (!ids.is_empty()).then(|| self.nodes.range(first..=ids.end()));
        nodes.unwrap_or_default().flat_map(move |(_, node)| node.range(ids.clone()))
    }

    /// The entries with a greater ID than `id`.
    pub fn after(&self, id: Id) -> impl Iterator<Item = Entry<'_>> {
        let start = id.next().filter(|_| id < self.last_id);
        start.into_iter().flat_map(|start| self.range(start..=Id::MAX))
    }

    pub fn get(&self, id: Id) -> Option<Entry<'_>> {
        self.nodes.range(..=id).next_back()?.1.range(id..=id).next()
    }

    /// The ID of the first entry, or zero if there is none.
    pub fn first_id(&self) -> Id {
        self.entries().next().map_or(Id::MIN, |entry| entry.id)
    }

    /// Adds an entry. `id` must be greater than `last_id`, and the names and values together at
    /// most [`MAX_NODE_BYTES`](super::MAX_NODE_BYTES).
    #[inline]
    pub fn push<'a>(&mut self, id: Id, pairs: impl Pairs<'a>, limit: NodeLimit) {
        (self.len, self.last_id) = (self.len + 1, id);
        self.entries_added = self.entries_added.saturating_add(1);
        let size = pairs.clone().map(|(name, value)| name.len() + value.len()).sum();
        if let Some(node) = self.nodes.values_mut().next_back() {
            // XSETID can move `last_id` back behind entries that were trimmed or deleted.
            if node.has_room(size, limit) && node.last_id() < id {
                return node.push(id, pairs);
            }
            node.shrink_to_fit();
        }
        self.nodes.insert(id, Node::starting_with(id, pairs));
    }

    pub fn delete(&mut self, id: Id) -> bool {
        let Some((&base, node)) = self.nodes.range_mut(..=id).next_back() else { return false };
        if !node.delete(id) {
            return false;
        }
        if node.live() == 0 {
            self.nodes.remove(&base);
        }
        self.len -= 1;
        self.max_deleted_id = self.max_deleted_id.max(id);
        true
    }

    /// Whether an entry from `id` on may have been deleted.
    pub(super) fn has_gaps_from(&self, id: Id) -> bool {
        !self.is_empty() && self.max_deleted_id != Id::MIN && id <= self.max_deleted_id
    }

    /// How many entries were ever added up to `id`, where that can be told without counting.
    pub fn added_up_to(&self, id: Id) -> Option<u64> {
        if self.entries_added == 0 || (self.is_empty() && id <= self.last_id) {
            return Some(self.entries_added);
        }
        if (id != Id::MIN && id < self.max_deleted_id) || id > self.last_id {
            return None;
        }
        if id == self.last_id {
            return Some(self.entries_added);
        }
        let first = self.first_id();
        let gone = self.entries_added.saturating_sub(self.len as u64);
        (self.max_deleted_id < first && id <= first).then(|| gone + u64::from(id == first))
    }
}
