//! The list type: one packed run while small, a tree of them when large.

mod chain;
mod node;
mod run;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::mem;
use std::ops::{ControlFlow, Range};

use either::Either::{Left, Right};

use crate::shared::{Shared, Walk};
use crate::{Digest, Item, Removed, ValueType, listpack};
use chain::Chain;
use node::Node;
pub use run::NodeLimit;
use run::Run;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Left,
    Right,
}

impl End {
    /// Takes the item at this end of `items`.
    #[inline(always)]
    pub fn next_of<I: DoubleEndedIterator>(self, items: &mut I) -> Option<I::Item> {
        match self {
            End::Left => items.next(),
            End::Right => items.next_back(),
        }
    }

    /// The `count` positions at this end of a list of `len`.
    #[inline]
    pub fn nearest(self, count: usize, len: usize) -> Range<usize> {
        if self == End::Left { 0..count } else { len - count..len }
    }
}

/// A longer element that has a node to itself is saved bare, as in Redis.
const MAX_SAVED_IN_LISTPACK: usize = 8192;

/// A node as a file holds it.
pub enum SavedNode<'a> {
    Listpack(Vec<u8>),
    /// A listpack of `bytes`, compressed.
    Compressed {
        lzf: &'a [u8],
        bytes: usize,
    },
    /// One long element.
    Element(&'a [u8]),
}

#[derive(Clone, Debug)]
pub struct List(Form);

#[derive(Clone, Debug)]
enum Form {
    Small(Run),
    Large(Shared<Chain>),
}

impl Default for List {
    fn default() -> Self {
        List(Form::Small(Run::default()))
    }
}

impl ValueType for List {
    const NAME: &str = "list";

    fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Small(_) => "listpack",
            Form::Large(_) => "quicklist",
        }
    }

    fn heap_bytes(&self) -> usize {
        match &self.0 {
            Form::Small(run) => run.heap_bytes(),
            Form::Large(chain) => chain.0.heap_bytes(),
        }
    }

    fn elements(&self) -> usize {
        self.len()
    }

    fn digest<D: Digest>(&self) -> D {
        D::of(self.copies())
    }

    fn compact(&mut self, walk: &mut Walk) {
        match &mut self.0 {
            Form::Small(run) => run.compact(walk),
            Form::Large(chain) => walk.enter(chain, |chain, walk| chain.0.compact(walk)),
        }
    }
}

impl List {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(run) => run.len(),
            Form::Large(chain) => chain.0.len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Visits the elements at `positions`, which must be within the list, starting at one end. They
    /// are only lent, since their node may have to be uncompressed for the visit.
    #[inline]
    pub fn try_for_each<B>(
        &self,
        positions: Range<usize>,
        from: End,
        mut visit: impl FnMut(Item) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut runs = self.runs(positions);
        while let Some((run, indexes)) = from.next_of(&mut runs) {
            let mut elements = run.range(indexes);
            while let Some(element) = from.next_of(&mut elements) {
                visit(element)?;
            }
        }
        ControlFlow::Continue(())
    }

    /// Like [`List::try_for_each`], to the last.
    #[inline]
    pub fn for_each(&self, positions: Range<usize>, from: End, mut visit: impl FnMut(Item)) {
        _ = self.try_for_each(positions, from, |element| {
            visit(element);
            ControlFlow::<()>::Continue(())
        });
    }

    /// A copy of each element, from the left.
    pub fn copies(&self) -> impl Iterator<Item = Vec<u8>> {
        self.runs(0..self.len()).flat_map(|(run, indexes)| {
            run.range(indexes).map(|element| element.text().to_vec()).collect::<Vec<_>>()
        })
    }

    pub fn node_count(&self) -> usize {
        match &self.0 {
            Form::Small(run) => run.len().min(1),
            Form::Large(chain) => chain.0.leaf_count(),
        }
    }

    pub fn saved_nodes(&self) -> impl Iterator<Item = SavedNode<'_>> {
        match &self.0 {
            Form::Small(run) => Left((run.len() > 0).then(|| saved(run)).into_iter()),
            Form::Large(chain) => {
                Right(chain.0.leaves(0..self.len()).map(|(node, _)| match node {
                    Node::Plain(run) => saved(run),
                    Node::Compressed { lzf, listpack_bytes, .. } => {
                        SavedNode::Compressed { lzf, bytes: *listpack_bytes as usize }
                    }
                }))
            }
        }
    }

    #[inline]
    pub fn push(&mut self, end: End, element: Item, limit: NodeLimit) {
        match &mut self.0 {
            Form::Small(run) if run.has_room(element, limit) => run.push(end, element),
            _ => self.chain().push(end, element, limit),
        }
    }

    /// Adds a listpack's items on the right as one node, and says whether it did. It does not if
    /// they are beyond `limit`, or are not encoded just as the list would have them.
    pub fn push_listpack(&mut self, listpack: &[u8], limit: NodeLimit) -> bool {
        let Some((items, len)) = listpack::unframed(listpack) else { return false };
        let is_usable = limit.admits(len, items.len()) && listpack::count_valid(items) == Some(len);
        if is_usable && self.is_empty() {
            self.0 = Form::Small(Run::of_encoded(items, len));
        } else if is_usable && len > 0 {
            self.chain().push_run(End::Right, Run::of_encoded(items, len), limit);
        }
        is_usable
    }

    /// Removes `count` elements, which the list must have, from one end.
    #[inline]
    pub fn shorten(&mut self, end: End, count: usize, limit: NodeLimit) -> Option<Removed> {
        let removed = match &mut self.0 {
            Form::Small(run) => {
                run.remove(end.nearest(count, run.len()));
                return None;
            }
            Form::Large(chain) => chain.shorten(end, count),
        };
        self.convert_if_small(limit);
        removed
    }

    /// Inserts an element so that it has `index`, which is at most the length.
    pub fn insert(&mut self, index: usize, element: Item, limit: NodeLimit) {
        if index == self.len() {
            return self.push(End::Right, element, limit);
        }
        match &mut self.0 {
            Form::Small(run) if run.has_room(element, limit) => run.insert(index, element),
            _ => self.chain().insert(index, element, limit),
        }
    }

    /// Replaces the element at `index`, which must be within the list.
    pub fn set(&mut self, index: usize, element: Item, limit: NodeLimit) {
        let is_replaced = match &mut self.0 {
            Form::Small(run) => run.replace(index, element, limit),
            Form::Large(chain) => chain.replace(index, element, limit),
        };
        if !is_replaced {
            self.chain().0.remove(index..index + 1);
            self.insert(index, element, limit);
        }
        self.convert_if_small(limit);
    }

    /// Removes up to `max` copies of `element`, those nearest to `end`, and says how many.
    pub fn remove_copies(
        &mut self,
        element: Item,
        end: End,
        max: usize,
        limit: NodeLimit,
    ) -> usize {
        let removed = match &mut self.0 {
            Form::Small(run) => {
                let spans = run.find_copies(element, end, max);
                run.remove_spans(&spans);
                spans.len()
            }
            Form::Large(chain) => chain.remove_copies(element, end, max, limit),
        };
        self.convert_if_small(limit);
        removed
    }

    /// The runs that hold `positions`, each with its share of them.
    #[inline]
    fn runs(
        &self,
        positions: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (Cow<'_, Run>, Range<usize>)> {
        match &self.0 {
            Form::Small(run) => Left(std::iter::once((Cow::Borrowed(run), positions))),
            Form::Large(chain) => {
                Right(chain.0.leaves(positions).map(|(node, indexes)| (node.run(), indexes)))
            }
        }
    }

    /// The list in its large form.
    #[inline]
    fn chain(&mut self) -> &mut Chain {
        if let Form::Small(run) = &mut self.0 {
            let mut chain = Chain::default();
            chain.0.insert_leaf(0, Node::Plain(mem::take(run)));
            self.0 = Form::Large(Shared::new(chain));
        }
        let Form::Large(chain) = &mut self.0 else { unreachable!("it has been converted") };
        chain
    }

    /// Goes back to the small form at half the limit, so that a list at the limit does not flap.
    #[inline]
    fn convert_if_small(&mut self, limit: NodeLimit) {
        if let Form::Large(chain) = &self.0
            && let Some(node) = chain.0.only_leaf()
            && let run = node.run()
            && limit.half().admits(run.len(), run.bytes())
        {
            self.0 = Form::Small(run.into_owned());
        }
    }
}

fn saved(run: &Run) -> SavedNode<'_> {
    match run.range(0..1).next() {
        Some(Item::Text(text)) if run.len() == 1 && text.len() > MAX_SAVED_IN_LISTPACK => {
            SavedNode::Element(text)
        }
        _ => SavedNode::Listpack(run.to_listpack()),
    }
}
