//! The large form of a sorted set: an index from member to score, and a tree that orders it.

use std::ops::Range;

use ahash::RandomState;
use indexmap::IndexMap;

use super::Scored;
use super::member::Member;
use super::tree::{self, Tree};

/// The index gives memory back once it fills less than one part in this many of its room.
const SPARSEST: usize = 8;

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

#[derive(Clone, Debug, Default)]
pub struct Large {
    scores: IndexMap<Member, f64, RandomState>,
    order: Tree<Slot>,
    boxed_bytes: usize,
}

impl Large {
    pub fn from_sorted<'a>(sorted: impl ExactSizeIterator<Item = Scored<'a>>) -> Self {
        let mut large = Large::default();
        large.scores.reserve(sorted.len());
        sorted.enumerate().for_each(|(rank, (member, score))| large.add(rank, member, score));
        large
    }

    pub fn len(&self) -> usize {
        self.scores.len()
    }

    pub fn heap_bytes(&self) -> usize {
        // An entry of the index also has a stored hash, and a position in the hash table.
        let entry = size_of::<(Member, f64)>() + 2 * size_of::<usize>();
        let members = self.scores.capacity() * entry + self.boxed_bytes;
        size_of::<Self>() + members + self.len() * size_of::<Slot>()
    }

    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        self.scores.get(member).copied()
    }

    /// The entry at `index`, in an order that only removals disturb.
    #[inline]
    pub fn at(&self, index: usize) -> Scored<'_> {
        let (member, score) = self.scores.get_index(index).expect("the index is under the length");
        (member, *score)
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
        let Some((index, _, stored)) = self.scores.get_full_mut(member) else {
            if let Some(score) = decide(None) {
                self.add(self.rank(member, score), member, score);
            }
            return;
        };
        let old = *stored;
        if let Some(score) = decide(Some(old)).filter(|score| *score != old) {
            *stored = score;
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
        let (member, _) = self.scores.swap_remove_index(index).expect("a slot has an entry");
        self.boxed_bytes -= member.heap_bytes();
        if self.len() < self.scores.capacity() / SPARSEST {
            self.scores.shrink_to(self.len() * 2);
        }
    }

    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        Iter { set: self, slots: self.order.range(ranks) }
    }

    #[inline]
    fn add(&mut self, rank: usize, member: &[u8], score: f64) {
        let member = Member::new(member);
        self.boxed_bytes += member.heap_bytes();
        let (index, _) = self.scores.insert_full(member, score);
        self.order.insert(rank, Slot::new(score, index));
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
