//! Runs a test once for each seed. `SEED` picks the first, and `RUNS` how many there are.

use std::{env, panic};

pub fn for_each_seed(usual_runs: u64, test: fn(u64)) {
    let variable = |name| env::var(name).ok().map(|number| number.parse::<u64>().unwrap());
    let runs = variable("RUNS").or(variable("SEED").map(|_| 1)).unwrap_or(usual_runs);
    for seed in (variable("SEED").unwrap_or(0)..).take(runs as usize) {
        assert!(panic::catch_unwind(|| test(seed)).is_ok(), "to repeat this, set SEED={seed}");
    }
}

/// From 1 to 16. Half the seeds get at most 4, where rounds meet most often.
pub fn shard_count(seed: u64) -> usize {
    1 + (seed / 2 % if seed.is_multiple_of(2) { 4 } else { 16 }) as usize
}
