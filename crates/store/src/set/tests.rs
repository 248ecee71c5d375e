//! A set against a `BTreeSet`, through each of its forms.

use std::collections::BTreeSet;

use darter_resp::number::parse_int;

use super::*;

const LIMITS: Limits = Limits { integers: 12, entries: 8, value_bytes: 30 };

fn set_of(members: impl IntoIterator<Item: ToString>) -> Set {
    let mut set = Set::default();
    for member in members {
        set.insert(Item::of(member.to_string().as_bytes()), LIMITS);
    }
    set
}

fn any_member(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..20) {
        0 => vec![b'x'; rng.usize(..33)],
        1 => format!("0{}", rng.u8(..4)).into(),
        _ => (rng.i64(-4..4) << [0, 14, 30, 61][rng.usize(..4)]).to_string().into(),
    }
}

#[test]
fn behaves_like_a_btree_set() {
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let (mut set, mut model) = (Set::default(), BTreeSet::new());
        for _ in 0..100 {
            let member = any_member(&mut rng);
            assert_eq!(set.contains(Item::of(&member)), model.contains(&member), "seed {seed}");
            match rng.u8(..4) {
                0 => {
                    assert_eq!(set.remove(Item::of(&member)), model.remove(&member), "seed {seed}")
                }
                1 if !set.is_empty() => {
                    assert!(model.contains(&*set.pick(&mut rng).text()), "seed {seed}");
                }
                _ => assert_eq!(
                    set.insert(Item::of(&member), LIMITS),
                    model.insert(member),
                    "seed {seed}"
                ),
            }
            let mut members: Vec<_> = set.iter().map(|member| member.text().to_vec()).collect();
            if set.encoding() == "intset" {
                assert!(members.is_sorted_by_key(|member| parse_int(member)), "seed {seed}");
            }
            members.sort();
            assert!(members.iter().eq(&model), "seed {seed}");
        }
    }
}

#[test]
fn changes_form_just_past_each_limit() {
    let with = |integers: usize, text_bytes: usize| {
        set_of((0..integers).map(|n| n.to_string()).chain(["x".repeat(text_bytes)])).encoding()
    };
    assert_eq!(set_of(0..12).encoding(), "intset");
    assert_eq!(set_of(0..13).encoding(), "hashtable");
    assert_eq!([with(7, 30), with(8, 30), with(7, 31)], ["listpack", "hashtable", "hashtable"]);
    assert_eq!(set_of('a'..='h').encoding(), "listpack");
    assert_eq!(set_of('a'..='i').encoding(), "hashtable");
}

#[test]
fn a_scan_sees_every_member_that_stays() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let (mut set, mut cursor) = (set_of(0..300), 0);
        let mut unseen: BTreeSet<_> = set.iter().map(|member| member.text().to_vec()).collect();
        loop {
            cursor = set.scan(cursor, 7, |member| _ = unseen.remove(&*member.text()));
            if cursor == 0 {
                break;
            }
            for _ in 0..seed * 3 {
                let member = Item::Integer(rng.i64(0..300));
                set.remove(member);
                unseen.remove(&*member.text());
            }
            set.insert(Item::Integer(rng.i64(300..)), LIMITS);
        }
        assert!(unseen.is_empty(), "seed {seed}");
    }
}
