//! The list type: one packed node while small, a deque of them when large.

mod chain;
mod iter;
mod node;

use std::collections::vec_deque;
use std::mem;

use chain::Chain;
pub use iter::Iter;
use node::Node;
pub use node::NodeLimit;

use crate::estimate::extrapolate;
use crate::{Digest, ValueType, packed};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Left,
    Right,
}

impl End {
    /// Takes the item at this end of `items`.
    #[inline]
    pub fn next_of<I: DoubleEndedIterator>(self, items: &mut I) -> Option<I::Item> {
        match self {
            End::Left => items.next(),
            End::Right => items.next_back(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct List(Form);

#[derive(Clone, Debug)]
enum Form {
    Small(Node),
    Large(Box<Chain>),
}

impl Default for Form {
    fn default() -> Self {
        Form::Small(Node::default())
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
            Form::Small(node) => node.heap_bytes(),
            Form::Large(chain) => {
                let nodes = extrapolate(chain.nodes.iter().map(Node::heap_bytes));
                nodes + chain.nodes.capacity() * size_of::<Node>()
            }
        }
    }

    fn elements(&self) -> usize {
        self.len()
    }

    fn digest<D: Digest>(&self) -> D {
        D::of(self.iter())
    }
}

impl List {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(node) => node.len(),
            Form::Large(chain) => chain.len,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        match &self.0 {
            Form::Small(node) => Iter::new(node.iter(), vec_deque::Iter::default(), node.len()),
            Form::Large(chain) => {
                Iter::new(packed::Iter::over(&[], 0), chain.nodes.iter(), chain.len)
            }
        }
    }

    /// The elements from `index` on, which must be within the list.
    pub fn iter_from(&self, index: usize) -> Iter<'_> {
        let (node, skipped, following) = match &self.0 {
            Form::Small(node) => (node, index, vec_deque::Iter::default()),
            Form::Large(chain) => {
                let (position, skipped) = chain.locate(index);
                (&chain.nodes[position], skipped, chain.nodes.range(position + 1..))
            }
        };
        Iter::new(node.iter_from(skipped), following, self.len() - index)
    }

    #[inline]
    pub fn push(&mut self, end: End, element: &[u8], limit: NodeLimit) {
        match self.with_room(element, limit) {
            Form::Small(node) => node.push(end, element),
            Form::Large(chain) => chain.push(end, element, limit),
        }
    }

    /// Removes `count` elements, which the list must have, from one end.
    #[inline]
    pub fn shorten(&mut self, end: End, count: usize, limit: NodeLimit) {
        match &mut self.0 {
            Form::Small(node) => node.shorten(end, count),
            Form::Large(chain) => chain.shorten(end, count),
        }
        self.convert_if_small(limit);
    }

    /// Inserts an element so that it has `index`, which is at most the length.
    pub fn insert(&mut self, index: usize, element: &[u8], limit: NodeLimit) {
        if index == self.len() {
            return self.push(End::Right, element, limit);
        }
        match self.with_room(element, limit) {
            Form::Small(node) => node.insert(index, element),
            Form::Large(chain) => chain.insert(index, element, limit),
        }
    }

    /// Replaces the element at `index`, which must be within the list.
    pub fn set(&mut self, index: usize, element: &[u8], limit: NodeLimit) {
        match &mut self.0 {
            Form::Small(node) => node.remove(index),
            Form::Large(chain) => chain.remove(index),
        }
        self.insert(index, element, limit);
        self.convert_if_small(limit);
    }

    /// Removes up to `max` copies of `element`, those nearest to `end`, and says how many.
    pub fn remove_copies(
        &mut self,
        element: &[u8],
        end: End,
        max: usize,
        limit: NodeLimit,
    ) -> usize {
        let removed = match &mut self.0 {
            Form::Small(node) => node.remove_copies(element, end, max),
            Form::Large(chain) => chain.remove_copies(element, end, max),
        };
        self.convert_if_small(limit);
        removed
    }

    /// The list, in a form that can take `element`.
    #[inline]
    fn with_room(&mut self, element: &[u8], limit: NodeLimit) -> &mut Form {
        if let Form::Small(node) = &mut self.0
            && !node.has_room(element, limit)
        {
            self.0 = Form::Large(Box::new(Chain::starting_with(mem::take(node))));
        }
        &mut self.0
    }

    /// Goes back to the small form at half the limit, so that a list at the limit does not flap.
    #[inline]
    fn convert_if_small(&mut self, limit: NodeLimit) {
        if let Form::Large(chain) = &mut self.0
            && chain.nodes.len() == 1
            && chain.nodes[0].is_within(limit.half())
        {
            chain.nodes[0].shrink_to_fit();
            self.0 = Form::Small(mem::take(&mut chain.nodes[0]));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    #[test]
    fn behaves_like_a_deque() {
        for (seed, setting) in [(1, 1), (2, 4), (3, 16), (4, -1)] {
            let (mut rng, limit) = (fastrand::Rng::with_seed(seed), NodeLimit::new(setting));
            let (mut list, mut model) = (List::default(), VecDeque::<Vec<u8>>::new());
            let mut conversions = 0;
            for _ in 0..3000 {
                let element = vec![rng.u8(..3); [0, 1, 1, 20, 300, 3000][rng.usize(..6)]];
                let end = [End::Left, End::Right][rng.usize(..2)];
                let (index, encoding) = (rng.usize(..=model.len()), list.encoding());
                match rng.u8(..12) {
                    0..6 => {
                        list.push(end, &element, limit);
                        model.insert(if end == End::Left { 0 } else { model.len() }, element);
                    }
                    6..9 => {
                        list.insert(index, &element, limit);
                        model.insert(index, element);
                    }
                    9 if index < model.len() => {
                        list.set(index, &element, limit);
                        model[index] = element;
                    }
                    10 => {
                        list.shorten(end, index, limit);
                        let start = if end == End::Left { 0 } else { model.len() - index };
                        model.drain(start..start + index);
                    }
                    _ => {
                        let removed = (0..index).map_while(|_| {
                            let mut copies = (0..model.len()).filter(|at| model[*at] == element);
                            model.remove(end.next_of(&mut copies)?)
                        });
                        assert_eq!(
                            list.remove_copies(&element, end, index, limit),
                            removed.count()
                        );
                    }
                }
                conversions += usize::from(list.encoding() != encoding);
                assert!(list.iter().eq(&model), "seed {seed}");
                assert!(list.iter().rev().eq(model.iter().rev()), "seed {seed}");
                assert!(index >= model.len() || list.iter_from(index).eq(model.range(index..)));
            }
            assert!(conversions > 0, "seed {seed}");
        }
    }

    #[test]
    fn converts_past_the_limit_and_back_at_half() {
        let limit = NodeLimit::new(4);
        let mut list = List::default();
        (0..4).for_each(|_| list.push(End::Right, b"a", limit));
        assert_eq!(list.encoding(), "listpack");
        list.push(End::Right, b"a", limit);
        list.shorten(End::Right, 2, limit);
        assert_eq!(list.encoding(), "quicklist");
        list.shorten(End::Right, 1, limit);
        assert_eq!(list.encoding(), "listpack");
    }
}
