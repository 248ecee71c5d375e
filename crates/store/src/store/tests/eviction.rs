//! Usage records and the choice of victims.

use fastrand::Rng;

use super::{DB, fill, key, number, remove};
use crate::EvictionOrder::{EarliestDeadline, LeastUsed, Random};
use crate::{DbIndex, EvictionPolicy, Lfu, Scope, Store, Usage, UsageMode};

const LEAST_USED: EvictionPolicy = EvictionPolicy { scope: Scope::All, order: LeastUsed };
const BY_DEADLINE: EvictionPolicy =
    EvictionPolicy { scope: Scope::Volatile, order: EarliestDeadline };

fn evict(store: &mut Store, policy: EvictionPolicy, now_ms: i64, rng: &mut Rng) -> Option<usize> {
    let entry_ref = store.victim(policy, 5, now_ms, rng)?;
    let number = number(store.entry(entry_ref).key());
    store.remove(entry_ref);
    Some(number)
}

#[test]
fn each_policy_evicts_all_that_it_applies_to_and_no_more() {
    let rng = &mut Rng::with_seed(0);
    let policies =
        [(Scope::All, 3001), (Scope::Volatile, 4)].into_iter().flat_map(|(scope, keys)| {
            [Random, LeastUsed].map(|order| (EvictionPolicy { scope, order }, keys))
        });
    let modes = [UsageMode::Recency, UsageMode::Frequency(Lfu::default()), UsageMode::Adaptive];
    let cases = policies.flat_map(|case| modes.map(|mode| (case, mode)));
    for ((policy, expected), mode) in cases.chain([((BY_DEADLINE, 4), UsageMode::Idleness)]) {
        let mut store = Store::new(2, 0);
        store.set_usage_mode(mode);
        fill(&mut store, 3000..3001, |_| Some(i64::MAX));
        store.swap(DB, DbIndex(1));
        fill(&mut store, 0..3000, |number| (number < 3).then_some(9));
        let evicted = std::iter::from_fn(|| evict(&mut store, policy, 0, rng)).count();
        assert_eq!((evicted, store.volatile_key_count()), (expected, 0), "{policy:?}");
    }
}

#[test]
fn volatile_ttl_takes_the_earliest_deadline() {
    let (mut store, rng) = (Store::new(1, 0), &mut Rng::with_seed(0));
    fill(&mut store, 0..3000, |number| Some(number as i64));
    for expected in 0..1000 {
        assert_eq!(evict(&mut store, BY_DEADLINE, 0, rng), Some(expected));
    }
}

#[test]
fn lru_evicts_mostly_from_the_older_half() {
    let (mut store, rng) = (Store::new(1, 0), &mut Rng::with_seed(0));
    for number in 0..4000 {
        store.set_time(number as i64 * 1000);
        fill(&mut store, number..number + 1, |_| None);
    }
    let victims = (0..2000).filter_map(|_| evict(&mut store, LEAST_USED, 4_000_000, rng));
    let old = victims.filter(|&number| number < 2000).count();
    assert!(old > 1750, "{old}");
}

#[test]
fn lru_tells_uses_within_a_second_apart() {
    let (mut store, rng) = (Store::new(1, 0), &mut Rng::with_seed(0));
    store.set_usage_mode(UsageMode::Recency);
    fill(&mut store, 0..10, |_| None);
    for number in 0..10 {
        store.touch(store.find(DB, &key(number)).unwrap(), 900 - 100 * number as i64);
    }
    assert_eq!(store.victim(LEAST_USED, 100, 999, rng), store.find(DB, &key(9)));
}

#[test]
fn a_candidate_that_is_used_or_removed_is_passed_over() {
    let (mut store, rng) = (Store::new(1, 0), &mut Rng::with_seed(0));
    fill(&mut store, 0..10, |_| None);
    store.victim(LEAST_USED, 100, 5000, rng);
    remove(&mut store, 0..4);
    for number in 4..9 {
        store.touch(store.find(DB, &key(number)).unwrap(), 5000);
    }
    assert_eq!(store.victim(LEAST_USED, 100, 6000, rng), store.find(DB, &key(9)));
}

#[test]
fn a_one_off_scan_leaves_the_hot_set_of_lfu_alone() {
    let (mut store, rng) = (Store::new(1, 0), &mut Rng::with_seed(0));
    store.set_usage_mode(UsageMode::Frequency(Lfu::default()));
    fill(&mut store, 0..2000, |_| None);
    for number in 0..1000 {
        store.touch(store.find(DB, &key(number)).unwrap(), 0);
    }
    for number in 2000..12_000 {
        fill(&mut store, number..number + 1, |_| None);
        assert!(evict(&mut store, LEAST_USED, 0, rng) >= Some(1000));
    }
}

#[test]
fn frequency_grows_logarithmically_and_decays() {
    let (mut store, lfu) = (Store::new(1, 0), Lfu::default());
    store.set_usage_mode(UsageMode::Frequency(lfu));
    let entry_ref = store.insert_string(DB, b"key", b"", None);
    assert_eq!(store.entry(entry_ref).usage().frequency(lfu, 0), 5);
    (0..1000).for_each(|_| store.touch(entry_ref, 0));
    assert!((14..25).contains(&store.entry(entry_ref).usage().frequency(lfu, 0)));

    let usage = Usage::with_frequency(200, 0);
    assert_eq!(usage.frequency(lfu, 3 * 60_000), 197);
    assert_eq!(usage.frequency(lfu, 300 * 60_000), 0);
    assert_eq!(usage.frequency(Lfu { decay_minutes: 0, ..lfu }, 300 * 60_000), 200);
}

#[test]
fn idle_time_is_right_across_the_wrap_of_the_clock() {
    let wrap_ms = 1000 << 24;
    assert_eq!(Usage::idle_for(7, wrap_ms + 2000).idle_seconds(wrap_ms + 5000), 10);
    assert_eq!(Usage::idle_for(u64::MAX, 0).idle_seconds(0), (1 << 24) - 1);
}
