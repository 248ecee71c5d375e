//! Learns what it is worth to keep a key of each class and age.
//!
//! A cell's rate is its hits divided by the time that keys have spent in it. That time is known from the
//! samples that eviction draws anyway, so nothing has to be counted when a key ages or is deleted.

use crate::usage::history::{AGES, CLASSES, Cell, Turnover};

/// An update waits for this many turnovers and this many samples. It takes some tens of microseconds.
const MIN_PERIOD: f32 = 1.0 / 16.0;
const MIN_SAMPLES: u32 = 1024;

/// What has been learnt counts half after this many turnovers.
const HALF_LIFE: f32 = 16.0;

/// The rate that is assumed for a cell weighs as much as this many hits.
const PRIOR_HITS: f32 = 2.0;

#[derive(Clone, Copy, Default)]
struct Counts {
    hits: f32,
    /// The time that keys had spent in the cell by the last update, in turnovers.
    exposure: f32,
    /// Since the last update.
    samples: u32,
    worth: Worth,
}

/// The hits for each turnover that a key is expected to bring, if it is kept for as long as is best. A key
/// that will be due later is thus worth more than its present rate.
#[derive(Clone, Copy, Default)]
pub struct Worth {
    /// If ages that few keys have reached are no better than the age before.
    pub proven: f32,
    /// If they are as good as [`prior_rate`] assumes.
    pub hoped: f32,
}

pub struct HitModel {
    cells: [[Counts; AGES]; CLASSES],
    samples: u32,
    updated_at: Turnover,
}

impl HitModel {
    pub fn new(now: Turnover) -> HitModel {
        let cells = [[Counts::default(); AGES]; CLASSES];
        let mut model = HitModel { cells, samples: 0, updated_at: now };
        model.evaluate();
        model
    }

    #[inline]
    pub fn count_hit(&mut self, Cell { class, age }: Cell) {
        self.cells[class][age].hits += 1.0;
    }

    #[inline]
    pub fn count_sample(&mut self, Cell { class, age }: Cell) {
        if let Some(samples) = self.samples.checked_add(1) {
            self.samples = samples;
            self.cells[class][age].samples += 1;
        }
    }

    #[inline]
    pub fn worth(&self, Cell { class, age }: Cell) -> Worth {
        self.cells[class][age].worth
    }

    /// Learns from the counts of a store of so many keys, if there are enough new ones.
    pub fn update(&mut self, now: Turnover, keys: usize) {
        let period = now.since(self.updated_at);
        if period < MIN_PERIOD || self.samples < MIN_SAMPLES {
            return;
        }
        let exposure_per_sample = keys as f32 * period / self.samples as f32;
        let decay = (-period / HALF_LIFE).exp2();
        // What has faded becomes zero, since arithmetic on subnormal numbers is slow.
        let decayed = |count: f32| if count < 1e-6 { 0.0 } else { count * decay };
        for cell in self.cells.as_flattened_mut() {
            cell.exposure = decayed(cell.exposure + cell.samples as f32 * exposure_per_sample);
            cell.hits = decayed(cell.hits);
            cell.samples = 0;
        }
        (self.samples, self.updated_at) = (0, now);
        self.evaluate();
    }

    fn evaluate(&mut self) {
        let spans: [_; AGES] = std::array::from_fn(|age| Cell { class: 0, age }.ages());
        for (class, cells) in self.cells.iter_mut().enumerate() {
            let uses = Cell { class, age: 0 }.uses();
            let stage = |age: usize, max_prior: f32| {
                let (Counts { hits, exposure, .. }, (start, end)) = (cells[age], spans[age]);
                let prior = prior_rate(uses, start.midpoint(end)).min(max_prior);
                let rate = (hits + PRIOR_HITS) / (exposure + PRIOR_HITS / prior);
                Stage { rate, length: end - start }
            };
            let hoped: [_; AGES] = std::array::from_fn(|age| stage(age, f32::INFINITY));
            let mut proven = hoped;
            (1..AGES).for_each(|age| proven[age] = stage(age, proven[age - 1].rate));
            for (age, cell) in cells.iter_mut().enumerate() {
                cell.worth =
                    Worth { proven: best_rate(&proven[age..]), hoped: best_rate(&hoped[age..]) };
            }
        }
    }
}

/// The rate of a cell about which nothing is known. It falls slowly with age, so that some keys are kept
/// beyond the ages that have been seen. That is how a loop longer than the cache is discovered.
fn prior_rate(uses: u8, age: f32) -> f32 {
    0.5 * (f32::from(uses) / (age + 0.1)).sqrt()
}

/// A span of ages.
#[derive(Clone, Copy)]
struct Stage {
    /// Hits for each turnover.
    rate: f32,
    length: f32,
}

/// The Gittins index of a key that is halfway through the first of these stages: the highest ratio of
/// expected hits to expected stay, over all the stages at whose end it might be given up.
fn best_rate(stages: &[Stage]) -> f32 {
    let (mut unhit, mut hits, mut stay, mut best) = (1.0, 0.0, 0.0, 0.0f32);
    for (index, &Stage { rate, length }) in stages.iter().enumerate() {
        let length = if index == 0 { length / 2.0 } else { length };
        // Close to what an exponential would give, at a fraction of the cost.
        let in_stage = unhit * length / (1.0 + rate * length);
        stay += in_stage;
        hits += in_stage * rate;
        unhit -= in_stage * rate;
        best = best.max(hits / stay);
        if unhit < 0.01 {
            break;
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_worth_the_hits_that_lie_ahead() {
        let stage = |rate| Stage { rate, length: 1.0 };
        assert!((best_rate(&[stage(2.0), stage(0.5)]) - 2.0).abs() < 1e-4);
        let waiting = best_rate(&[stage(0.01), stage(100.0)]);
        assert!((1.9..2.0).contains(&waiting), "{waiting}");
    }
}
