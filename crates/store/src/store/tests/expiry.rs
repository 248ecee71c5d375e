//! Finding due keys.

use super::{DB, fill, key, number};
use crate::{Deadline, Store};

/// Removes every due key, and returns their numbers and the budget that it took.
fn reap(store: &mut Store, now_ms: i64) -> (Vec<usize>, usize) {
    let (mut numbers, mut budget) = (Vec::new(), usize::MAX);
    while let Some(entry_ref) = store.next_expired(now_ms, &mut budget) {
        numbers.push(number(store.entry(entry_ref).key()));
        store.remove(entry_ref);
    }
    numbers.sort_unstable();
    (numbers, usize::MAX - budget)
}

#[test]
fn the_work_follows_the_keys_that_are_due_and_not_the_rest() {
    let mut store = Store::new(1, 0);
    fill(&mut store, 0..20_000, |number| Some(number as i64));
    for due in [0..0, 0..1, 1..10, 10..1000, 1000..20_000] {
        let (numbers, work) = reap(&mut store, due.end as i64);
        assert!(work <= 3 * due.len(), "{work} for {due:?}");
        assert!(numbers.into_iter().eq(due));
    }
    assert_eq!(store.earliest_deadline(), None);
}

#[test]
fn a_deadline_that_was_put_off_costs_one_look() {
    let mut store = Store::new(1, 0);
    let entry_ref = store.insert_string(DB, &key(0), b"", Some(Deadline(5)));
    store.set_deadline(entry_ref, Some(Deadline(50)));
    assert_eq!(reap(&mut store, 10), (vec![], 1));
    assert_eq!(store.earliest_deadline(), Some(Deadline(50)));
    assert_eq!(store.next_expired(51, &mut 0), None);
    assert_eq!(store.next_expired(51, &mut 1), Some(entry_ref));
}

#[test]
fn the_extreme_deadlines_are_kept_and_ordered() {
    let mut store = Store::new(1, 0);
    fill(&mut store, 0..3, |number| Some([i64::MIN, i64::MAX, i64::MAX][number]));
    assert_eq!(reap(&mut store, 0).0, [0]);
    assert_eq!(store.mean_deadline(DB), Some(Deadline(i64::MAX)));
}
