//! The adaptive policy beside LRU and LFU, on traces that each favour one of them.

use fastrand::Rng;

use super::{DB, key};
use crate::{EvictionOrder, EvictionPolicy, Lfu, Scope, Store, Turnover, UsageMode};

const CACHE_BYTES: usize = 100_000;
const REQUESTS: usize = 40_000;

/// The misses of a cache that stores each key that it misses. A request is a key and its value's size.
fn misses(mode: UsageMode, trace: &[(usize, usize)]) -> f64 {
    let (mut store, rng) = (Store::new(1, 0), &mut Rng::with_seed(0));
    let policy = EvictionPolicy { scope: Scope::All, order: EvictionOrder::LeastUsed };
    let (mut misses, mut used, mut added) = (0, 0, 0);
    store.set_usage_mode(mode);
    for (index, &(number, size)) in trace.iter().enumerate() {
        // Ten requests to a tick of LRU's clock, and some four minutes in all.
        let now = index as i64 * 6;
        store.set_time(now);
        if let Some(entry_ref) = store.find(DB, &key(number)) {
            store.touch(entry_ref, now);
            continue;
        }
        let entry_ref = store.insert_string(DB, &key(number), &vec![0; size], None);
        let bytes = store.entry(entry_ref).bytes();
        (misses, used, added) = (misses + 1, used + bytes, added + bytes as u64);
        store.set_turnover(Turnover::from_fixed_point((added << 32) / CACHE_BYTES as u64));
        while used > CACHE_BYTES {
            let victim = store.victim(policy, 5, now, rng).unwrap();
            used -= store.entry(victim).bytes();
            store.evict(victim);
        }
    }
    misses.into()
}

/// The adaptive policy's misses over those of the better of the other two.
fn ratio(mut request: impl FnMut(usize, &mut Rng) -> (usize, usize)) -> f64 {
    let rng = &mut Rng::with_seed(1);
    let trace: Vec<_> = (0..REQUESTS).map(|index| request(index, rng)).collect();
    let lfu = misses(UsageMode::Frequency(Lfu::default()), &trace);
    misses(UsageMode::Adaptive, &trace) / lfu.min(misses(UsageMode::Recency, &trace))
}

/// A key's chance is about the inverse of its number.
fn popular(rng: &mut Rng) -> usize {
    20_000f64.powf(rng.f64()) as usize
}

#[test]
fn it_withstands_scans() {
    let is_scan = |index| index % 5000 > 3000;
    let ratio =
        ratio(|index, rng| (if is_scan(index) { 20_000 + index } else { popular(rng) }, 100));
    assert!(ratio < 1.0, "{ratio}");
}

#[test]
fn it_follows_a_change_of_the_popular_keys() {
    // LRU is at its best here, and LFU far behind.
    let ratio = ratio(|index, rng| (index / 10_000 * 20_000 + popular(rng), 100));
    assert!(ratio < 1.02, "{ratio}");
}

#[test]
fn it_keeps_part_of_a_loop_that_does_not_fit() {
    let ratio = ratio(|index, _| (index % 2000, 100));
    assert!(ratio < 0.95, "{ratio}");
}

#[test]
fn it_gives_up_dead_small_keys_for_live_large_ones() {
    let rng = &mut Rng::with_seed(1);
    let (dead, live) = ((100..5000).map(|it| (it, 1)), (0..5000).map(|_| (rng.usize(..12), 5000)));
    let trace: Vec<_> = dead.chain(live).collect();
    let live_misses = misses(UsageMode::Adaptive, &trace) - 4900.0;
    assert!(live_misses < 100.0, "{live_misses}");
}

#[test]
fn it_prefers_many_small_values_to_a_large_one() {
    let ratio = ratio(|_, rng| {
        let number = popular(rng);
        (number, 20 << (number % 7))
    });
    assert!(ratio < 0.9, "{ratio}");
}
