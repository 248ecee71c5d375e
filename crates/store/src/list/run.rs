//! A run of a list's elements in one block, encoded as in a listpack.

use std::ops::Range;

use super::End;
use crate::Item;
use crate::layout::Count;
use crate::listpack::{self, Iter, Listpack};
use crate::shared::{SharedVec, Walk};

/// How a list is divided into nodes, and which of them are compressed.
#[derive(Clone, Copy, Debug)]
pub struct NodeLimit {
    /// How large a node may grow, unless it holds a single element.
    elements: usize,
    bytes: usize,
    /// How many nodes at each end stay uncompressed. Zero is all of them.
    pub(super) depth: usize,
}

impl NodeLimit {
    /// The limit in bytes when the setting counts elements. It bounds what an insertion has to
    /// move.
    const COUNTED_BYTES: usize = 8192;

    /// The most bytes that any setting allows.
    const MAX_BYTES: usize = 64 << 10;

    /// Reads `list-max-listpack-size`, which is a count of elements or -1 to -5 for 4 KB to 64 KB,
    /// and `list-compress-depth`.
    #[inline]
    pub fn new(size: i64, depth: usize) -> Self {
        let (elements, bytes) = match usize::try_from(size) {
            Ok(elements) => (elements.max(1), Self::COUNTED_BYTES),
            Err(_) => (usize::MAX, Self::MAX_BYTES >> (5 - size.unsigned_abs().min(5))),
        };
        NodeLimit { elements, bytes, depth }
    }

    pub(super) fn half(self) -> Self {
        NodeLimit { elements: self.elements / 2, bytes: self.bytes / 2, ..self }
    }

    /// Redis counts a listpack's frame against the limit.
    #[inline]
    pub(super) fn admits(self, elements: usize, bytes: usize) -> bool {
        elements <= self.elements && bytes + listpack::FRAME_BYTES <= self.bytes
    }
}

#[derive(Clone, Debug, Default)]
pub struct Run {
    bytes: SharedVec<u8>,
    len: Count,
}

impl Run {
    pub fn of(element: Item) -> Run {
        let mut run = Run::default();
        run.push(End::Right, element);
        run
    }

    /// `bytes` are `len` items that are known to be valid.
    pub fn of_encoded(bytes: &[u8], len: usize) -> Run {
        let mut run = Run { bytes: SharedVec::default(), len: Count::new(len) };
        run.bytes.extend(bytes.len()).copy_from_slice(bytes);
        run
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.get()
    }

    /// The size of the encoded elements.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.bytes.heap_bytes()
    }

    pub fn to_listpack(&self) -> Vec<u8> {
        Listpack::framing(&self.bytes, self.len())
    }

    #[inline]
    pub fn has_room(&self, element: Item, limit: NodeLimit) -> bool {
        limit.admits(self.len() + 1, self.bytes() + listpack::encoded_len(element))
    }

    #[inline]
    pub fn range(&self, indexes: Range<usize>) -> Iter<'_> {
        Iter(&self.bytes[self.span(indexes)])
    }

    #[inline]
    pub fn push(&mut self, end: End, element: Item) {
        self.insert(if end == End::Left { 0 } else { self.len() }, element);
    }

    #[inline]
    pub fn insert(&mut self, index: usize, element: Item) {
        let at = self.offset(index);
        listpack::write(element, self.bytes.splice(at..at, listpack::encoded_len(element)));
        self.len = Count::new(self.len() + 1);
    }

    /// Replaces an element if the run then stays within `limit`, and says whether it did.
    pub fn replace(&mut self, index: usize, element: Item, limit: NodeLimit) -> bool {
        let (span, size) = (self.span(index..index + 1), listpack::encoded_len(element));
        let fits = size <= span.len() || limit.admits(self.len(), self.bytes() - span.len() + size);
        if fits {
            listpack::write(element, self.bytes.splice(span, size));
        }
        fits
    }

    #[inline]
    pub fn remove(&mut self, indexes: Range<usize>) {
        let len = self.len() - indexes.len();
        self.bytes.remove_range(self.span(indexes));
        self.len = Count::new(len);
    }

    /// The bytes of up to `max` copies of `element`, those nearest to `end`, from left to right.
    pub fn find_copies(&self, element: Item, end: End, max: usize) -> Vec<Range<usize>> {
        let (mut rest, mut spans) = (Iter(&self.bytes), Vec::new());
        while spans.len() < max
            && let (before, Some(each)) = (rest.0.len(), end.next_of(&mut rest))
        {
            if each.matches(element) {
                spans.push(match end {
                    End::Left => self.bytes() - before..self.bytes() - rest.0.len(),
                    End::Right => rest.0.len()..before,
                });
            }
        }
        if end == End::Right {
            spans.reverse();
        }
        spans
    }

    /// Removes what [`Run::find_copies`] found.
    pub fn remove_spans(&mut self, spans: &[Range<usize>]) {
        let Some(last) = spans.last() else { return };
        let (bytes, mut kept) = (self.bytes.make_mut(), spans[0].start);
        for [span, next] in spans.array_windows() {
            bytes.copy_within(span.end..next.start, kept);
            kept += next.start - span.end;
        }
        self.bytes.remove_range(kept..last.end);
        self.len = Count::new(self.len() - spans.len());
    }

    /// Splits the run in two and returns the elements from `index` on.
    pub fn split_off(&mut self, index: usize) -> Run {
        let later = Run {
            bytes: self.bytes.split_off(self.offset(index)),
            len: Count::new(self.len() - index),
        };
        self.len = Count::new(index);
        later
    }

    pub fn compact(&mut self, walk: &mut Walk) {
        walk.visit(&mut self.bytes);
    }

    /// Walks from whichever of its own ends and the run's is nearest.
    #[inline]
    fn span(&self, indexes: Range<usize>) -> Range<usize> {
        if indexes.len() > indexes.start.min(self.len() - indexes.end) + 1 {
            return self.offset(indexes.start)..self.offset(indexes.end);
        }
        if indexes.start <= self.len() - indexes.end {
            let start = self.offset(indexes.start);
            start..start + size(&self.bytes[start..], End::Left, indexes.len())
        } else {
            let end = self.offset(indexes.end);
            end - size(&self.bytes[..end], End::Right, indexes.len())..end
        }
    }

    #[inline]
    fn offset(&self, index: usize) -> usize {
        if index <= self.len() / 2 {
            size(&self.bytes, End::Left, index)
        } else {
            self.bytes() - size(&self.bytes, End::Right, self.len() - index)
        }
    }
}

/// The size of the `count` elements that are nearest to one end of `bytes`.
#[inline(always)]
fn size(bytes: &[u8], end: End, count: usize) -> usize {
    let mut rest = Iter(bytes);
    (0..count).for_each(|_| _ = end.next_of(&mut rest));
    bytes.len() - rest.0.len()
}
