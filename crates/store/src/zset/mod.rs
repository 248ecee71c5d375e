//! Sorted sets: distinct members in the order of their scores, and of their bytes among equals.
//!
//! A score is never NaN. A rank counts from 0 at the lowest score.

mod large;
mod small;
#[cfg(test)]
mod tests;
mod tree;

use std::ops::Range;

use crate::{Digest, ValueType};
use large::Large;
use small::Small;

/// A member and its score.
pub type Scored<'a> = (&'a [u8], f64);

/// How large a sorted set may get and stay packed.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most members.
    pub entries: usize,
    /// The longest member, in bytes.
    pub value: usize,
}

#[derive(Clone, Debug)]
pub struct SortedSet(Form);

#[derive(Clone, Debug)]
enum Form {
    Small(Small),
    Large(Box<Large>),
}

impl Default for SortedSet {
    fn default() -> Self {
        SortedSet(Form::Small(Small::default()))
    }
}

impl ValueType for SortedSet {
    const NAME: &str = "zset";

    fn encoding(&self) -> &'static str {
        if self.is_packed() { "listpack" } else { "skiplist" }
    }

    fn heap_bytes(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.heap_bytes(),
            Form::Large(large) => large.heap_bytes(),
        }
    }

    fn elements(&self) -> usize {
        self.len()
    }

    fn digest<D: Digest>(&self) -> D {
        // Adding zero turns -0 into 0, since only the large form keeps the sign.
        let of_member = |(member, score): Scored| D::of([member, &(score + 0.0).to_le_bytes()]);
        D::unordered(self.iter().map(of_member))
    }
}

impl SortedSet {
    /// Builds a set from distinct members that are already in order.
    pub fn from_sorted(sorted: &[Scored], limits: Limits) -> Self {
        let is_short = |(member, _): &Scored| member.len() <= limits.value;
        SortedSet(if sorted.len() <= limits.entries && sorted.iter().all(is_short) {
            Form::Small(Small::from_sorted(sorted.iter().copied()))
        } else {
            Form::Large(Box::new(Large::from_sorted(sorted.iter().copied())))
        })
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.len(),
            Form::Large(large) => large.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn is_packed(&self) -> bool {
        matches!(self.0, Form::Small(_))
    }

    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.0 {
            Form::Small(small) => small.find(member).map(|(_, score, _)| score),
            Form::Large(large) => large.score(member),
        }
    }

    /// The rank and the score of `member`.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match &self.0 {
            Form::Small(small) => small.find(member).map(|(rank, score, _)| (rank, score)),
            Form::Large(large) => large.score(member).map(|at| (large.rank(member, at), at)),
        }
    }

    /// How many scores satisfy `before`, given that all of those come first.
    pub fn count_scores(&self, before: impl Fn(f64) -> bool) -> usize {
        match &self.0 {
            Form::Small(small) => small.iter().take_while(|(_, score)| before(*score)).count(),
            Form::Large(large) => large.count_scores(before),
        }
    }

    /// How many members satisfy `before`, given that all of those come first.
    pub fn count_members(&self, before: impl Fn(&[u8]) -> bool) -> usize {
        match &self.0 {
            Form::Small(small) => small.iter().take_while(|(member, _)| before(member)).count(),
            Form::Large(large) => large.count_members(before),
        }
    }

    pub fn iter(&self) -> Iter<'_> {
        self.range(0..self.len())
    }

    /// The members at `ranks`, which must be within the set.
    #[inline]
    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        Iter(match &self.0 {
            Form::Small(small) => FormIter::Small(small.range(ranks)),
            Form::Large(large) => FormIter::Large(large.range(ranks)),
        })
    }

    /// One member for each `index` under the length, in no particular order: for random picks.
    pub fn at(&self, index: usize) -> Scored<'_> {
        match &self.0 {
            Form::Small(small) => small.iter().nth(index).expect("the index is under the length"),
            Form::Large(large) => large.at(index),
        }
    }

    /// Visits about `count` members from `cursor` on, and returns the next cursor: 0 at the end.
    /// A member that stays in the set from the first call to the last is visited.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, visit: impl FnMut(Scored<'a>)) -> u64 {
        let Form::Large(large) = &self.0 else {
            self.iter().for_each(visit);
            return 0;
        };
        let page = large.page(cursor, count);
        page.clone().map(|index| large.at(index)).for_each(visit);
        page.start as u64
    }

    /// Adds `member` or moves it, and returns the score it had.
    pub fn insert(&mut self, member: &[u8], score: f64, limits: Limits) -> Option<f64> {
        let mut had = None;
        self.update(member, limits, |old| {
            had = old;
            Some(score)
        });
        had
    }

    /// Calls `decide` with the score of `member`, if it has one. If that returns a score, sets it.
    #[inline]
    pub fn update(
        &mut self,
        member: &[u8],
        limits: Limits,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) {
        let small = match &mut self.0 {
            Form::Small(small) => small,
            Form::Large(large) => return large.update(member, decide),
        };
        let found = small.find(member);
        let old = found.as_ref().map(|(_, score, _)| *score);
        let Some(score) = decide(old).filter(|score| Some(*score) != old) else { return };
        if let Some((.., span)) = found {
            small.remove(span);
        } else if small.len() >= limits.entries || member.len() > limits.value {
            self.unpack();
            self.insert(member, score, limits);
            return;
        }
        small.insert(member, score);
    }

    /// Changes to the large form, ahead of more members than the small one may hold.
    pub fn unpack(&mut self) {
        if self.is_packed() {
            self.0 = Form::Large(Box::new(Large::from_sorted(self.iter())));
        }
    }

    /// Returns whether `member` was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Form::Small(small) => {
                let Some((.., span)) = small.find(member) else { return false };
                small.remove(span);
            }
            Form::Large(large) => {
                let Some(score) = large.score(member) else { return false };
                large.remove_at(large.rank(member, score));
            }
        }
        true
    }

    /// Removes the members at `ranks`, which must be within the set.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        match &mut self.0 {
            Form::Small(small) => small.remove_range(ranks),
            Form::Large(large) => ranks.rev().for_each(|rank| large.remove_at(rank)),
        }
    }
}

/// Members and their scores in order, from either end.
#[derive(Clone, Debug)]
pub struct Iter<'a>(FormIter<'a>);

#[derive(Clone, Debug)]
enum FormIter<'a> {
    Small(small::Iter<'a>),
    Large(large::Iter<'a>),
}

impl<'a> Iterator for Iter<'a> {
    type Item = Scored<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scored<'a>> {
        match &mut self.0 {
            FormIter::Small(small) => small.next(),
            FormIter::Large(large) => large.next(),
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        match &self.0 {
            FormIter::Small(small) => small.size_hint(),
            FormIter::Large(large) => large.size_hint(),
        }
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<Scored<'a>> {
        match &mut self.0 {
            FormIter::Small(small) => small.next_back(),
            FormIter::Large(large) => large.next_back(),
        }
    }
}

impl ExactSizeIterator for Iter<'_> {}
