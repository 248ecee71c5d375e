//! Scans and random keys.

use fastrand::Rng;

use super::{DB, fill, for_seeds, number, remove};
use crate::Store;

#[test]
fn a_scan_sees_each_lasting_key_once_while_the_table_grows_and_shrinks() {
    const LASTING: usize = 500;
    for_seeds(4, |rng| {
        let mut store = Store::new(1, rng.u64(..));
        fill(&mut store, 0..LASTING, |_| None);
        let (mut seen, mut cursor, mut len) = ([0; LASTING], 0, LASTING);
        loop {
            if rng.u8(..16) == 0 {
                let new_len = LASTING + (rng.usize(..8000) >> rng.u8(..6));
                fill(&mut store, len..new_len, |_| None);
                remove(&mut store, new_len..len);
                len = new_len;
            }
            let mut visited = 0;
            cursor = store.scan(DB, cursor, 10, |entry| {
                visited += 1;
                if let Some(times) = seen.get_mut(number(entry.key())) {
                    *times += 1;
                }
            });
            assert!(visited < 40 && cursor < 1 << 39);
            if cursor == 0 {
                break;
            }
        }
        assert_eq!(seen, [1; LASTING]);
    });
}

#[test]
fn a_made_up_cursor_ends_the_scan() {
    let mut store = Store::new(1, 0);
    fill(&mut store, 0..5, |_| None);
    for cursor in [1, 12_345 << 20, 1 << 39, u64::MAX] {
        assert_eq!(store.scan(DB, cursor, 10, |_| {}), 0);
    }
}

#[test]
fn random_keys_are_drawn_evenly() {
    let rng = &mut Rng::with_seed(0);
    for keys in [3, 2500] {
        let mut store = Store::new(1, 0);
        assert_eq!(store.random(DB, rng), None);
        fill(&mut store, 0..keys, |_| None);
        let mut draws = vec![0.0_f64; keys];
        for _ in 0..keys * 30 {
            draws[number(store.entry(store.random(DB, rng).unwrap()).key())] += 1.0;
        }
        let chi_squared: f64 = draws.iter().map(|draws| (draws - 30.0).powi(2) / 30.0).sum();
        assert!(chi_squared < 1.1 * keys as f64 + 10.0, "{chi_squared} for {keys} keys");
    }
}
