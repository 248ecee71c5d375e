//! A stream's entries in the order of their IDs, with the counters that outlive deleted entries.

use std::ops::{Range, RangeInclusive};

use super::node::MAX_NODE_ENTRIES;
use super::{Entry, Id, Node, NodeLimit, Pairs};
use crate::layout::Tree;

#[derive(Clone, Debug, Default)]
pub struct Log {
    pub(super) nodes: Tree<Node>,
    /// No entry has, or ever had, a greater ID.
    pub last_id: Id,
    /// The greatest ID that was deleted, other than by trimming.
    pub max_deleted_id: Id,
    pub entries_added: u64,
}

impl Log {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn node_count(&self) -> usize {
        self.nodes.leaf_count()
    }

    /// None is empty.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.nodes.leaves(0..self.len()).map(|(node, _)| node)
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        self.at(0..self.len())
    }

    pub fn range(&self, ids: RangeInclusive<Id>) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        self.at(self.count_while(|id| id < *ids.start())..self.count_while(|id| id <= *ids.end()))
    }

    /// The entries with a greater ID than `id`.
    pub fn after(&self, id: Id) -> impl Iterator<Item = Entry<'_>> {
        self.at(self.count_while(|other| other <= id)..self.len())
    }

    pub fn get(&self, id: Id) -> Option<Entry<'_>> {
        self.find(id).map(|(_, entry)| entry)
    }

    /// The ID of the first entry, or zero if there is none.
    pub fn first_id(&self) -> Id {
        self.nodes.first_key().copied().unwrap_or(Id::MIN)
    }

    /// Adds an entry. `id` must be greater than `last_id`, and the names and values together at
    /// most [`MAX_NODE_BYTES`](super::MAX_NODE_BYTES).
    #[inline]
    pub fn push<'a>(&mut self, id: Id, pairs: impl Pairs<'a>, limit: NodeLimit) {
        if self.nodes.edit(self.len(), |node, _| node.push(id, pairs.clone(), limit)) {
            self.note_added(1, id);
        } else {
            self.push_node(&[(id, pairs)]);
        }
    }

    /// Adds entries in a new node. Each is as for [`Log::push`].
    pub fn push_node<'a>(&mut self, entries: &[(Id, impl Pairs<'a>)]) {
        for entries in entries.chunks(MAX_NODE_ENTRIES) {
            let node = Node::of(entries);
            self.note_added(entries.len(), node.last_id());
            self.nodes.insert_leaf(self.len(), node);
        }
    }

    pub fn delete(&mut self, id: Id) -> bool {
        let Some((position, _)) = self.find(id) else { return false };
        self.nodes.remove(position..position + 1);
        self.max_deleted_id = self.max_deleted_id.max(id);
        true
    }

    /// How many entries satisfy `is_early`, given that all of those come first.
    #[inline]
    pub(super) fn count_while(&self, is_early: impl Fn(Id) -> bool) -> usize {
        if is_early(self.last_id) {
            return self.len();
        }
        let found = self.nodes.seek(|child| is_early(child.first));
        found.map_or(0, |(node, start)| start + node.count_while(is_early))
    }

    #[inline]
    pub(super) fn at(&self, positions: Range<usize>) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        self.nodes.leaves(positions).flat_map(|(node, indexes)| node.range(indexes))
    }

    /// An entry and its position.
    fn find(&self, id: Id) -> Option<(usize, Entry<'_>)> {
        let (node, start) = self.nodes.seek(|child| child.first <= id)?;
        let index = node.count_while(|other| other <= id).checked_sub(1)?;
        Some((start + index, node.entry(index))).filter(|(_, entry)| entry.id == id)
    }

    fn note_added(&mut self, count: usize, last_id: Id) {
        self.last_id = last_id;
        self.entries_added = self.entries_added.saturating_add(count as u64);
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
        let gone = self.entries_added.saturating_sub(self.len() as u64);
        (self.max_deleted_id < first && id <= first).then(|| gone + u64::from(id == first))
    }
}
