//! The large form of a sorted set: an index from member to score, and a tree that orders it.

use std::ops::Range;

use super::Scored;
use super::tree::{self, Tree};
use crate::dense::{Blob, DenseSet, Item};

#[derive(Clone, Debug)]
struct Entry {
    member: Blob,
    score: f64,
}

impl Item for Entry {
    fn blob(&self) -> &Blob {
        &self.member
    }

    #[inline]
    fn name(&self) -> &[u8] {
        self.member.bytes()
    }
}

/// A member's place in the order. With the score here, only a tie has to look at the member.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, packed(4))]
struct Slot {
    score: f64,
    index: u32,
}

impl Slot {
    fn new(score: f64, index: usize) -> Self {
        Slot { score, index: index.try_into().expect("a sorted set has under 2^32 members") }
    }
}

#[derive(Clone, Debug)]
pub struct Large {
    entries: DenseSet<Entry>,
    order: Tree<Slot>,
}

impl Large {
    pub fn from_sorted<'a>(sorted: impl ExactSizeIterator<Item = Scored<'a>>) -> Self {
        let mut large =
            Large { entries: DenseSet::with_capacity(sorted.len()), order: Tree::default() };
        sorted.enumerate().for_each(|(rank, (member, score))| large.add(rank, member, score));
        large
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.entries.heap_bytes() + self.len() * size_of::<Slot>()
    }

    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        self.entries.position(member).map(|index| self.entries.at(index).score)
    }

    /// The entry at `index`, in an order that only removals disturb.
    #[inline]
    pub fn at(&self, index: usize) -> Scored<'_> {
        let entry = self.entries.at(index);
        (entry.name(), entry.score)
    }

    /// The indexes that a scan visits next. Their start is its next cursor.
    pub fn page(&self, cursor: u64, count: usize) -> Range<usize> {
        self.entries.page(cursor, count)
    }

    /// The rank that `member` has, or would have, with `score`.
    #[inline]
    pub fn rank(&self, member: &[u8], score: f64) -> usize {
        self.order.partition_point(|slot| {
            if slot.score == score { self.member(slot) < member } else { slot.score < score }
        })
    }

    pub fn count_scores(&self, before: impl Fn(f64) -> bool) -> usize {
        self.order.partition_point(|slot| before(slot.score))
    }

    pub fn count_members(&self, before: impl Fn(&[u8]) -> bool) -> usize {
        self.order.partition_point(|slot| before(self.member(slot)))
    }

    #[inline]
    pub fn update(&mut self, member: &[u8], decide: impl FnOnce(Option<f64>) -> Option<f64>) {
        let Some(index) = self.entries.position(member) else {
            if let Some(score) = decide(None) {
                self.add(self.rank(member, score), member, score);
            }
            return;
        };
        let old = self.entries.at(index).score;
        if let Some(score) = decide(Some(old)).filter(|score| *score != old) {
            self.entries.at_mut(index).score = score;
            self.order.remove(self.rank(member, old));
            self.order.insert(self.rank(member, score), Slot::new(score, index));
        }
    }

    pub fn remove_at(&mut self, rank: usize) {
        let index = self.order.remove(rank).index as usize;
        // The last entry of the index is about to fill the gap, and its slot has to follow it.
        let last = self.len() - 1;
        if index != last {
            let (member, score) = self.at(last);
            self.order.replace(self.rank(member, score), Slot::new(score, index));
        }
        self.entries.remove_at(index);
    }

    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        Iter { set: self, slots: self.order.range(ranks) }
    }

    #[inline]
    fn add(&mut self, rank: usize, member: &[u8], score: f64) {
        self.order.insert(rank, Slot::new(score, self.len()));
        self.entries.put(Entry { member: Blob::concat(&[member]), score });
    }

    #[inline]
    fn member(&self, slot: Slot) -> &[u8] {
        self.at(slot.index as usize).0
    }
}

#[derive(Clone, Debug)]
pub struct Iter<'a> {
    set: &'a Large,
    slots: tree::Iter<'a, Slot>,
}

impl<'a> Iterator for Iter<'a> {
    type Item = Scored<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scored<'a>> {
        self.slots.next().map(|slot| self.set.at(slot.index as usize))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.slots.size_hint()
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<Scored<'a>> {
        self.slots.next_back().map(|slot| self.set.at(slot.index as usize))
    }
}
