//! Snapshots taken while everything else goes on.

use super::for_seeds;
use super::model::{Contents, Twins};
use crate::{DbIndex, Entry, SnapshotSink, Store};

#[derive(Default)]
struct Collector(Contents);

impl SnapshotSink for Collector {
    fn entry(&mut self, db: DbIndex, entry: Entry<'_>) {
        assert_eq!(self.0[db.index()].insert(entry.key().to_vec(), entry.into()), None);
    }
}

fn collected(store: &mut Store) -> &Contents {
    &store.snapshot_sink::<Collector>().unwrap().0
}

#[test]
fn a_snapshot_holds_exactly_what_was_there_when_it_began() {
    for_seeds(3, |rng| {
        let mut twins = Twins::new(rng);
        for round in 0..5 {
            (0..6000).for_each(|_| twins.step(4000, 0.0, rng));
            let (at_start, removal) = (twins.model.clone(), [0.0, 1.0, 0.5][round % 3]);
            twins.store.begin_snapshot(Box::new(Collector::default()));
            if round == 2 {
                twins.store.advance_snapshot(100_000);
                twins.store.end_snapshot();
                continue;
            }
            while !twins.store.advance_snapshot(rng.usize(..40_000)) {
                (0..300).for_each(|_| twins.step(4000, removal, rng));
                match rng.u8(..12) {
                    0 => twins.swap_or_flush(rng),
                    1 => twins.expire(rng.i64(0..1000)),
                    2 => _ = twins.store.compact(1000),
                    _ => {}
                }
            }
            assert!(*collected(&mut twins.store) == at_start);
            twins.store.end_snapshot();
            twins.check();
        }
    });
}

#[test]
fn a_write_sends_only_its_own_key_ahead() {
    let mut store = Store::new(1, 0);
    super::fill(&mut store, 0..100, |_| None);
    store.begin_snapshot(Box::new(Collector::default()));
    super::remove(&mut store, [7]);
    assert_eq!(collected(&mut store)[0].len(), 1);
    assert_eq!(store.flush_all().keys(), 0);
    assert!(store.advance_snapshot(usize::MAX));
    assert_eq!(collected(&mut store)[0].len(), 100);
    assert_eq!(store.end_snapshot().keys(), 99);
}

#[test]
fn aborts_that_use_up_the_epochs_lose_no_key() {
    for aborts in 254..=256 {
        let mut store = Store::new(1, 0);
        super::fill(&mut store, 0..10, |_| None);
        for _ in 0..=aborts {
            store.end_snapshot();
            store.begin_snapshot(Box::new(Collector::default()));
        }
        assert!(store.advance_snapshot(usize::MAX));
        assert_eq!(collected(&mut store)[0].len(), 10);
    }
}
