//! Walks a list's elements from either end, across its nodes.

use std::collections::vec_deque;

use super::node::Node;
use crate::packed;

#[derive(Clone, Debug)]
pub struct Iter<'a> {
    left: packed::Iter<'a>,
    between: vec_deque::Iter<'a, Node>,
    right: packed::Iter<'a>,
    len: usize,
}

impl<'a> Iter<'a> {
    /// Gives `len` elements: those of `left`, then those of the `following` nodes.
    #[inline]
    pub(super) fn new(
        left: packed::Iter<'a>,
        following: vec_deque::Iter<'a, Node>,
        len: usize,
    ) -> Self {
        Iter { left, between: following, right: packed::Iter::over(&[], 0), len }
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        self.len = self.len.checked_sub(1)?;
        self.left.next().or_else(|| {
            let Some(node) = self.between.next() else { return self.right.next() };
            self.left = node.iter();
            self.left.next()
        })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<&'a [u8]> {
        self.len = self.len.checked_sub(1)?;
        self.right.next_back().or_else(|| {
            let Some(node) = self.between.next_back() else { return self.left.next_back() };
            self.right = node.iter();
            self.right.next_back()
        })
    }
}

impl ExactSizeIterator for Iter<'_> {}
