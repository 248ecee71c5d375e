//! A hash against a `BTreeMap`, in both its forms and with deadlines.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;

const LIMITS: Limits = Limits { entries: 8, value_bytes: 255 };

#[test]
fn behaves_like_a_btree_map() {
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let mut hash = Hash::default();
        let mut model = BTreeMap::<Vec<u8>, (Vec<u8>, Option<Deadline>)>::new();
        for _ in 0..120 {
            let mut text = || vec![rng.u8(b'0'..b'3'); [0, 1, 10, 11, 254, 255][rng.usize(..6)]];
            let (name, value) = (text(), text());
            match rng.u8(..5) {
                0 => assert_eq!(
                    hash.remove(Item::of(&name)),
                    model.remove(&name).is_some(),
                    "seed {seed}"
                ),
                1 | 2 => {
                    let deadline = (rng.u8(..4) > 0).then(|| Deadline(rng.i64(0..6)));
                    hash.set_deadline(Item::of(&name), deadline);
                    model.entry(name.clone()).and_modify(|field| field.1 = deadline);
                }
                choice => {
                    let lifetime = [Lifetime::Forever, Lifetime::Unchanged][choice as usize - 3];
                    let is_new = hash.insert(Item::of(&name), Item::of(&value), lifetime, LIMITS);
                    let kept = model.get(&name).filter(|_| lifetime == Lifetime::Unchanged);
                    let old = model.insert(name.clone(), (value, kept.and_then(|old| old.1)));
                    assert_eq!(is_new, old.is_none(), "seed {seed}");
                }
            }
            let mut fields: Vec<_> = hash.iter().collect();
            fields.sort_by_key(|field| field.name);
            let expected: Vec<_> = model
                .iter()
                .map(|(name, (value, deadline))| Field {
                    name: Item::of(name),
                    value: Item::of(value),
                    deadline: *deadline,
                })
                .collect();
            assert_eq!(fields, expected, "seed {seed}");
            let named = expected.iter().find(|field| field.name == Item::of(&name));
            assert_eq!(hash.get(Item::of(&name)).as_ref(), named, "seed {seed}");
            let earliest = expected.iter().filter_map(|field| field.deadline).min();
            assert_eq!(hash.earliest_deadline(), earliest, "seed {seed}");
            assert_eq!(hash.first_to_expire().and_then(|it| it.deadline), earliest, "seed {seed}");
            let rebuilt = Hash::of(hash.iter(), LIMITS).unwrap();
            assert!(expected.iter().all(|field| rebuilt.get(field.name) == Some(*field)));
            let twice = [&expected[..], &expected[..expected.len().min(1)]].concat();
            assert_eq!(Hash::of(twice.into_iter(), LIMITS).is_some(), model.is_empty());
        }
    }
}

#[test]
fn changes_form_just_past_each_limit() {
    let encoding = |fields: u8, value_bytes: usize| {
        let mut hash = Hash::default();
        for name in 0..fields {
            hash.insert(
                Item::of(&[name]),
                Item::of(&vec![0; value_bytes]),
                Lifetime::Forever,
                LIMITS,
            );
        }
        hash.encoding()
    };
    assert_eq!(encoding(8, 255), "listpack");
    assert_eq!(encoding(9, 1), "hashtable");
    assert_eq!(encoding(1, 256), "hashtable");
}
