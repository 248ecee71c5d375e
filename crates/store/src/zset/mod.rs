//! Sorted sets: distinct members in the order of their scores, and of their bytes among equals.
//!
//! A score is never NaN. A rank counts from 0 at the lowest score.

mod large;
mod score;
mod small;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::ops::Range;

use either::Either::{Left, Right};
use fastrand::Rng;

use crate::shared::{Shared, Walk};
use crate::{Digest, Item, Removed, ValueType};
pub use large::Builder;
use large::Large;
use small::Small;

/// A member and its score.
pub type Scored<'a> = (Item<'a>, f64);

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
    Large(Shared<Large>),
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
            Form::Small(small) => small.0.heap_bytes(),
            Form::Large(large) => large.heap_bytes(),
        }
    }

    fn elements(&self) -> usize {
        self.len()
    }

    fn digest<D: Digest>(&self) -> D {
        // Adding zero turns -0 into 0, since only the large form keeps the sign.
        let of_member =
            |(member, score): Scored| D::of([&*member.text(), &(score + 0.0).to_le_bytes()]);
        D::unordered(self.iter().map(of_member))
    }

    fn compact(&mut self, walk: &mut Walk) {
        match &mut self.0 {
            Form::Small(small) => small.0.compact(walk),
            Form::Large(large) => walk.enter(large, Large::compact),
        }
    }
}

impl SortedSet {
    /// Builds a set from distinct members that are already in order.
    pub fn from_sorted(sorted: &[Scored], limits: Limits) -> Self {
        SortedSet(match limits.pack(sorted) {
            Some(small) => Form::Small(small),
            None => Form::Large(Shared::new(Large::from_sorted(sorted.iter().copied()))),
        })
    }

    /// A packed set of members that are in order, if they are distinct and within the limits.
    pub fn packed(sorted: &[Scored], limits: Limits) -> Option<Self> {
        let small = limits.pack(sorted)?;
        (!small.0.has_duplicate_names()).then_some(SortedSet(Form::Small(small)))
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.0.len(),
            Form::Large(large) => large.members.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether a member can only be reached by passing those before it.
    pub fn is_packed(&self) -> bool {
        matches!(self.0, Form::Small(_))
    }

    #[inline]
    pub fn score(&self, member: Item) -> Option<f64> {
        match &self.0 {
            Form::Small(small) => small.rank(member).map(|(_, score)| score),
            Form::Large(large) => large.score(member),
        }
    }

    /// The rank and the score of `member`.
    pub fn rank(&self, member: Item) -> Option<(usize, f64)> {
        match &self.0 {
            Form::Small(small) => small.rank(member),
            Form::Large(large) => large.score(member).map(|at| (large.rank((member, at)), at)),
        }
    }

    /// How many scores satisfy `before`, given that all of those come first.
    pub fn count_scores(&self, before: impl Fn(f64) -> bool) -> usize {
        match &self.0 {
            Form::Small(small) => {
                small.0.iter().take_while(|it| before(small::decode(*it).1)).count()
            }
            Form::Large(large) => large.count_scores(before),
        }
    }

    /// How many members satisfy `before`, given that all of those come first.
    pub fn count_members(&self, before: impl Fn(&[u8]) -> bool) -> usize {
        let before = |member: Item| before(&member.text());
        match &self.0 {
            Form::Small(small) => small.0.iter().take_while(|[member, _]| before(*member)).count(),
            Form::Large(large) => large.count_members(before),
        }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Scored<'_>> + DoubleEndedIterator + Clone {
        self.range(0..self.len())
    }

    /// The members at `ranks`, which must be within the set.
    #[inline]
    pub fn range(
        &self,
        ranks: Range<usize>,
    ) -> impl ExactSizeIterator<Item = Scored<'_>> + DoubleEndedIterator + Clone {
        match &self.0 {
            Form::Small(small) => Left(small.range(ranks)),
            Form::Large(large) => Right(large.range(ranks)),
        }
    }

    /// Every member is equally likely. The set must not be empty.
    pub fn pick(&self, rng: &mut Rng) -> Scored<'_> {
        match &self.0 {
            Form::Small(small) => small::decode(small.0.pick(rng)),
            Form::Large(large) => large::decode(large.members.pick(rng)),
        }
    }

    /// Visits about `count` members from `cursor` on, and returns the next cursor: 0 at the end.
    /// A member that stays in the set from the first call to the last is visited.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Scored<'a>)) -> u64 {
        let Form::Large(large) = &self.0 else {
            self.iter().for_each(visit);
            return 0;
        };
        large.members.scan(cursor, count, |record| visit(large::decode(record)))
    }

    /// Adds `member` or moves it, and returns the score it had.
    pub fn insert(&mut self, member: Item, score: f64, limits: Limits) -> Option<f64> {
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
        member: Item,
        limits: Limits,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) {
        let small = match &mut self.0 {
            Form::Small(small) => small,
            Form::Large(large) => return large.update(member, decide),
        };
        let found = small.0.find(member).map(|(entry, span)| (small::decode(entry).1, span));
        let old = found.as_ref().map(|(score, _)| *score);
        let Some(score) = decide(old).filter(|score| Some(*score) != old) else { return };
        if let Some((_, span)) = found {
            small.0.remove(span, 1);
        } else if !small.0.has_room() || !limits.admit(small.0.len() + 1, member) {
            self.unpack();
            self.insert(member, score, limits);
            return;
        }
        small.insert(member, score);
    }

    /// Changes to the large form, ahead of more members than the small one may hold.
    pub fn unpack(&mut self) {
        if self.is_packed() {
            self.0 = Form::Large(Shared::new(Large::from_sorted(self.iter())));
        }
    }

    /// Returns whether `member` was there.
    pub fn remove(&mut self, member: Item) -> bool {
        match &mut self.0 {
            Form::Small(small) => small.0.remove_named(member),
            Form::Large(large) => large.remove(member),
        }
    }

    /// Removes the members at `ranks`, which must be within the set.
    pub fn remove_range(&mut self, ranks: Range<usize>) -> Option<Removed> {
        match &mut self.0 {
            Form::Small(small) => {
                small.0.remove_range(ranks);
                None
            }
            Form::Large(large) => large.remove_range(ranks),
        }
    }
}

impl Limits {
    /// Whether a packed set of `len` members may have this one.
    fn admit(self, len: usize, member: Item) -> bool {
        len <= self.entries && member.text_len() <= self.value
    }

    fn pack(self, sorted: &[Scored]) -> Option<Small> {
        let fits = sorted.iter().all(|(member, _)| self.admit(sorted.len(), *member));
        fits.then(|| Small::from_sorted(sorted))?
    }
}

/// The order of a sorted set.
#[inline]
pub fn compare((member, score): Scored, (other, other_score): Scored) -> Ordering {
    score.partial_cmp(&other_score).expect("a score is never NaN").then_with(|| member.cmp(&other))
}

#[inline(always)]
fn is_before((member, score): Scored, (other, other_score): Scored) -> bool {
    if score == other_score { member < other } else { score < other_score }
}
