//! A counted B-tree: a sequence in which any position is found, filled or emptied in logarithmic
//! time. It never compares items. A caller that keeps them in order can search them.

use std::ops::Range;
use std::slice;

/// The most items in a leaf or children in a branch: a dozen cache lines of sorted-set entries.
const MAX_WIDTH: usize = 64;
/// A node narrower than this joins a neighbour. It is well under half, so that one item coming and
/// going cannot cause a split and a join each time.
const MIN_WIDTH: usize = MAX_WIDTH / 4;
/// Slots by which a leaf grows. Doubling would leave most leaves half empty.
const GROWTH: usize = 8;

#[derive(Clone, Debug, Default)]
pub struct Tree<T> {
    /// A copy of the first item, so that a search passes over a subtree without entering it.
    first: T,
    len: usize,
    node: Node<T>,
}

#[derive(Clone, Debug)]
enum Node<T> {
    Leaf(Vec<T>),
    Branch(Vec<Tree<T>>),
}

impl<T> Default for Node<T> {
    fn default() -> Self {
        Node::Leaf(Vec::new())
    }
}

impl<T: Copy + Default> Tree<T> {
    /// How many items satisfy `before`, given that all of those come first.
    #[inline]
    pub fn partition_point(&self, before: impl Fn(T) -> bool) -> usize {
        let (mut tree, mut passed) = (self, 0);
        loop {
            match &tree.node {
                Node::Leaf(items) => return passed + items.partition_point(|item| before(*item)),
                Node::Branch(children) => {
                    let at = children[1..].partition_point(|child| before(child.first));
                    passed += children[..at].iter().map(|child| child.len).sum::<usize>();
                    tree = &children[at];
                }
            }
        }
    }

    pub fn insert(&mut self, position: usize, item: T) {
        self.insert_below(position, item);
        if let Some(right) = self.split_if_wide() {
            *self = Tree::of(Node::Branch(vec![std::mem::take(self), right]));
        }
    }

    pub fn remove(&mut self, position: usize) -> T {
        let item = self.remove_below(position);
        if let Node::Branch(children) = &mut self.node
            && let [only] = &mut children[..]
        {
            *self = std::mem::take(only);
        }
        item
    }

    pub fn replace(&mut self, position: usize, item: T) {
        if position == 0 {
            self.first = item;
        }
        match &mut self.node {
            Node::Leaf(items) => items[position] = item,
            Node::Branch(children) => {
                let (at, within) = child_holding(children, position);
                children[at].replace(within, item);
            }
        }
    }

    pub fn range(&self, positions: Range<usize>) -> Iter<'_, T> {
        Iter { tree: self, positions, front: [].iter(), back: [].iter() }
    }

    fn of(node: Node<T>) -> Self {
        let len = match &node {
            Node::Leaf(items) => items.len(),
            Node::Branch(children) => children.iter().map(|child| child.len).sum(),
        };
        Tree { first: node.first(), len, node }
    }

    fn insert_below(&mut self, position: usize, item: T) {
        self.len += 1;
        if position == 0 {
            self.first = item;
        }
        match &mut self.node {
            Node::Leaf(items) => {
                if items.len() == items.capacity() {
                    items.reserve_exact(GROWTH);
                }
                items.insert(position, item);
            }
            Node::Branch(children) => {
                let (at, within) = child_holding(children, position);
                children[at].insert_below(within, item);
                split_child(children, at);
            }
        }
    }

    fn remove_below(&mut self, position: usize) -> T {
        let item = match &mut self.node {
            Node::Leaf(items) => items.remove(position),
            Node::Branch(children) => {
                let (at, within) = child_holding(children, position);
                let item = children[at].remove_below(within);
                if children[at].node.width() < MIN_WIDTH {
                    let left = at.saturating_sub(1);
                    let right = children.remove(left + 1);
                    children[left].append(right);
                    split_child(children, left);
                }
                item
            }
        };
        self.len -= 1;
        if position == 0 {
            self.first = self.node.first();
        }
        item
    }

    fn append(&mut self, right: Self) {
        self.len += right.len;
        match (&mut self.node, right.node) {
            (Node::Leaf(items), Node::Leaf(more)) => items.extend(more),
            (Node::Branch(children), Node::Branch(more)) => children.extend(more),
            _ => unreachable!("all leaves are at one depth"),
        }
    }

    #[inline]
    fn split_if_wide(&mut self) -> Option<Self> {
        fn upper_half<E>(all: &mut Vec<E>) -> Vec<E> {
            let upper = all.split_off(all.len() / 2);
            all.shrink_to_fit();
            upper
        }
        if self.node.width() <= MAX_WIDTH {
            return None;
        }
        let right = Tree::of(match &mut self.node {
            Node::Leaf(items) => Node::Leaf(upper_half(items)),
            Node::Branch(children) => Node::Branch(upper_half(children)),
        });
        self.len -= right.len;
        Some(right)
    }

    /// The leaf that holds `position`, and the place in it.
    fn leaf(&self, position: usize) -> (&[T], usize) {
        match &self.node {
            Node::Leaf(items) => (items, position),
            Node::Branch(children) => {
                let (at, within) = child_holding(children, position);
                children[at].leaf(within)
            }
        }
    }
}

impl<T: Copy + Default> Node<T> {
    fn width(&self) -> usize {
        match self {
            Node::Leaf(items) => items.len(),
            Node::Branch(children) => children.len(),
        }
    }

    fn first(&self) -> T {
        match self {
            Node::Leaf(items) => items.first().copied().unwrap_or_default(),
            Node::Branch(children) => children[0].first,
        }
    }
}

/// The child that holds `position`, and the position within it. The end is in the last child.
#[inline]
fn child_holding<T>(children: &[Tree<T>], mut position: usize) -> (usize, usize) {
    let last = children.len() - 1;
    for (at, child) in children[..last].iter().enumerate() {
        if position < child.len {
            return (at, position);
        }
        position -= child.len;
    }
    (last, position)
}

#[inline]
fn split_child<T: Copy + Default>(children: &mut Vec<Tree<T>>, at: usize) {
    if let Some(right) = children[at].split_if_wide() {
        children.insert(at + 1, right);
    }
}

/// A run of items, from either end. It goes back to the root for each leaf, and so needs no stack.
#[derive(Clone, Debug)]
pub struct Iter<'a, T> {
    tree: &'a Tree<T>,
    positions: Range<usize>,
    front: slice::Iter<'a, T>,
    back: slice::Iter<'a, T>,
}

impl<T: Copy + Default> Iterator for Iter<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        let position = self.positions.next()?;
        if self.front.len() == 0 {
            let (items, at) = self.tree.leaf(position);
            self.front = items[at..].iter();
        }
        self.front.next().copied()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<T: Copy + Default> DoubleEndedIterator for Iter<'_, T> {
    #[inline]
    fn next_back(&mut self) -> Option<T> {
        let position = self.positions.next_back()?;
        if self.back.len() == 0 {
            let (items, at) = self.tree.leaf(position);
            self.back = items[..=at].iter();
        }
        self.back.next_back().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks the counts, copies and widths of every node, and returns the height.
    fn audit(tree: &Tree<u32>) -> usize {
        assert!(tree.node.width() <= MAX_WIDTH);
        assert_eq!(tree.first, tree.node.first());
        let Node::Branch(children) = &tree.node else {
            assert_eq!(tree.len, tree.node.width());
            return 1;
        };
        assert_eq!(tree.len, children.iter().map(|child| child.len).sum());
        let height = audit(&children[0]);
        for child in &children[1..] {
            assert!(child.node.width() >= MIN_WIDTH);
            assert_eq!(audit(child), height);
        }
        height + 1
    }

    #[test]
    fn grows_three_levels_and_shrinks_like_a_vec() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut tree, mut model) = (Tree::default(), Vec::new());
        for (target, height) in [(2 * MAX_WIDTH * MAX_WIDTH, 3), (MAX_WIDTH * 2, 2), (0, 1)] {
            while model.len() != target {
                let item = rng.u32(..);
                let at = model.partition_point(|other| *other < item);
                assert_eq!(tree.partition_point(|other| other < item), at);
                if model.is_empty() || (model.len() < target) == (rng.u8(..5) > 0) {
                    tree.insert(at, 0);
                    tree.replace(at, item);
                    model.insert(at, item);
                } else {
                    let at = at % model.len();
                    assert_eq!(tree.remove(at), model.remove(at));
                }
            }
            assert_eq!(audit(&tree), height);
            let some = target / 3..target;
            assert!(tree.range(some.clone()).eq(model[some.clone()].iter().copied()));
            assert!(tree.range(some.clone()).rev().eq(model[some].iter().rev().copied()));
        }
    }
}
