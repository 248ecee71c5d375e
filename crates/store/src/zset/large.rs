//! The large form of a sorted set: a table from member to score, and a tree that orders them.
//!
//! Both have a record of the member and its score, so neither a lookup nor a range has to visit the
//! other. A long record is one block that they share.

use std::ops::Range;

use super::{Form, Scored, SortedSet, compare, is_before, score};
use crate::Item;
use crate::layout::{
    Child, Counted, Dict, DictBuilder, Leaf, Record, Records, RecordsBuilder, Removed, Tree,
};
use crate::shared::{Shared, Walk};

/// Above this many bytes, sharing a record takes less memory than having it twice.
const MAX_SHORT_BYTES: usize = 40;

/// The most members in a leaf.
const MAX_LEAF_LEN: usize = 32;

/// Removing more than one member in this many is quicker in one pass over the table.
const SWEEP_SHARE: usize = 8;

#[derive(Clone, Debug, Default)]
pub struct Large {
    pub members: Dict,
    order: Order,
}

#[derive(Clone, Debug, Default)]
struct Order(Tree<Members>);

#[derive(Clone, Default)]
struct Members(Records<false>);

impl Large {
    /// The members are distinct.
    pub fn from_sorted<'a>(sorted: impl Iterator<Item = Scored<'a>>) -> Self {
        let mut builder = Builder::default();
        sorted.for_each(|scored| builder.push(scored));
        builder.build().expect("the members are distinct")
    }

    pub fn heap_bytes(&self) -> usize {
        self.members.heap_bytes() + self.order.0.heap_bytes()
    }

    #[inline]
    pub fn score(&self, member: Item) -> Option<f64> {
        self.members.find(member).0.map(|record| decode(record).1)
    }

    /// The rank that a member has, or would have, with a score.
    #[inline]
    pub fn rank(&self, scored: Scored) -> usize {
        self.order.rank(scored)
    }

    pub fn count_scores(&self, before: impl Fn(f64) -> bool) -> usize {
        self.order.count_while(|child| before(child.first), |(_, score)| before(score))
    }

    pub fn count_members(&self, before: impl Fn(Item) -> bool) -> usize {
        self.order.count_while(|child| before(first_member(child)), |(member, _)| before(member))
    }

    pub fn range(
        &self,
        ranks: Range<usize>,
    ) -> impl ExactSizeIterator<Item = Scored<'_>> + DoubleEndedIterator + Clone {
        self.order.range(ranks)
    }

    #[inline]
    pub fn update(&mut self, member: Item, decide: impl FnOnce(Option<f64>) -> Option<f64>) {
        let (old, slot) = self.members.find(member);
        let old = old.map(|record| decode(record).1);
        let Some(score) = decide(old).filter(|score| Some(*score) != old) else { return };
        encode((member, score), |record| {
            self.members.put(slot, record);
            if !old.is_some_and(|old| self.order.replace_or_remove((member, old), record)) {
                self.order.insert(self.order.rank((member, score)), record);
            }
        });
    }

    /// Returns whether `member` was there.
    pub fn remove(&mut self, member: Item) -> bool {
        let (Some(record), slot) = self.members.find(member) else { return false };
        self.order.remove((member, decode(record).1));
        self.members.remove(slot);
        true
    }

    /// Takes time in proportion to the members that go or to those that stay, whichever is less.
    pub fn remove_range(&mut self, ranks: Range<usize>) -> Option<Removed> {
        let len = self.members.len();
        if ranks.len() > 2 * (len - ranks.len()) + MAX_LEAF_LEN {
            let kept =
                Large::from_sorted(self.range(0..ranks.start).chain(self.range(ranks.end..len)));
            let old = std::mem::replace(self, kept);
            return Some(Removed::of(old.heap_bytes(), old));
        }
        let going = || self.order.range(ranks.clone());
        if ranks.len() > len / SWEEP_SHARE
            && let (Some(first), Some(last)) = (going().next(), going().next_back())
        {
            self.members
                .remove_all(|it| !is_before(decode(it), first) && !is_before(last, decode(it)));
        } else {
            going().for_each(|(member, _)| self.members.remove(self.members.find(member).1));
        }
        self.order.0.remove(ranks)
    }

    pub fn compact(&mut self, walk: &mut Walk) {
        self.order.0.compact(walk);
        self.members.compact_with(walk, |record, walk| {
            if walk.visit_twin(record) {
                let record = Record::Long(record);
                let (leaf, index) = self.order.0.leaf_mut(self.order.rank(decode(record)));
                leaf.0.replace(index, record);
            }
        });
    }
}

/// Makes a large sorted set of many members. That is quickest if they come in order, from either end.
#[derive(Default)]
pub struct Builder {
    members: DictBuilder,
    order: Order,
    /// The latest members, which have yet to go into the order.
    latest: RecordsBuilder<false>,
}

impl Builder {
    #[inline]
    pub fn push(&mut self, scored: Scored) {
        encode(scored, |record| {
            self.members.push(record);
            self.latest.push(0, record);
        });
        if self.latest.len() == MAX_LEAF_LEN {
            self.flush();
        }
    }

    /// `None` if a member came twice.
    pub fn finish(self) -> Option<SortedSet> {
        Some(SortedSet(Form::Large(Shared::new(self.build()?))))
    }

    fn build(mut self) -> Option<Large> {
        self.flush();
        Some(Large { members: self.members.finish()?, order: self.order })
    }

    /// The latest members become one leaf if they all belong at one end.
    fn flush(&mut self) {
        let mut sorted: Vec<_> =
            self.latest.iter().map(|record| (decode(record), record)).collect();
        sorted.sort_unstable_by(|(a, _), (b, _)| compare(*a, *b));
        let (Some((first, _)), Some((last, _))) = (sorted.first(), sorted.last()) else { return };
        let (start, len) = (self.order.rank(*first), self.order.0.len());
        if start == len || self.order.rank(*last) == 0 {
            self.order.0.insert_leaf(start, Members(sorted.iter().map(|(_, it)| *it).collect()));
        } else {
            sorted.iter().for_each(|(scored, it)| self.order.insert(self.order.rank(*scored), *it));
        }
        self.latest.clear();
    }
}

impl Order {
    #[inline]
    fn range(
        &self,
        ranks: Range<usize>,
    ) -> impl ExactSizeIterator<Item = Scored<'_>> + DoubleEndedIterator + Clone {
        let records =
            self.0.leaves(ranks.clone()).flat_map(|(leaf, indexes)| leaf.0.range(indexes));
        Counted::new(records, ranks.len()).map(decode)
    }

    #[inline]
    fn rank(&self, scored @ (member, score): Scored) -> usize {
        // Only a tie has to look at a subtree's first member.
        let starts_before = |child: &Child<Members>| {
            if child.first == score { first_member(child) < member } else { child.first < score }
        };
        self.count_while(starts_before, |other| is_before(other, scored))
    }

    #[inline]
    fn count_while(
        &self,
        starts_before: impl Fn(&Child<Members>) -> bool,
        before: impl Fn(Scored) -> bool,
    ) -> usize {
        let Some((leaf, start)) = self.0.seek(starts_before) else { return 0 };
        start + leaf.0.partition_point(|record| before(decode(record)))
    }

    fn insert(&mut self, rank: usize, record: Record) {
        self.0.edit(rank, |leaf, index| leaf.0.insert(index, 0, record));
    }

    /// Removes `old`. Puts `record` in too if it belongs in the same leaf, as it often does after an
    /// increment, and says whether it did.
    fn replace_or_remove(&mut self, old: Scored, record: Record) -> bool {
        let new = decode(record);
        self.0.edit(self.rank(old), |Members(leaf), index| {
            let before = |other: Record| is_before(decode(other), new);
            let is_inside = before(leaf.get(0)) && !before(leaf.get(leaf.len() - 1));
            match is_inside.then(|| leaf.partition_point(before)) {
                Some(target) if target == index || target == index + 1 => {
                    leaf.replace(index, record)
                }
                Some(target) => {
                    leaf.remove(index..index + 1);
                    leaf.insert(target - usize::from(target > index), 0, record);
                }
                None => leaf.remove(index..index + 1),
            }
            is_inside
        })
    }

    fn remove(&mut self, scored: Scored) {
        self.0.edit(self.rank(scored), |leaf, index| leaf.0.remove(index..index + 1));
    }
}

impl Leaf for Members {
    type Key = f64;

    #[inline]
    fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    #[inline]
    fn first_key(&self) -> f64 {
        decode(self.0.get(0)).1
    }

    fn remove(&mut self, indexes: Range<usize>) {
        self.0.remove(indexes);
    }

    /// The table's walk moves the long records.
    fn compact(&mut self, walk: &mut Walk) {
        self.0.compact(walk);
    }

    #[inline]
    fn split(&mut self) -> Option<Self> {
        (self.len() > MAX_LEAF_LEN).then(|| {
            let later = MAX_LEAF_LEN / 2..self.len();
            let later_half = Members(self.0.range(later.clone()).collect());
            self.0.remove(later);
            later_half
        })
    }

    #[inline]
    fn merged(&self, next: &Self) -> Option<Self> {
        let is_small = self.len() + next.len() <= MAX_LEAF_LEN / 2;
        is_small.then(|| Members(self.0.iter().chain(next.0.iter()).collect()))
    }
}

fn first_member(child: &Child<Members>) -> Item<'_> {
    child.first_leaf().0.get(0).items().item()
}

#[inline]
fn encode((member, score): Scored, receive: impl FnOnce(Record)) {
    Record::build(&[member, score::Encoded::new(score).item()], MAX_SHORT_BYTES, receive);
}

#[inline(always)]
pub fn decode(record: Record<'_>) -> Scored<'_> {
    let mut items = record.items();
    (items.item(), score::decode(items.item()))
}
