//! How long the calls of one command took.

use std::sync::OnceLock;

use crate::counter::{Counter, new_table};

/// Each doubling of time is split into this many buckets, so a percentile is within about 6%.
const STEPS: u64 = 16;

/// Anything slower counts as this many nanoseconds, which is about a minute.
const MAX_NS: u64 = 1 << 36;

const BUCKETS: usize = bucket_of(MAX_NS) + 1;

const fn bucket_of(nanoseconds: u64) -> usize {
    let shift = (nanoseconds | STEPS).ilog2() - STEPS.ilog2();
    (shift as u64 * STEPS + (nanoseconds >> shift)) as usize
}

/// The upper bound of a bucket, in nanoseconds.
fn upper_bound(bucket: usize) -> u64 {
    let shift = (bucket as u64 / STEPS).saturating_sub(1);
    ((bucket as u64 - shift * STEPS + 1) << shift) - 1
}

/// One core's latencies for one command. The buckets are allocated at the first call.
#[derive(Debug, Default)]
pub struct Histogram(OnceLock<Box<[Counter]>>);

impl Histogram {
    pub fn record(&self, nanoseconds: u64, calls: u64) {
        let buckets = self.0.get_or_init(|| new_table(BUCKETS));
        buckets[bucket_of(nanoseconds.min(MAX_NS))].add(calls);
    }

    pub fn buckets(&self) -> &[Counter] {
        self.0.get().map_or(&[], |buckets| buckets)
    }
}

/// A cumulative distribution: each non-empty bucket's upper bound in nanoseconds, and the number of
/// calls that took no longer.
pub struct Distribution(Vec<(u64, u64)>);

impl Distribution {
    /// Adds up the cores' histograms, unless they are all empty.
    pub fn of<'a>(histograms: impl Iterator<Item = &'a Histogram>) -> Option<Self> {
        let mut counts = [0; BUCKETS];
        for histogram in histograms {
            counts.iter_mut().zip(histogram.buckets()).for_each(|(sum, it)| *sum += it.recent());
        }
        let (mut steps, mut calls) = (Vec::new(), 0);
        for (bucket, count) in counts.into_iter().enumerate().filter(|(_, count)| *count > 0) {
            calls += count;
            steps.push((upper_bound(bucket), calls));
        }
        (calls > 0).then_some(Distribution(steps))
    }

    pub fn calls(&self) -> u64 {
        self.0[self.0.len() - 1].1
    }

    /// The calls that are known to have taken no longer than this.
    pub fn calls_within(&self, nanoseconds: u64) -> u64 {
        let steps = self.0.iter().take_while(|(top, _)| *top <= nanoseconds);
        steps.last().map_or(0, |(_, calls)| *calls)
    }

    /// With each call at the top of its bucket.
    pub fn total_seconds(&self) -> f64 {
        let mut before = 0;
        let each = |(top, calls): &(u64, u64)| {
            *top as f64 * (calls - std::mem::replace(&mut before, *calls)) as f64
        };
        self.0.iter().map(each).sum::<f64>() / 1e9
    }

    pub fn percentile_us(&self, percent: f64) -> f64 {
        let rank = (self.calls() as f64 * percent / 100.0).ceil() as u64;
        let step = self.0.partition_point(|(_, calls)| *calls < rank).min(self.0.len() - 1);
        self.0[step].0 as f64 / 1000.0
    }

    /// Powers of two of microseconds, each with the calls that took no longer.
    pub fn by_power_of_two(&self) -> Vec<(u64, u64)> {
        let mut steps: Vec<(u64, u64)> = Vec::new();
        for (top, calls) in &self.0 {
            let microseconds = top.div_ceil(1000).next_power_of_two();
            steps.pop_if(|(last, _)| *last == microseconds);
            steps.push((microseconds, *calls));
        }
        steps
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_tile_the_whole_range() {
        for bucket in 0..BUCKETS - 1 {
            assert_eq!(bucket_of(upper_bound(bucket)), bucket);
            assert_eq!(bucket_of(upper_bound(bucket) + 1), bucket + 1);
        }
    }

    #[test]
    fn percentiles_are_close_and_span_cores() {
        let cores = [Histogram::default(), Histogram::default()];
        assert!(Distribution::of(cores.iter()).is_none());
        cores[0].record(1000, 98);
        cores[1].record(50_000, 1);
        cores[1].record(u64::MAX, 1);
        let distribution = Distribution::of(cores.iter()).unwrap();
        assert_eq!(distribution.calls(), 100);
        assert!((68.7..74.0).contains(&distribution.total_seconds()));
        assert_eq!([999, 2000, 60_000].map(|it| distribution.calls_within(it)), [0, 98, 99]);
        assert!((1.0..1.07).contains(&distribution.percentile_us(50.0)));
        assert!((50.0..53.5).contains(&distribution.percentile_us(99.0)));
        assert_eq!(distribution.by_power_of_two()[..2], [(2, 98), (64, 99)]);
    }
}
