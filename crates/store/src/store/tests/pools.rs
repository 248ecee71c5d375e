//! Collections and small databases, whose blocks are in the pools.

use std::hash::{DefaultHasher, Hash as _, Hasher};

use super::{DB, fill, key, remove};
use crate::list::End;
use crate::slab::pool::{thread_block_bytes, thread_page_bytes};
use crate::stream::{Delivery, Group, Id};
use crate::{DbIndex, Deadline, Digest, Hash, Item, List, Object, Set, SortedSet, Store, Stream};
use crate::{hash, list, set, stream, zset};

struct Checksum([u8; 8]);

impl AsRef<[u8]> for Checksum {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Digest for Checksum {
    fn of(parts: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        let mut hasher = DefaultHasher::new();
        parts.into_iter().for_each(|part| part.as_ref().hash(&mut hasher));
        Checksum(hasher.finish().to_le_bytes())
    }

    fn unordered(members: impl Iterator<Item = Self>) -> Self {
        Checksum(members.fold(0, |all, member| all ^ u64::from_le_bytes(member.0)).to_le_bytes())
    }
}

/// A value of each type, with these elements.
fn values(elements: &[Vec<u8>]) -> [Object; 5] {
    let (mut list, mut hash, mut set) = (List::default(), Hash::default(), Set::default());
    let (mut sorted, mut stream, mut group) =
        (SortedSet::default(), Stream::default(), Group::default());
    group.add_consumer(b"consumer", 0);
    for (number, element) in (1..).zip(elements.iter().map(|element| Item::of(element))) {
        let id = Id { ms: number, seq: 0 };
        list.push(End::Right, element, list::NodeLimit::new(-1, 0));
        hash.insert(
            element,
            element,
            hash::Lifetime::Forever,
            hash::Limits { entries: 8, value_bytes: 64 },
        );
        hash.set_deadline(element, Some(Deadline(1)));
        set.insert(element, set::Limits { integers: 8, entries: 8, value_bytes: 64 });
        sorted.insert(element, number as f64, zset::Limits { entries: 8, value: 64 });
        stream.log.push(
            id,
            [(element, element)].into_iter(),
            stream::NodeLimit { entries: 8, bytes: 0 },
        );
        group.assign(id, b"consumer", Delivery { time: 0, count: 1 });
    }
    stream.groups.insert(b"group"[..].into(), group);
    [list.into(), hash.into(), set.into(), sorted.into(), stream.into()]
}

#[test]
fn the_pages_of_every_type_follow_its_keys_down() {
    for (keys, len, width) in [(12_000, 4, 60), (200, 200, 20), (200, 50, 300)] {
        let elements: Vec<_> = (0..len).map(|number| format!("{number:x>width$}").into()).collect();
        let (before, mut store) = (thread_block_bytes(), Store::new(5, 0));
        let dbs = || (0..5).map(DbIndex);
        for number in 0..keys {
            dbs()
                .zip(values(&elements))
                .for_each(|(db, value)| _ = store.insert(db, &key(number), value, None));
        }
        let (full, pages) = (thread_block_bytes() - before, thread_page_bytes());
        for (db, number) in dbs().flat_map(|db| (0..keys).map(move |number| (db, number))) {
            if number % 10 > 0 {
                store.remove(store.find(db, &key(number)).unwrap());
            }
        }
        assert!(thread_block_bytes() - before < full / 9, "{len}");

        store.request_compaction();
        while !store.compact(100) {}
        assert!(thread_page_bytes() < pages / 3, "{pages} to {} for {len}", thread_page_bytes());
        for (db, value) in dbs().zip(values(&elements)) {
            let expected = value.digest::<Checksum>().0;
            store.scan(db, 0, usize::MAX, |it| {
                assert_eq!(it.value().digest::<Checksum>().0, expected)
            });
        }
        drop(store);
        assert_eq!(thread_block_bytes(), before);
    }
}

/// Makes `keys` keys, deletes nine in ten, and checks that most pages are given back.
fn check_that_pages_follow(keys: u32, name: impl Fn(u32) -> Vec<u8>, value: impl Fn() -> Object) {
    let (before, mut store) = (thread_page_bytes(), Store::new(1, 0));
    (0..keys).for_each(|number| _ = store.insert(DB, &name(number), value(), None));
    let full = thread_page_bytes() - before;
    for number in (0..keys).filter(|number| number % 10 > 0) {
        store.remove(store.find(DB, &name(number)).unwrap());
    }
    store.request_compaction();
    while !store.compact(100) {}
    let left = thread_page_bytes() - before;
    assert!(left < full / 4, "{full} to {left}");
    assert!((0..keys).step_by(10).all(|number| store.find(DB, &name(number)).is_some()));
}

#[test]
fn the_pages_of_long_keys_and_of_the_schedule_of_fields_follow_them_down() {
    let padded = |width: usize| move |number| format!("{number:x>width$}").into_bytes();
    let [list, hash, ..] = values(&[b"element".to_vec()]);
    check_that_pages_follow(8000, padded(1500), || list.clone());
    check_that_pages_follow(30_000, padded(200), || hash.clone());
}

#[test]
fn a_copy_that_is_unshared_has_as_many_blocks_as_its_original() {
    for (len, width) in [(4, 20), (2000, 20), (500, 300)] {
        let elements: Vec<_> = (0..len).map(|number| format!("{number:x>width$}").into()).collect();
        let before = thread_block_bytes();
        let originals = values(&elements);
        let (one, mut copies) = (thread_block_bytes() - before, originals.clone());
        copies.iter_mut().for_each(Object::unshare);
        assert_eq!(thread_block_bytes() - before, 2 * one, "{len}");
        let digest = |value: &Object| value.digest::<Checksum>().0;
        assert!(copies.iter().map(digest).eq(originals.iter().map(digest)));
    }
}

#[test]
fn a_sparsely_used_database_costs_about_what_its_keys_do() {
    let mut store = Store::new(1024, 0);
    for (db, number) in (0..1024).map(DbIndex).flat_map(|db| (0..5).map(move |number| (db, number)))
    {
        store.insert_string(db, &key(number), &[0; 48], None);
    }
    assert_eq!(store.memory().resident, 1024 * (5 * 64 + 64));
    assert!(store.memory().index < 1024 * 64);
}

#[test]
fn a_database_leaves_the_pools_when_it_is_large_and_comes_back() {
    let (pages, mut store) = (thread_page_bytes(), Store::new(1, 0));
    fill(&mut store, 0..5000, |_| None);
    assert!(thread_page_bytes() > pages);
    fill(&mut store, 5000..30_000, |_| None);
    assert_eq!(thread_page_bytes(), pages);
    remove(&mut store, 100..30_000);
    assert!(store.compact(usize::MAX) && thread_page_bytes() > pages);
    assert!((0..100).all(|number| store.find(DB, &key(number)).is_some()));
}
