//! The large form of a list: a deque of nodes, none of them empty.

use std::collections::VecDeque;

use super::End;
use super::node::{Node, NodeLimit};

#[derive(Clone, Debug, Default)]
pub(super) struct Chain {
    pub nodes: VecDeque<Node>,
    pub len: usize,
}

impl Chain {
    pub fn starting_with(node: Node) -> Self {
        Chain { len: node.len(), nodes: Some(node).into_iter().filter(is_used).collect() }
    }

    #[inline]
    pub fn push(&mut self, end: End, element: &[u8], limit: NodeLimit) {
        self.len += 1;
        match self.outermost(end) {
            Some(node) if node.has_room(element, limit) => return node.push(end, element),
            Some(full) => full.shrink_to_fit(),
            None => {}
        }
        match end {
            End::Left => self.nodes.push_front(Node::of(element)),
            End::Right => self.nodes.push_back(Node::of(element)),
        }
    }

    #[inline]
    pub fn shorten(&mut self, end: End, mut count: usize) {
        self.len -= count;
        while let Some(node) = self.outermost(end) {
            if count < node.len() {
                return node.shorten(end, count);
            }
            count -= node.len();
            match end {
                End::Left => self.nodes.pop_front(),
                End::Right => self.nodes.pop_back(),
            };
        }
    }

    /// The node that holds the element at `index`, and the element's index within it.
    pub fn locate(&self, index: usize) -> (usize, usize) {
        let mut nodes = self.nodes.iter().map(Node::len).enumerate();
        let found = if index < self.len / 2 {
            let mut end = 0;
            nodes.find_map(|(position, len)| {
                end += len;
                (index < end).then(|| (position, index + len - end))
            })
        } else {
            let mut start = self.len;
            nodes.rev().find_map(|(position, len)| {
                start -= len;
                (index >= start).then(|| (position, index - start))
            })
        };
        found.expect("the index is within the list")
    }

    /// Inserts before the element at `index`.
    pub fn insert(&mut self, index: usize, element: &[u8], limit: NodeLimit) {
        let (mut position, index) = self.locate(index);
        self.len += 1;
        if self.nodes[position].has_room(element, limit) {
            return self.nodes[position].insert(index, element);
        }
        if index > 0 {
            let right = self.nodes[position].split_off(index);
            position += 1;
            self.nodes.insert(position, right);
        }
        // The element now belongs between two nodes.
        if position > 0 && self.nodes[position - 1].has_room(element, limit) {
            self.nodes[position - 1].push(End::Right, element);
        } else if self.nodes[position].has_room(element, limit) {
            self.nodes[position].push(End::Left, element);
        } else {
            self.nodes.insert(position, Node::of(element));
        }
    }

    pub fn remove(&mut self, index: usize) {
        let (position, index) = self.locate(index);
        self.len -= 1;
        if self.nodes[position].len() == 1 {
            self.nodes.remove(position);
        } else {
            self.nodes[position].remove(index);
        }
    }

    pub fn remove_copies(&mut self, element: &[u8], end: End, max: usize) -> usize {
        let (mut removed, mut emptied) = (0, false);
        let mut nodes = self.nodes.iter_mut();
        while let Some(node) = end.next_of(&mut nodes).filter(|_| removed < max) {
            removed += node.remove_copies(element, end, max - removed);
            emptied |= !is_used(node);
        }
        if emptied {
            self.nodes.retain(is_used);
        }
        self.len -= removed;
        removed
    }

    #[inline]
    fn outermost(&mut self, end: End) -> Option<&mut Node> {
        match end {
            End::Left => self.nodes.front_mut(),
            End::Right => self.nodes.back_mut(),
        }
    }
}

fn is_used(node: &Node) -> bool {
    node.len() > 0
}
