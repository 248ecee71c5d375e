//! The store, checked against a map from the standard library.

mod adaptive;
mod eviction;
mod expiry;
mod memory;
mod model;
mod operations;
mod pools;
mod snapshot;
mod walk;

use std::ops::Range;

use fastrand::Rng;

use crate::{DbIndex, Deadline, Store};

const DB: DbIndex = DbIndex(0);

/// Runs `check` with each of the first seeds. The output of a failure ends with its seed.
fn for_seeds(seeds: u64, check: impl Fn(&mut Rng)) {
    for seed in 0..seeds {
        println!("seed {seed}");
        check(&mut Rng::with_seed(seed));
    }
}

fn key(number: usize) -> [u8; 8] {
    (number as u64).to_le_bytes()
}

fn number(key: &[u8]) -> usize {
    u64::from_le_bytes(key.try_into().unwrap()) as usize
}

fn fill(store: &mut Store, numbers: Range<usize>, deadline: impl Fn(usize) -> Option<i64>) {
    for number in numbers {
        store.insert_string(DB, &key(number), b"value", deadline(number).map(Deadline));
    }
}

fn remove(store: &mut Store, numbers: impl IntoIterator<Item = usize>) {
    for number in numbers {
        store.remove(store.find(DB, &key(number)).unwrap());
    }
}
