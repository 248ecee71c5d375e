//! A counted B-tree: a sequence of elements, in which any position is found or changed in
//! logarithmic time. It knows them only by their leaves, and never compares them.

mod edit;

use std::ops::Range;

use crate::shared::{SharedVec, Walk};

/// A run of elements in a block or two.
pub trait Leaf: Clone + Default + Send + Sync + 'static {
    /// What a search needs to know of an element, in order to pass over a subtree without
    /// entering it.
    type Key: Clone + Send + Sync;

    fn len(&self) -> usize;

    fn heap_bytes(&self) -> usize;

    /// The leaf is not empty.
    fn first_key(&self) -> Self::Key;

    /// Removes some of the elements.
    fn remove(&mut self, indexes: Range<usize>);

    fn compact(&mut self, walk: &mut Walk);

    /// Takes the later half of a leaf that has grown too large.
    fn split(&mut self) -> Option<Self> {
        None
    }

    /// This leaf and the next as one, if they are small enough.
    fn merged(&self, _next: &Self) -> Option<Self> {
        None
    }
}

/// What a large removal has cut off, to be freed where that holds nobody up.
pub struct Removed {
    pub heap_bytes: usize,
    pub blocks: Box<dyn Send>,
}

impl Removed {
    /// Up to this many bytes are freed on the spot.
    pub(crate) const MIN_BYTES: usize = 1 << 20;

    pub fn of(heap_bytes: usize, blocks: impl Send + 'static) -> Removed {
        Removed { heap_bytes, blocks: Box::new(blocks) }
    }
}

/// Every leaf is at the same depth, and none is empty.
#[derive(Clone)]
pub struct Tree<L: Leaf> {
    len: usize,
    /// Those of the leaves.
    heap_bytes: usize,
    children: SharedVec<Child<L>>,
}

#[derive(Clone)]
pub struct Child<L: Leaf> {
    pub first: L::Key,
    node: Node<L>,
}

#[derive(Clone)]
enum Node<L: Leaf> {
    Leaf(L),
    Branch(Tree<L>),
}

impl<L: Leaf> Default for Tree<L> {
    fn default() -> Self {
        Tree { len: 0, heap_bytes: 0, children: SharedVec::default() }
    }
}

impl<L: Leaf> std::fmt::Debug for Tree<L> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "a tree of {}", self.len)
    }
}

impl<L: Leaf> Tree<L> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Without the few branches above the lowest.
    pub fn heap_bytes(&self) -> usize {
        self.heap_bytes
    }

    pub fn leaf_count(&self) -> usize {
        match self.children.first().map(|child| &child.node) {
            Some(Node::Branch(_)) => self.branches().map(Tree::leaf_count).sum(),
            _ => self.children.len(),
        }
    }

    /// The leaf that holds every element, if one does.
    #[inline]
    pub fn only_leaf(&self) -> Option<&L> {
        if let [only] = &*self.children { Some(only.first_leaf()) } else { None }
    }

    #[inline]
    pub fn first_key(&self) -> Option<&L::Key> {
        self.children.first().map(|child| &child.first)
    }

    /// The leaf that holds `position`, and the index in it. The end is in the last leaf.
    #[inline]
    pub fn leaf(&self, mut position: usize) -> (&L, usize) {
        let mut tree = self;
        loop {
            let at;
            (at, position) = tree.child_holding(position);
            match &tree.children[at].node {
                Node::Leaf(leaf) => return (leaf, position),
                Node::Branch(branch) => tree = branch,
            }
        }
    }

    /// The last leaf whose first element satisfies `before`, or else the first leaf, with its
    /// position. All such elements must come first.
    #[inline]
    pub fn seek(&self, before: impl Fn(&Child<L>) -> bool) -> Option<(&L, usize)> {
        let (mut tree, mut passed) = (self, 0);
        loop {
            let at = tree.children.get(1..)?.partition_point(&before);
            passed += tree.start_of(at);
            match &tree.children[at].node {
                Node::Leaf(leaf) => return Some((leaf, passed)),
                Node::Branch(branch) => tree = branch,
            }
        }
    }

    /// The leaves that hold `positions`, each with its share of them.
    #[inline]
    pub fn leaves(&self, positions: Range<usize>) -> Leaves<'_, L> {
        debug_assert!(positions.end <= self.len);
        Leaves { tree: self, positions }
    }

    pub fn compact(&mut self, walk: &mut Walk) {
        walk.part(self.len, |walk| {
            for child in walk.visit(&mut self.children) {
                match &mut child.node {
                    Node::Leaf(leaf) => walk.part(leaf.len(), |walk| leaf.compact(walk)),
                    Node::Branch(branch) => branch.compact(walk),
                }
            }
        });
    }

    fn branches(&self) -> impl Iterator<Item = &Tree<L>> {
        self.children.iter().filter_map(|child| match &child.node {
            Node::Branch(branch) => Some(branch),
            Node::Leaf(_) => None,
        })
    }

    /// The position of a child's first element.
    #[inline]
    fn start_of(&self, at: usize) -> usize {
        let (before, after) = self.children.split_at(at);
        let len = |children: &[Child<L>]| children.iter().map(|it| it.node.len()).sum::<usize>();
        if before.len() <= after.len() { len(before) } else { self.len - len(after) }
    }

    /// The child that holds `position`, and the position within it. The end is in the last child.
    #[inline]
    fn child_holding(&self, position: usize) -> (usize, usize) {
        let mut lens = self.children.iter().map(|child| child.node.len()).enumerate();
        let found = if position < self.len / 2 {
            let mut end = 0;
            lens.find_map(|(at, len)| {
                end += len;
                (position < end).then(|| (at, position + len - end))
            })
        } else {
            let mut start = self.len;
            lens.rev().find_map(|(at, len)| {
                start -= len;
                (position >= start).then(|| (at, position - start))
            })
        };
        found.expect("the tree is not empty")
    }
}

impl<L: Leaf> Child<L> {
    pub fn first_leaf(&self) -> &L {
        match &self.node {
            Node::Leaf(leaf) => leaf,
            Node::Branch(branch) => branch.children[0].first_leaf(),
        }
    }
}

impl<L: Leaf> Node<L> {
    #[inline]
    fn len(&self) -> usize {
        match self {
            Node::Leaf(leaf) => leaf.len(),
            Node::Branch(branch) => branch.len,
        }
    }
}

/// It goes back to the root for each leaf, and so needs no stack.
#[derive(Clone)]
pub struct Leaves<'a, L: Leaf> {
    tree: &'a Tree<L>,
    positions: Range<usize>,
}

impl<'a, L: Leaf> Iterator for Leaves<'a, L> {
    type Item = (&'a L, Range<usize>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (leaf, start) = self.tree.leaf(self.positions.clone().next()?);
        let len = self.positions.len().min(leaf.len() - start);
        self.positions.start += len;
        Some((leaf, start..start + len))
    }
}

impl<L: Leaf> DoubleEndedIterator for Leaves<'_, L> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let (leaf, last) = self.tree.leaf(self.positions.clone().next_back()?);
        let len = self.positions.len().min(last + 1);
        self.positions.end -= len;
        Some((leaf, last + 1 - len..last + 1))
    }
}
