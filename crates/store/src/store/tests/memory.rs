//! The slab's accounts, and compaction.

use fastrand::Rng;

use super::{DB, fill, key, remove};
use crate::{EvictionOrder, EvictionPolicy, Memory, Scope, Store, resident_slab_bytes};

const MB: usize = 1 << 20;

#[test]
fn the_accounts_follow_the_keys_down_to_nothing() {
    let mut store = Store::new(16, 0);
    assert_eq!(store.memory(), Memory::default());
    fill(&mut store, 0..1, |_| None);
    let with_one_key = store.memory();
    fill(&mut store, 1..40_000, |_| None);
    assert_eq!(store.memory().entries, 40_000 * 24);
    assert!(resident_slab_bytes() >= store.memory().resident);

    remove(&mut store, (0..40_000).filter(|number| number % 3 != 0));
    let sparse = store.memory();
    assert!(!store.compact(1));
    while !store.compact(1) {}
    let compacted = store.memory();
    assert_eq!(compacted.live(), sparse.live());
    assert!(compacted.resident - compacted.live() < MB / 4, "{sparse:?} to {compacted:?}");

    remove(&mut store, (3..40_000).step_by(3));
    while !store.compact(1) {}
    assert_eq!(store.memory().live(), with_one_key.live());
    assert_eq!(store.memory().resident, with_one_key.live());
    drop(store.flush(DB));
    assert_eq!(store.memory(), Memory::default());
}

#[test]
fn resident_memory_stays_near_a_budget_as_value_sizes_shift() {
    const BUDGET: usize = 3 * MB;
    let (mut store, rng) = (Store::new(1, 0), &mut Rng::with_seed(0));
    let mut numbers = 0..;
    for len in [40, 3000, 200, 900] {
        let value = vec![7; len];
        for number in numbers.by_ref().take(BUDGET / (len + 16)) {
            store.insert_string(DB, &key(number), &value, None);
            while store.memory().live() > BUDGET {
                let policy = EvictionPolicy { scope: Scope::All, order: EvictionOrder::Random };
                let victim = store.victim(policy, 1, 0, rng);
                store.remove(victim.unwrap());
            }
            if number % 16 == 0 {
                store.compact(1000);
            }
            assert!(store.memory().resident < BUDGET + 3 * MB / 4, "{:?}", store.memory());
        }
    }
}
