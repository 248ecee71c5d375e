//! The small form of a sorted set: each member and its score, packed in order.

use std::ops::Range;
use std::vec;

use super::{Scored, is_before, score};
use crate::Item;
use crate::layout::{Entries, Packed};

#[derive(Clone, Debug, Default)]
pub struct Small(pub Packed<2>);

impl Small {
    /// `None` if the members are too many or too large.
    pub fn from_sorted(sorted: &[Scored]) -> Option<Small> {
        let scores: Vec<_> = sorted.iter().map(|(_, score)| encode(*score)).collect();
        let entries =
            sorted.iter().zip(&scores).map(|((member, _), score)| [*member, score.item()]);
        Packed::of(entries).map(Small)
    }

    /// The rank and score of `member`.
    #[inline]
    pub fn rank(&self, member: Item) -> Option<(usize, f64)> {
        let (rank, [_, score]) = self.0.iter().enumerate().find(|(_, it)| it[0].matches(member))?;
        Some((rank, score::decode(score)))
    }

    /// Adds a member that is not there.
    pub fn insert(&mut self, member: Item, score: f64) {
        let offset = self.0.offset_of(|other| is_before((member, score), decode(*other)));
        self.0.insert(offset, [member, encode(score).item()]);
    }

    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        Iter::Forward(self.0.range(ranks))
    }
}

/// Redis packs a whole score as an integer, which has no negative zero.
fn encode(score: f64) -> score::Encoded {
    score::Encoded::new(score + 0.0)
}

#[inline(always)]
pub fn decode([member, score]: [Item<'_>; 2]) -> Scored<'_> {
    (member, score::decode(score))
}

#[derive(Clone, Debug)]
pub enum Iter<'a> {
    Forward(Entries<'a, 2>),
    /// Packed entries only read forwards, so they are listed once the last is asked for.
    Listed(vec::IntoIter<Scored<'a>>),
}

impl<'a> Iterator for Iter<'a> {
    type Item = Scored<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scored<'a>> {
        match self {
            Iter::Forward(entries) => entries.next().map(decode),
            Iter::Listed(entries) => entries.next(),
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        match self {
            Iter::Forward(entries) => entries.size_hint(),
            Iter::Listed(entries) => entries.size_hint(),
        }
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<Scored<'a>> {
        match self {
            Iter::Forward(entries) if entries.len() <= 1 => self.next(),
            Iter::Forward(entries) => {
                *self = Iter::Listed(entries.map(decode).collect::<Vec<_>>().into_iter());
                self.next_back()
            }
            Iter::Listed(entries) => entries.next_back(),
        }
    }
}

impl ExactSizeIterator for Iter<'_> {}
