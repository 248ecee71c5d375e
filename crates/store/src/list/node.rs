//! A run of packed elements with room to grow at both ends.

use super::End;
use crate::packed::{Iter, encode, encoded_len};

/// How large a node may grow, unless it holds a single element.
#[derive(Clone, Copy, Debug)]
pub struct NodeLimit {
    elements: usize,
    bytes: usize,
}

impl NodeLimit {
    /// Redis counts a listpack's header against the limit.
    const HEADER_BYTES: usize = 7;
    /// The limit in bytes when the setting counts elements. It bounds what an insertion has to
    /// move.
    const COUNTED_BYTES: usize = 8192;

    /// Reads `list-max-listpack-size`: a count of elements, or -1 to -5 for 4 KB to 64 KB.
    #[inline]
    pub fn new(setting: i64) -> Self {
        let (elements, bytes) = match usize::try_from(setting) {
            Ok(elements) => (elements.max(1), Self::COUNTED_BYTES),
            Err(_) => (usize::MAX, 2048 << setting.unsigned_abs().min(5)),
        };
        NodeLimit { elements, bytes }
    }

    pub(super) fn half(self) -> Self {
        NodeLimit { elements: self.elements / 2, bytes: self.bytes / 2 }
    }

    #[inline]
    fn admits(self, elements: usize, bytes: usize) -> bool {
        elements <= self.elements && bytes + Self::HEADER_BYTES <= self.bytes
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    /// Unused up to `start`, so that the left end costs as little as the right.
    bytes: Vec<u8>,
    start: usize,
    len: usize,
}

impl Node {
    pub fn of(element: &[u8]) -> Self {
        let mut node = Node::default();
        node.push(End::Right, element);
        node
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        Iter::over(&self.bytes[self.start..], self.len)
    }

    pub fn iter_from(&self, index: usize) -> Iter<'_> {
        Iter::over(&self.bytes[self.start + self.offset(index)..], self.len - index)
    }

    pub fn is_within(&self, limit: NodeLimit) -> bool {
        limit.admits(self.len, self.used())
    }

    #[inline]
    pub fn has_room(&self, element: &[u8], limit: NodeLimit) -> bool {
        limit.admits(self.len + 1, self.used() + encoded_len(element))
    }

    #[inline]
    pub fn push(&mut self, end: End, element: &[u8]) {
        let size = encoded_len(element);
        if self.room(end) < size {
            self.make_room(end, size);
        }
        let at = match end {
            End::Left => {
                self.start -= size;
                self.start
            }
            End::Right => {
                self.bytes.resize(self.bytes.len() + size, 0);
                self.bytes.len() - size
            }
        };
        encode(element, &mut self.bytes[at..]);
        self.len += 1;
    }

    /// Removes `count` elements, which it must have, from one end.
    #[inline]
    pub fn shorten(&mut self, end: End, count: usize) {
        let size = self.span(end, count);
        match end {
            End::Left => self.start += size,
            End::Right => self.bytes.truncate(self.bytes.len() - size),
        }
        self.len -= count;
    }

    pub fn insert(&mut self, index: usize, element: &[u8]) {
        let before = self.offset(index);
        self.push(End::Right, element);
        self.bytes[self.start + before..].rotate_right(encoded_len(element));
    }

    pub fn remove(&mut self, index: usize) {
        let at = self.start + self.offset(index);
        let size = Iter::over(&self.bytes[at..], 1).next().map_or(0, encoded_len);
        self.bytes.drain(at..at + size);
        self.len -= 1;
    }

    /// Removes up to `max` copies of `element`, those nearest to `end`, and says how many.
    pub fn remove_copies(&mut self, element: &[u8], end: End, max: usize) -> usize {
        let copies = self.iter().filter(|each| *each == element).count();
        let removed = copies.min(max);
        if removed > 0 {
            let first = if end == End::Left { 0 } else { copies - removed };
            let mut kept = Node { bytes: Vec::with_capacity(self.used()), ..Node::default() };
            let mut seen = 0;
            for each in self.iter() {
                seen += usize::from(each == element);
                if each != element || seen <= first || seen > first + removed {
                    kept.push(End::Right, each);
                }
            }
            kept.shrink_to_fit();
            *self = kept;
        }
        removed
    }

    /// Splits the node in two and returns the elements from `index` on.
    pub fn split_off(&mut self, index: usize) -> Node {
        let bytes = self.bytes.split_off(self.start + self.offset(index));
        let right = Node { bytes, start: 0, len: self.len - index };
        self.len = index;
        self.shrink_to_fit();
        right
    }

    pub fn shrink_to_fit(&mut self) {
        self.bytes.drain(..std::mem::take(&mut self.start));
        self.bytes.shrink_to_fit();
    }

    #[inline]
    fn used(&self) -> usize {
        self.bytes.len() - self.start
    }

    #[inline]
    fn room(&self, end: End) -> usize {
        match end {
            End::Left => self.start,
            End::Right => self.bytes.capacity() - self.bytes.len(),
        }
    }

    /// The bytes that the `count` elements nearest to `end` take up.
    #[inline]
    fn span(&self, end: End, count: usize) -> usize {
        match end {
            End::Left => self.iter().take(count).map(encoded_len).sum(),
            End::Right => self.iter().rev().take(count).map(encoded_len).sum(),
        }
    }

    fn offset(&self, index: usize) -> usize {
        if index <= self.len / 2 {
            self.span(End::Left, index)
        } else {
            self.used() - self.span(End::Right, self.len - index)
        }
    }

    /// Slack in proportion to the size keeps a push constant in time. The other end keeps some of
    /// its own, or pushes at alternate ends would each move everything.
    #[inline(never)]
    fn make_room(&mut self, end: End, size: usize) {
        let (used, slack) = (self.used(), self.used() / 2);
        let (left, right) = match end {
            End::Left => (size + slack, self.room(End::Right).min(slack)),
            End::Right => (self.room(End::Left).min(slack), size + slack),
        };
        let old = self.start..self.bytes.len();
        self.bytes.reserve_exact((left + used + right).saturating_sub(old.end));
        self.bytes.resize(old.end.max(left + used), 0);
        if left != old.start {
            self.bytes.copy_within(old, left);
        }
        self.bytes.truncate(left + used);
        self.start = left;
    }
}
