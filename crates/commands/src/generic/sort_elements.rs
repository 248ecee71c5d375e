//! The elements that SORT works on. They are copies, since its patterns go on to read other keys.

use std::ops::Range;

use darter_store::list::End;
use darter_store::{List, SortedSet};

#[derive(Default)]
pub struct Elements {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Elements {
    pub fn of_list(list: &List, positions: Range<usize>, from: End) -> Self {
        let mut elements = Elements::default();
        list.for_each(positions, from, |element| elements.push(&element.text()));
        elements
    }

    pub fn of_sorted_set(set: &SortedSet, ranks: Range<usize>, from: End) -> Self {
        let mut members = set.range(ranks);
        std::iter::from_fn(|| from.next_of(&mut members)).map(|(member, _)| member.text()).collect()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let mut start = 0;
        self.ends.iter().map(move |&end| &self.bytes[std::mem::replace(&mut start, end)..end])
    }

    fn push(&mut self, element: &[u8]) {
        self.bytes.extend_from_slice(element);
        self.ends.push(self.bytes.len());
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for Elements {
    fn from_iter<I: IntoIterator<Item = T>>(all: I) -> Self {
        let mut elements = Elements::default();
        all.into_iter().for_each(|element| elements.push(element.as_ref()));
        elements
    }
}
