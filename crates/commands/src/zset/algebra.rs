//! Union, intersection and difference of sorted sets and plain sets.

use ahash::{AHashMap, AHashSet};
use darter_store::zset::Scored;
use darter_store::{Item, Set, SortedSet};

use super::by_score;

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Union,
    Intersection,
    Difference,
}

/// How the scores that one member has in several inputs become one.
#[derive(Clone, Copy)]
pub enum Aggregate {
    Sum,
    Min,
    Max,
}

#[derive(Clone, Copy)]
pub enum Source<'a> {
    Missing,
    Sorted(&'a SortedSet),
    /// Every member has a score of 1.
    Plain(&'a Set),
}

#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub source: Source<'a>,
    pub weight: f64,
}

type Entries<'a> = Vec<Scored<'a>>;

impl Operation {
    /// Calls `finish` with the result, in order. There is at least one input.
    pub fn apply<R>(
        self,
        inputs: Vec<Input>,
        aggregate: Aggregate,
        finish: impl FnOnce(&[Scored]) -> R,
    ) -> R {
        let mut sorted: Entries = match self {
            Operation::Union => union(&smallest_first(inputs), aggregate),
            Operation::Intersection => intersection(&smallest_first(inputs), aggregate).collect(),
            Operation::Difference => difference(inputs[0].source, &inputs[1..]),
        };
        sorted.sort_unstable_by(by_score);
        finish(&sorted)
    }
}

pub fn intersection_size(inputs: Vec<Input>, limit: usize) -> usize {
    intersection(&smallest_first(inputs), Aggregate::Sum).take(limit).count()
}

/// Smallest first is the quickest order for an intersection. It is also the order in which Redis
/// adds scores up, and so it decides how they round.
fn smallest_first(mut inputs: Vec<Input>) -> Vec<Input> {
    inputs.sort_by_key(|input| input.source.len());
    inputs
}

fn union<'a>(inputs: &[Input<'a>], aggregate: Aggregate) -> Entries<'a> {
    let mut scores = AHashMap::with_capacity(inputs.last().map_or(0, |input| input.source.len()));
    for input in inputs {
        for (member, score) in input.source.entries() {
            let score = zero_if_nan(score * input.weight);
            let total = scores.entry(member);
            total.and_modify(|total| *total = aggregate.of(*total, score)).or_insert(score);
        }
    }
    scores.into_iter().collect()
}

fn intersection<'a>(
    inputs: &[Input<'a>],
    aggregate: Aggregate,
) -> impl Iterator<Item = Scored<'a>> {
    let (first, others) = (inputs[0], &inputs[1..]);
    first.source.entries().filter_map(move |(member, score)| {
        let total = others.iter().try_fold(zero_if_nan(score * first.weight), |total, other| {
            Some(aggregate.of(total, other.source.score(member)? * other.weight))
        });
        Some((member, total?))
    })
}

/// Each of the `others` costs its own length or that of `first`, whichever is less.
fn difference<'a>(first: Source<'a>, others: &[Input<'a>]) -> Entries<'a> {
    let (small, large): (Vec<_>, Vec<_>) =
        others.iter().map(|other| other.source).partition(|other| other.len() < first.len());
    let excluded: AHashSet<_> =
        small.into_iter().flat_map(Source::entries).map(|(member, _)| member).collect();
    let stays = |(member, _): &Scored<'a>| {
        !excluded.contains(member) && large.iter().all(|set| set.score(*member).is_none())
    };
    first.entries().filter(stays).collect()
}

impl Aggregate {
    fn of(self, total: f64, score: f64) -> f64 {
        match self {
            Aggregate::Sum => zero_if_nan(total + score),
            Aggregate::Min if score < total => score,
            Aggregate::Max if score > total => score,
            Aggregate::Min | Aggregate::Max => total,
        }
    }
}

/// Infinity times zero, and the sum of opposite infinities, count as zero.
fn zero_if_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

impl<'a> Source<'a> {
    fn len(self) -> usize {
        match self {
            Source::Missing => 0,
            Source::Sorted(set) => set.len(),
            Source::Plain(set) => set.len(),
        }
    }

    fn score(self, member: Item) -> Option<f64> {
        match self {
            Source::Missing => None,
            Source::Sorted(set) => set.score(member),
            Source::Plain(set) => set.contains(member).then_some(1.0),
        }
    }

    fn entries(self) -> Box<dyn Iterator<Item = Scored<'a>> + 'a> {
        match self {
            Source::Missing => Box::new(std::iter::empty()),
            Source::Sorted(set) => Box::new(set.iter()),
            Source::Plain(set) => Box::new(set.iter().map(|member| (member, 1.0))),
        }
    }
}
