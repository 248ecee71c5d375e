//! A range of a sorted set, given by rank, by score or by member.

use std::ops::Range;

use darter_resp::number::{Digits, parse_double, parse_int};
use darter_store::SortedSet;

use super::End;
use super::error::SortedSetError;
use crate::{Error, Result};

/// What the two ends of an interval are.
#[derive(Clone, Copy, PartialEq)]
pub enum By {
    Rank,
    Score,
    /// Meaningful only where all scores are equal.
    Member,
}

#[derive(Clone, Copy)]
pub enum Interval<'a> {
    /// The first and the last rank, counted from the `End`, or from the other one if negative.
    Ranks(i64, i64, End),
    Between(Boundary<'a>, Boundary<'a>),
}

/// A point between two neighbouring members.
#[derive(Clone, Copy)]
pub enum Boundary<'a> {
    Outermost(End),
    BelowScore(f64),
    AboveScore(f64),
    BelowMember(&'a [u8]),
    AboveMember(&'a [u8]),
}

impl By {
    /// Reads the two ends of an interval that runs from the side of `from`.
    #[inline]
    pub fn parse<'a>(self, start: &'a [u8], stop: &'a [u8], from: End) -> Result<Interval<'a>> {
        let (min, max) = if from == End::Min { (start, stop) } else { (stop, start) };
        match self {
            By::Rank => match (parse_int(start), parse_int(stop)) {
                (Some(start), Some(stop)) => Ok(Interval::Ranks(start, stop, from)),
                _ => Err(Error::NotAnInteger),
            },
            By::Score => Ok(Interval::Between(
                Boundary::score(min, End::Min)?,
                Boundary::score(max, End::Max)?,
            )),
            By::Member => Ok(Interval::Between(
                Boundary::member(min, End::Min)?,
                Boundary::member(max, End::Max)?,
            )),
        }
    }
}

impl Interval<'_> {
    /// The ranks that it covers in `set`.
    #[inline]
    pub fn ranks(self, set: &SortedSet) -> Range<usize> {
        match self {
            Interval::Ranks(first, last, from) => {
                let len = set.len() as i64;
                let absolute = |rank: i64| if rank < 0 { len + rank } else { rank };
                let start = absolute(first).clamp(0, len);
                let end = absolute(last).saturating_add(1).clamp(start, len);
                from.within(0..set.len(), start as usize, (end - start) as usize)
            }
            Interval::Between(min, max) => {
                let start = min.rank(set);
                start..max.rank(set).max(start)
            }
        }
    }
}

/// The bounds with which the write log names `ranks`. Where scores differ, an interval of members
/// depends on the set's encoding, which need not be the same on a replica or after a restart.
pub fn rank_bounds(ranks: Range<usize>) -> [Digits; 2] {
    if ranks.is_empty() { [1, 0] } else { [ranks.start, ranks.end - 1] }.map(Digits::int)
}

impl End {
    /// Up to `count` of `ranks`, after skipping `skip` of them from this end.
    #[inline]
    pub fn within(self, ranks: Range<usize>, skip: usize, count: usize) -> Range<usize> {
        let skip = skip.min(ranks.len());
        let count = count.min(ranks.len() - skip);
        match self {
            End::Min => ranks.start + skip..ranks.start + skip + count,
            End::Max => ranks.end - skip - count..ranks.end - skip,
        }
    }
}

impl<'a> Boundary<'a> {
    fn score(text: &[u8], end: End) -> Result<Self> {
        let exclusive = text.strip_prefix(b"(");
        let score = parse_bound(exclusive.unwrap_or(text)).ok_or(SortedSetError::ScoreBound)?;
        Ok(match (exclusive, end) {
            (None, End::Min) | (Some(_), End::Max) => Boundary::BelowScore(score),
            _ => Boundary::AboveScore(score),
        })
    }

    fn member(text: &'a [u8], end: End) -> Result<Self> {
        Ok(match (text, end) {
            ([b'-'] | [b'-', 0, ..], _) => Boundary::Outermost(End::Min),
            ([b'+'] | [b'+', 0, ..], _) => Boundary::Outermost(End::Max),
            ([b'[', name @ ..], End::Min) | ([b'(', name @ ..], End::Max) => {
                Boundary::BelowMember(name)
            }
            ([b'[' | b'(', name @ ..], _) => Boundary::AboveMember(name),
            _ => return Err(SortedSetError::MemberBound.into()),
        })
    }

    /// How many members lie below it.
    fn rank(self, set: &SortedSet) -> usize {
        match self {
            Boundary::Outermost(End::Min) => 0,
            Boundary::Outermost(End::Max) | Boundary::AboveScore(f64::INFINITY) => set.len(),
            Boundary::BelowScore(bound) => set.count_scores(|score| score < bound),
            Boundary::AboveScore(bound) => set.count_scores(|score| score <= bound),
            Boundary::BelowMember(bound) => set.count_members(|member| member < bound),
            Boundary::AboveMember(bound) => set.count_members(|member| member <= bound),
        }
    }
}

/// Redis reads a bound more loosely than a score: it ends at a NUL, may start with spaces or lie
/// beyond a double's range, and is zero if empty.
fn parse_bound(text: &[u8]) -> Option<f64> {
    let text = &text[..memchr::memchr(0, text).unwrap_or(text.len())];
    let number = text.trim_ascii_start();
    let rounded = || str::from_utf8(number).ok()?.parse().ok().filter(|any: &f64| !any.is_nan());
    if text.is_empty() { Some(0.0) } else { parse_double(number).or_else(rounded) }
}
