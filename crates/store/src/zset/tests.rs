//! Sorted sets against a sorted `Vec`, in both forms and across the change.

use std::collections::HashSet;

use super::*;

const LIMITS: Limits = Limits { entries: 16, value: 32 };

/// Integers, text that is packed, and in the larger sets text whose records are long.
fn member(number: usize) -> Vec<u8> {
    number.to_string().repeat(number % 11 + number / 100).into_bytes()
}

fn score(rng: &mut Rng) -> f64 {
    [rng.f64() - 0.5, rng.i8(-3..3).into(), f64::INFINITY, f64::NEG_INFINITY][rng.usize(..4)]
}

#[test]
fn behaves_like_a_sorted_vec() {
    for (seed, names) in [12, 20, 40, 900].into_iter().enumerate() {
        let mut rng = Rng::with_seed(seed as u64);
        let (mut set, mut model) = (SortedSet::default(), Vec::<(f64, Vec<u8>)>::new());
        for _ in 0..2000 {
            let (member, score) = (member(rng.usize(..names)), score(&mut rng));
            let rank = model.iter().position(|(_, other)| *other == member);
            assert_eq!(
                set.rank(Item::of(&member)),
                rank.map(|rank| (rank, model[rank].0)),
                "seed {seed}"
            );
            let start = rng.usize(..=model.len());
            let ranks = start..rng.usize(start..=model.len().min(start + 4));
            let expected =
                model[ranks.clone()].iter().map(|(score, member)| (Item::of(member), *score));
            assert!(set.range(ranks.clone()).rev().eq(expected.rev()), "seed {seed}");
            match rng.u8(..20) {
                0 => {
                    set.remove_range(ranks.clone());
                    model.drain(ranks);
                }
                1..5 => assert_eq!(
                    set.remove(Item::of(&member)),
                    rank.map(|at| model.remove(at)).is_some()
                ),
                _ => {
                    let old = rank.map(|rank| model.remove(rank).0);
                    assert_eq!(set.insert(Item::of(&member), score, LIMITS), old, "seed {seed}");
                    let entry = (score, member);
                    model.insert(model.partition_point(|other| *other < entry), entry);
                }
            }
            let lower = model.partition_point(|(other, _)| *other < score);
            assert_eq!(set.count_scores(|other| other < score), lower, "seed {seed}");
        }
        let sorted: Vec<_> =
            model.iter().map(|(score, member)| (Item::of(member), *score)).collect();
        assert_eq!(set.iter().collect::<Vec<_>>(), sorted, "seed {seed}");
        assert!(SortedSet::from_sorted(&sorted, LIMITS).iter().eq(sorted.clone()), "seed {seed}");
        for turn in [0, sorted.len() / 2, sorted.len()] {
            let mut builder = Builder::default();
            sorted[turn..]
                .iter()
                .chain(sorted[..turn].iter().rev().step_by(2))
                .for_each(|it| builder.push(*it));
            sorted[..turn].iter().rev().skip(1).step_by(2).for_each(|it| builder.push(*it));
            assert!(builder.finish().unwrap().iter().eq(sorted.clone()), "seed {seed}");
        }
        let (mut halved, gone) = (set.clone(), sorted.len() / 4..sorted.len() * 3 / 4);
        halved.remove_range(gone.clone());
        assert_eq!(halved.iter().len(), sorted.len() - gone.len(), "seed {seed}");
        for (rank, (member, score)) in sorted.iter().enumerate() {
            assert_eq!(
                halved.score(*member),
                (!gone.contains(&rank)).then_some(*score),
                "seed {seed}"
            );
        }
        set.remove_range(1..sorted.len() - 1);
        assert!(set.iter().eq([sorted[0], sorted[sorted.len() - 1]]), "seed {seed}");
        assert_eq!(set.score(sorted[1].0), None, "seed {seed}");
    }
}

#[test]
fn stays_packed_up_to_each_limit() {
    let mut full = SortedSet::default();
    for byte in 0..LIMITS.entries as u8 {
        full.insert(Item::of(&[byte; LIMITS.value]), 0.0, LIMITS);
    }
    full.insert(Item::of(&[0; LIMITS.value]), 1.0, LIMITS);
    assert_eq!(full.encoding(), "listpack");
    full.insert(Item::of(b"one more"), 0.0, LIMITS);
    assert_eq!(full.encoding(), "skiplist");

    let mut long = SortedSet::default();
    long.insert(Item::of(&[0; LIMITS.value + 1]), 0.0, LIMITS);
    assert_eq!(long.encoding(), "skiplist");
}

#[test]
fn a_scan_visits_every_member_that_stays() {
    let mut rng = Rng::with_seed(1);
    let mut set = SortedSet::default();
    for number in 0..1000 {
        set.insert(Item::Integer(number), rng.f64(), LIMITS);
    }
    let (mut cursor, mut seen) = (0, HashSet::new());
    loop {
        cursor = set.scan(cursor, 7, |(member, _)| seen.extend(member.integer()));
        if cursor == 0 {
            break;
        }
        set.insert(Item::Integer(rng.i64(0..2000)), rng.f64(), LIMITS);
        for _ in 0..10 {
            set.remove(Item::Integer(rng.i64(0..2000) | 1));
        }
    }
    assert!((0..1000).step_by(2).all(|even| seen.contains(&even)));
}
