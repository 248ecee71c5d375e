//! A table against a `HashMap`.

use std::collections::{HashMap, HashSet};

use super::*;
use crate::layout::MAX_SHORT_BYTES;

fn put(dict: &mut Dict, name: i64, len: usize) {
    let (name, slot) = (Item::Integer(name), dict.find(Item::Integer(name)).1);
    Record::build(&[name, Item::Text(&vec![0; len])], MAX_SHORT_BYTES, |it| dict.put(slot, it));
}

fn read(record: Record) -> (i64, usize) {
    let mut items = record.items();
    (items.integer(), items.item().text_len())
}

#[test]
fn grows_and_shrinks_like_a_map_while_it_is_scanned_and_copied() {
    let mut rng = Rng::with_seed(1);
    let (mut dict, mut model) = (Dict::default(), HashMap::new());
    for removal in [0.0, 0.5, 1.0, 0.1, 1.0] {
        let (copy, expected) = (dict.clone(), model.clone());
        let (mut unseen, mut cursor): (HashSet<_>, _) = (model.keys().copied().collect(), Some(0));
        for step in 0..12_000 {
            let (name, len) = (rng.i64(0..4000), [0, 40, 200, 300][rng.usize(..4)]);
            let (found, slot) = dict.find(Item::Integer(name));
            assert_eq!(found.map(|record| read(record).1), model.get(&name).copied());
            if rng.f64() < removal {
                dict.remove(slot);
                model.remove(&name);
                unseen.remove(&name);
            } else {
                put(&mut dict, name, len);
                model.insert(name, len);
            }
            if let Some(at) = cursor.filter(|_| step % 8 == 0) {
                let next = dict.scan(at, 5, |record| _ = unseen.remove(&read(record).0));
                cursor = Some(next).filter(|next| *next != 0);
            }
        }
        assert!(cursor.is_none() && unseen.is_empty());
        assert_eq!((dict.len(), dict.iter().map(read).collect()), (model.len(), model.clone()));
        assert_eq!(copy.iter().map(read).collect::<HashMap<_, _>>(), expected);
    }
    model.keys().for_each(|name| dict.remove(dict.find(Item::Integer(*name)).1));
    assert_eq!((dict.buckets, dict.weight, dict.long_bytes), (1, 0, 0));
}

#[test]
fn every_record_is_picked_about_as_often() {
    let (mut rng, mut dict, mut counts) = (Rng::with_seed(1), Dict::default(), [0; 100]);
    (0..100).for_each(|name| put(&mut dict, name, 20));
    (0..100_000).for_each(|_| counts[read(dict.pick(&mut rng)).0 as usize] += 1);
    assert!(counts.iter().all(|count| (750..1250).contains(count)), "{counts:?}");
}

#[test]
fn a_builder_makes_the_same_table_and_refuses_a_name_twice() {
    for (len, repeated) in
        [(0, None), (1, Some(0)), (700, None), (700, Some(3)), (20_000, None), (20_000, Some(9))]
    {
        let (mut builder, size) =
            (DictBuilder::default(), |name| [0, 40, 200, 300][name as usize % 4]);
        for name in (0..len).chain(repeated) {
            let items = [Item::Integer(name), Item::Text(&[0; 300][..size(name)])];
            Record::build(&items, MAX_SHORT_BYTES, |record| builder.push(record));
        }
        let built = builder.finish();
        assert_eq!(built.is_none(), repeated.is_some());
        let Some(mut dict) = built else { continue };
        for name in 0..len {
            let (found, slot) = dict.find(Item::Integer(name));
            assert_eq!(found.map(read), Some((name, size(name))));
            dict.remove(slot);
        }
        assert_eq!((dict.len(), dict.buckets, dict.weight, dict.long_bytes), (0, 1, 0, 0));
    }
}
