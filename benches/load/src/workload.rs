//! Chooses each request: its template, its key and its member.

use fastrand::Rng;

use crate::template::{Hole, Template};

/// The skew that YCSB made customary.
const ZIPF_EXPONENT: f64 = 0.99;

/// How keys follow one another.
#[derive(Clone, Copy)]
pub enum Order {
    Uniform,
    Sequential,
    /// Skewed, with a run of `scan` keys that are never seen again after every `3 * scan` others.
    Zipf {
        scan: u64,
    },
}

/// What a reply that is still to come will mean.
#[derive(Clone, Copy)]
pub enum Awaited {
    Lookup(u64),
    /// Nobody could have had this key, so it does not count against the hit ratio.
    Scan(u64),
    Refill,
}

pub struct Workload {
    mix: Vec<Template>,
    /// Indices into `mix`, each as often as its weight.
    tickets: Vec<usize>,
    on_miss: Option<Template>,
    order: Order,
    keys: u64,
    members: u64,
    random: Rng,
    made: u64,
}

impl Workload {
    pub fn new(
        mix: Vec<Template>,
        on_miss: Option<Template>,
        order: Order,
        (keys, members): (u64, u64),
        seed: u64,
    ) -> Self {
        let tickets = (0..mix.len()).flat_map(|at| vec![at; mix[at].weight.into()]).collect();
        Self { mix, tickets, on_miss, order, keys, members, random: Rng::with_seed(seed), made: 0 }
    }

    /// Appends the next request to `out`, and what its replies will mean to `awaited`.
    #[inline]
    pub fn request(&mut self, out: &mut Vec<u8>, awaited: &mut Vec<Awaited>) {
        let Self { keys, members, made, order, .. } = *self;
        self.made += 1;
        let key = match order {
            Order::Uniform => below(&mut self.random, keys),
            Order::Sequential => made % keys,
            Order::Zipf { scan } if scan > 0 && made / scan % 4 == 3 => keys + made,
            Order::Zipf { .. } => zipf(self.random.f64(), keys),
        };
        let ticket = below(&mut self.random, self.tickets.len() as u64);
        let template = &self.mix[self.tickets[ticket as usize]];
        template.render(out, |hole| match (hole, order) {
            (Hole::Key, _) => key,
            (Hole::AnyKey, _) => below(&mut self.random, keys),
            (Hole::Member, Order::Sequential) => made / keys,
            (Hole::Member, _) => below(&mut self.random, members),
        });
        let meaning = if key < keys { Awaited::Lookup(key) } else { Awaited::Scan(key) };
        awaited.resize(awaited.len() + template.commands, meaning);
    }

    /// Appends what a cache's user would send after missing `key`, if anything.
    pub fn refill(&self, key: u64, out: &mut Vec<u8>, awaited: &mut Vec<Awaited>) {
        if let Some(template) = &self.on_miss {
            template.render(out, |_| key);
            awaited.resize(awaited.len() + template.commands, Awaited::Refill);
        }
    }
}

/// `bound` fits in 32 bits, so one multiplication scales a random word to it.
#[inline]
fn below(random: &mut Rng, bound: u64) -> u64 {
    ((random.u64(..) >> 32) * bound) >> 32
}

/// Inverts the continuous power law, which is close to Zipf's and needs no table.
fn zipf(uniform: f64, keys: u64) -> u64 {
    let power = 1.0 - ZIPF_EXPONENT;
    let rank = (uniform * (((keys + 1) as f64).powf(power) - 1.0) + 1.0).powf(power.recip());
    (rank as u64 - 1).min(keys - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zipf_spans_the_keys_and_favours_the_first() {
        assert_eq!((zipf(0.0, 1_000_000), zipf(1.0, 1_000_000)), (0, 999_999));
        assert!((1000..2000).contains(&zipf(0.5, 1_000_000)));
    }
}
