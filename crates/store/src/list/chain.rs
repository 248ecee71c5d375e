//! The large form of a list: a tree of nodes.
//!
//! A node is compressed when it is changed or left behind further than the limit's depth from both
//! ends, and uncompressed when it is changed or reaches an end.

use super::End;
use super::node::Node;
use super::run::{NodeLimit, Run};
use crate::layout::{Leaf, Tree};
use crate::{Item, Removed};

#[derive(Clone, Debug, Default)]
pub struct Chain(pub Tree<Node>);

impl Chain {
    #[inline]
    pub fn push(&mut self, end: End, element: Item, limit: NodeLimit) {
        let has_room = self.0.edit(self.position_of(end), |node, _| {
            let run = node.run_mut();
            let has_room = run.has_room(element, limit);
            if has_room {
                run.push(end, element);
            }
            has_room
        });
        if !has_room {
            self.push_run(end, Run::of(element), limit);
        }
    }

    pub fn push_run(&mut self, end: End, run: Run, limit: NodeLimit) {
        self.0.insert_leaf(self.position_of(end), Node::Plain(run));
        if let Some(position) = self.past_depth(end, limit) {
            self.settle(position, limit);
        }
    }

    #[inline]
    pub fn shorten(&mut self, end: End, count: usize) -> Option<Removed> {
        let removed = self.0.remove(end.nearest(count, self.0.len()));
        if self.0.len() > 0 && self.0.leaf(self.position_of(end)).0.is_compressed() {
            self.0.edit(self.position_of(end), |node, _| _ = node.run_mut());
        }
        removed
    }

    /// Inserts before the element at `position`.
    pub fn insert(&mut self, position: usize, element: Item, limit: NodeLimit) {
        if position == 0 {
            return self.push(End::Left, element, limit);
        }
        let insert = |node: &mut Node, index| {
            let run = node.run_mut();
            run.has_room(element, limit).then(|| run.insert(index, element)).is_some()
        };
        if !self.0.edit(position, insert) {
            let later = self.0.edit(position, |node, index| node.run_mut().split_off(index));
            self.0.insert_leaf(position, Node::Plain(later));
            // The element now belongs between two nodes.
            if !self.0.edit(position - 1, |node, index| insert(node, index + 1))
                && !self.0.edit(position, insert)
            {
                self.0.insert_leaf(position, Node::Plain(Run::of(element)));
            }
        }
        (position - 1..=position + 1).for_each(|position| self.settle(position, limit));
    }

    /// Replaces an element if its node then stays within `limit`, and says whether it did.
    pub fn replace(&mut self, position: usize, element: Item, limit: NodeLimit) -> bool {
        let fits =
            self.0.edit(position, |node, index| node.run_mut().replace(index, element, limit));
        self.settle(position, limit);
        fits
    }

    pub fn remove_copies(
        &mut self,
        element: Item,
        end: End,
        max: usize,
        limit: NodeLimit,
    ) -> usize {
        let (mut removed, mut unseen) = (0, 0..self.0.len());
        while removed < max
            && let Some((node, _)) = end.next_of(&mut self.0.leaves(unseen.clone()))
        {
            let (len, spans) = (node.len(), node.run().find_copies(element, end, max - removed));
            let start = if end == End::Left { unseen.start } else { unseen.end - len };
            if !spans.is_empty() {
                self.0.edit(start, |node, _| node.run_mut().remove_spans(&spans));
                self.settle(start, limit);
                removed += spans.len();
            }
            unseen =
                if end == End::Left { start + len - spans.len()..self.0.len() } else { 0..start };
        }
        removed
    }

    #[inline]
    fn position_of(&self, end: End) -> usize {
        if end == End::Left { 0 } else { self.0.len() }
    }

    /// Compresses the node at `position`, if it is far enough from both ends.
    fn settle(&mut self, position: usize, limit: NodeLimit) {
        if let Some(first) = self.past_depth(End::Left, limit)
            && let Some(last) = self.past_depth(End::Right, limit)
            && (first..=last).contains(&position)
        {
            self.0.edit(position, |node, _| node.compress());
        }
    }

    /// The position nearest to `end` that is not in the nodes which stay uncompressed there.
    fn past_depth(&self, end: End, limit: NodeLimit) -> Option<usize> {
        let mut nodes = self.0.leaves(0..self.0.len());
        let near: usize = (0..limit.depth)
            .map_while(|_| end.next_of(&mut nodes))
            .map(|(node, _)| node.len())
            .sum();
        let far = self.0.len().checked_sub(near + 1).filter(|_| limit.depth > 0)?;
        Some(if end == End::Left { near } else { far })
    }
}
