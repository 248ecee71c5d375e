//! Changing a tree, and keeping its counts, keys and shape.

use std::mem;
use std::ops::Range;

use super::{Child, Leaf, Node, Removed, Tree};
use crate::shared::SharedVec;

/// The most children of a branch.
const MAX_WIDTH: usize = 32;

impl<L: Leaf> Tree<L> {
    /// Lends `change` the leaf that holds `position` and the index in it, as [`Tree::leaf`] gives
    /// them. An empty tree lends an empty leaf.
    #[inline]
    pub fn edit<R>(&mut self, position: usize, change: impl FnOnce(&mut L, usize) -> R) -> R {
        if self.len == 0 {
            let mut leaf = L::default();
            let result = change(&mut leaf, 0);
            self.insert_leaf(0, leaf);
            return result;
        }
        let result = self.edit_below(position, change);
        self.adjust_height();
        result
    }

    /// Like [`Tree::edit`], for a change that leaves the leaf's length, size and keys alone.
    #[inline]
    pub fn leaf_mut(&mut self, position: usize) -> (&mut L, usize) {
        let (at, within) = self.child_holding(position);
        match &mut self.children.make_mut()[at].node {
            Node::Leaf(leaf) => (leaf, within),
            Node::Branch(branch) => branch.leaf_mut(within),
        }
    }

    /// `position` must be between two leaves, or at an end.
    pub fn insert_leaf(&mut self, position: usize, leaf: L) {
        if leaf.len() > 0 {
            self.insert_below(position, Node::Leaf(leaf));
            self.adjust_height();
        }
    }

    /// Takes time in proportion to the height, however many the positions are.
    #[inline]
    pub fn remove(&mut self, positions: Range<usize>) -> Option<Removed> {
        let is_large = positions.len() > MAX_WIDTH
            && positions.len() * self.heap_bytes.div_ceil(self.len) > Removed::MIN_BYTES;
        // While a copy has the blocks that are cut off, cutting them off frees nothing.
        let old = is_large.then(|| self.clone());
        self.remove_below(positions);
        self.adjust_height();
        old.map(|old| Removed::of(old.heap_bytes.saturating_sub(self.heap_bytes), old))
    }

    fn of(children: SharedVec<Child<L>>) -> Self {
        let len = children.iter().map(|child| child.node.len()).sum();
        let heap_bytes = children.iter().map(|child| child.node.heap_bytes()).sum();
        Tree { len, heap_bytes, children }
    }

    fn edit_below<R>(&mut self, position: usize, change: impl FnOnce(&mut L, usize) -> R) -> R {
        let (at, within) = self.child_holding(position);
        self.update(at, |node| match node {
            Node::Leaf(leaf) => change(leaf, within),
            Node::Branch(branch) => branch.edit_below(within, change),
        })
    }

    fn insert_below(&mut self, position: usize, new: Node<L>) {
        let (at, within) = if self.len == 0 { (0, 0) } else { self.child_holding(position) };
        if self.children.get(at).is_none_or(|child| matches!(child.node, Node::Leaf(_))) {
            return self.insert_child(at + usize::from(within > 0), new);
        }
        self.update(at, |node| {
            if let Node::Branch(branch) = node {
                branch.insert_below(within, new);
            }
        });
    }

    fn remove_below(&mut self, mut positions: Range<usize>) {
        while let Some(last) = positions.clone().next_back() {
            let (at, within) = self.child_holding(last);
            let part = (within + 1).saturating_sub(positions.len())..within + 1;
            positions.end -= part.len();
            self.update(at, |node| match node {
                _ if part.len() == node.len() => *node = Node::Branch(Tree::default()),
                Node::Leaf(leaf) => leaf.remove(part),
                Node::Branch(branch) => branch.remove_below(part),
            });
        }
    }

    /// Every change to a child comes through here.
    #[inline]
    fn update<R>(&mut self, at: usize, change: impl FnOnce(&mut Node<L>) -> R) -> R {
        let child = &mut self.children.make_mut()[at];
        let (old_len, old_bytes) = (child.node.len(), child.node.heap_bytes());
        let result = change(&mut child.node);
        let len = child.node.len();
        let later_half = child.node.split();
        self.len = self.len - old_len + child.node.len();
        self.heap_bytes -= old_bytes;
        if len == 0 {
            self.children.remove(at);
            return result;
        }
        self.heap_bytes += child.node.heap_bytes();
        child.first = child.node.first_key();
        if let Some(later_half) = later_half {
            self.insert_child(at + 1, later_half);
        } else if len < old_len && !self.merge(at) && at > 0 {
            self.merge(at - 1);
        }
        result
    }

    fn insert_child(&mut self, at: usize, node: Node<L>) {
        self.len += node.len();
        self.heap_bytes += node.heap_bytes();
        self.children.insert(at, Child { first: node.first_key(), node });
    }

    /// Joins a child and the next, if they are small enough.
    #[inline]
    fn merge(&mut self, at: usize) -> bool {
        let Some([left, right]) = self.children.get(at..at + 2) else { return false };
        let Some(merged) = left.node.merged(&right.node) else { return false };
        self.heap_bytes += merged.heap_bytes();
        self.heap_bytes -= left.node.heap_bytes() + right.node.heap_bytes();
        self.children.remove(at + 1);
        self.children.make_mut()[at].node = merged;
        true
    }

    #[inline]
    fn split(&mut self) -> Option<Self> {
        (self.children.len() > MAX_WIDTH).then(|| {
            let later_half = Tree::of(self.children.split_off(MAX_WIDTH / 2));
            self.len -= later_half.len;
            self.heap_bytes -= later_half.heap_bytes;
            later_half
        })
    }

    /// Adds a root above one that is too wide, or drops those that have only one branch.
    #[inline]
    fn adjust_height(&mut self) {
        if let Some(later_half) = self.split() {
            let first_half = mem::take(self);
            self.insert_child(0, Node::Branch(first_half));
            self.insert_child(1, Node::Branch(later_half));
        }
        while let [Child { node: Node::Branch(only), .. }] = &*self.children {
            *self = only.clone();
        }
    }
}

impl<L: Leaf> Node<L> {
    #[inline]
    fn heap_bytes(&self) -> usize {
        match self {
            Node::Leaf(leaf) => size_of::<Child<L>>() + leaf.heap_bytes(),
            Node::Branch(branch) => branch.heap_bytes,
        }
    }

    #[inline]
    fn first_key(&self) -> L::Key {
        match self {
            Node::Leaf(leaf) => leaf.first_key(),
            Node::Branch(branch) => branch.children[0].first.clone(),
        }
    }

    #[inline]
    fn split(&mut self) -> Option<Self> {
        match self {
            Node::Leaf(leaf) => leaf.split().map(Node::Leaf),
            Node::Branch(branch) => branch.split().map(Node::Branch),
        }
    }

    /// Branches join at half their limit, so that one element cannot cause a split and a join each
    /// time it comes and goes.
    #[inline]
    fn merged(&self, next: &Self) -> Option<Self> {
        match (self, next) {
            (Node::Leaf(leaf), Node::Leaf(next)) => leaf.merged(next).map(Node::Leaf),
            (Node::Branch(branch), Node::Branch(next)) => {
                let is_small = branch.children.len() + next.children.len() <= MAX_WIDTH / 2;
                is_small.then(|| Node::Branch(Tree::of(branch.children.concat(&next.children))))
            }
            _ => unreachable!("all leaves are at one depth"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shared::{Cursor, Walk};

    /// A leaf of at most three numbers, so that a small tree is tall.
    #[derive(Clone, Default)]
    struct Numbers(Vec<u32>);

    impl Leaf for Numbers {
        type Key = u32;

        fn len(&self) -> usize {
            self.0.len()
        }

        fn heap_bytes(&self) -> usize {
            self.0.len() << 10
        }

        fn first_key(&self) -> u32 {
            self.0[0]
        }

        fn remove(&mut self, indexes: Range<usize>) {
            self.0.drain(indexes);
        }

        /// Marks its numbers as visited.
        fn compact(&mut self, walk: &mut Walk) {
            walk.spend(1);
            self.0.iter_mut().for_each(|number| *number += 1);
        }

        fn split(&mut self) -> Option<Self> {
            (self.len() > 3).then(|| Numbers(self.0.split_off(2)))
        }

        fn merged(&self, next: &Self) -> Option<Self> {
            (self.len() + next.len() <= 2).then(|| Numbers([&self.0[..], &next.0].concat()))
        }
    }

    /// Checks the counts, keys and widths of every node, and returns the height.
    fn audit(tree: &Tree<Numbers>) -> usize {
        let recounted = Tree::of(tree.children.clone());
        assert_eq!((tree.len, tree.heap_bytes), (recounted.len, recounted.heap_bytes));
        assert!(tree.children.len() <= MAX_WIDTH);
        assert!(tree.children.iter().all(|child| child.first == child.first_leaf().0[0]));
        let heights: Vec<_> = tree.branches().map(audit).collect();
        assert!(heights.is_empty() || heights == vec![heights[0]; tree.children.len()]);
        1 + heights.first().unwrap_or(&0)
    }

    fn numbers(tree: &Tree<Numbers>) -> Vec<u32> {
        tree.leaves(0..tree.len()).flat_map(|(leaf, indexes)| leaf.0[indexes].to_vec()).collect()
    }

    #[test]
    fn grows_three_levels_and_shrinks_like_a_vec_and_leaves_its_copies_alone() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut tree, mut model) = (Tree::<Numbers>::default(), Vec::new());
        for (target, height) in [(6000, 3), (200, 2), (5000, 3), (0, 1)] {
            let (copy, expected) = (tree.clone(), model.clone());
            while model.len() < target {
                let number = rng.u32(..);
                let at = model.partition_point(|other| *other < number);
                let found = tree.seek(|child| child.first < number);
                let index = |leaf: &Numbers| leaf.0.partition_point(|other| *other < number);
                assert_eq!(found.map_or(0, |(leaf, start)| start + index(leaf)), at);
                tree.edit(at, |leaf, index| leaf.0.insert(index, number));
                model.insert(at, number);
            }
            while model.len() > target {
                let count = [1, 1, 3, 1500][rng.usize(..4)].min((model.len() - target).div_ceil(3));
                let start = rng.usize(..=model.len() - count);
                let removed = tree.remove(start..start + count);
                assert!(removed.is_some() || count <= 1024);
                model.drain(start..start + count);
                audit(&tree);
            }
            assert!(audit(&tree) >= height && (target > 0 || tree.children.is_empty()));
            assert!(numbers(&tree) == model && numbers(&copy) == expected);
            let backwards = tree.leaves(target / 3..target).rev();
            let backwards = backwards.flat_map(|(leaf, indexes)| leaf.0[indexes].iter().rev());
            assert!(backwards.eq(model[target / 3..].iter().rev()));
        }
    }

    #[test]
    fn a_walk_in_short_steps_visits_each_leaf_once() {
        let mut tree = Tree::default();
        (0..3000).for_each(|position| tree.insert_leaf(2 * position, Numbers(vec![0, 0])));
        assert_eq!((tree.leaf_count(), audit(&tree)), (3000, 3));
        let (mut cursor, mut steps) = (Some(Cursor::default()), 0);
        while let Some(start) = cursor {
            (cursor, steps) = (Walk::new(7).value(start, |walk| tree.compact(walk)), steps + 1);
        }
        assert!(steps > 3000 / 7);
        assert_eq!(numbers(&tree), [1; 6000]);
    }
}
