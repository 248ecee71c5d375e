//! The small form of a sorted set: each member and its score, packed in order.
//!
//! A score is its big-endian bytes without the trailing zeros: two or three for a small integer.

use std::ops::Range;

use super::Scored;
use crate::packed::{self, Offset, Packed};

#[derive(Clone, Debug, Default)]
pub struct Small(Packed);

impl Small {
    pub fn from_sorted<'a>(sorted: impl Iterator<Item = Scored<'a>>) -> Self {
        let mut small = Small::default();
        sorted.for_each(|(member, score)| small.insert_at(small.0.iter().back(), member, score));
        small
    }

    pub fn len(&self) -> usize {
        self.0.len() / 2
    }

    pub fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    pub fn iter(&self) -> Iter<'_> {
        Iter(self.0.iter())
    }

    /// The rank and score of `member`, and where it lies.
    #[inline]
    pub fn find(&self, member: &[u8]) -> Option<(usize, f64, Range<Offset>)> {
        let mut items = self.0.iter();
        for rank in 0.. {
            let start = items.front();
            let (other, score) = (items.next()?, items.next()?);
            // Members tend to share their length and a prefix; comparing the last byte first saves
            // most calls to `memcmp`.
            if other.last() == member.last() && other == member {
                return Some((rank, decode(score), start..items.front()));
            }
        }
        None
    }

    /// Adds a member that is not there.
    pub fn insert(&mut self, member: &[u8], score: f64) {
        // Search from the highest score, because scores are often times or counters.
        let mut entries = self.iter();
        let mut at = entries.0.back();
        while let Some((other, other_score)) = entries.next_back()
            && (other_score, other) > (score, member)
        {
            at = entries.0.back();
        }
        self.insert_at(at, member, score);
    }

    pub fn remove(&mut self, span: Range<Offset>) {
        self.0.splice(span, &[]);
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        let Iter(items) = self.range(ranks);
        self.remove(items.front()..items.back());
    }

    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        let mut items = self.0.iter();
        items.by_ref().take(2 * ranks.start).for_each(drop);
        items.by_ref().rev().take(2 * (self.len() - ranks.end)).for_each(drop);
        Iter(items)
    }

    fn insert_at(&mut self, at: Offset, member: &[u8], score: f64) {
        // Redis packs a whole score as an integer, which has no negative zero.
        let bits = (score + 0.0).to_bits();
        let len = size_of::<f64>() - bits.trailing_zeros() as usize / 8;
        self.0.splice(at..at, &[member, &bits.to_be_bytes()[..len]]);
    }
}

#[inline]
fn decode(score: &[u8]) -> f64 {
    f64::from_bits(score.iter().rev().fold(0, |bits, byte| bits >> 8 | u64::from(*byte) << 56))
}

#[derive(Clone, Debug)]
pub struct Iter<'a>(packed::Iter<'a>);

impl<'a> Iterator for Iter<'a> {
    type Item = Scored<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scored<'a>> {
        Some((self.0.next()?, decode(self.0.next()?)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0.len() / 2, Some(self.0.len() / 2))
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<Scored<'a>> {
        let score = decode(self.0.next_back()?);
        Some((self.0.next_back()?, score))
    }
}
