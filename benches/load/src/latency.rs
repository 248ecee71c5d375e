//! A histogram of round trips, exact to about one part in a hundred.

use std::time::Duration;

/// Each power of two is split into `1 << PRECISION` buckets.
const PRECISION: u32 = 7;

pub struct Histogram {
    counts: Vec<u64>,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { counts: vec![0; 64 << PRECISION] }
    }
}

impl Histogram {
    pub fn record(&mut self, latency: Duration) {
        let nanos = latency.as_nanos() as u64;
        let shift = (nanos | 1).ilog2().saturating_sub(PRECISION);
        self.counts[((u64::from(shift) << PRECISION) + (nanos >> shift)) as usize] += 1;
    }

    /// The latency that this share of the round trips did not exceed.
    pub fn quantile(&self, share: f64) -> Duration {
        let wanted = (self.counts.iter().sum::<u64>() as f64 * share).ceil() as u64;
        let mut seen = 0;
        let bucket = self.counts.iter().take_while(|&count| {
            seen += count;
            seen < wanted
        });
        let bucket = bucket.count() as u64;
        let shift = (bucket >> PRECISION).saturating_sub(1);
        Duration::from_nanos((bucket - (shift << PRECISION)) << shift)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_one_percent() {
        let mut histogram = Histogram::default();
        (1..=1000).for_each(|micros| histogram.record(Duration::from_micros(micros)));
        for (share, micros) in [(0.001, 1.0), (0.5, 500.0), (0.99, 990.0), (1.0, 1000.0)] {
            let ratio = histogram.quantile(share).as_secs_f64() * 1e6 / micros;
            assert!((0.99..=1.0001).contains(&ratio), "{share}: {ratio}");
        }
    }
}
