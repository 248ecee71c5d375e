//! Large keys, which are taken at once and encoded later.

use darter_rdb::*;
use darter_store::list::End;
use darter_store::{DbIndex, Item, List, Object, Store};

use crate::contents::{Contents, describe, limits};

const DB: DbIndex = DbIndex(1);

/// Takes the key, lets `change` loose on the store, and checks that the file has the key as it was.
fn survives(value: Object, compression: Compression, change: impl FnOnce(&mut Store)) -> usize {
    let mut store = Store::new(2, 0);
    let entry_ref = store.insert(DB, b"key", value, None);
    let expected = describe(store.entry(entry_ref).value());
    let mut encoder = Encoder::new(Format::Common, compression);
    let key = encoder.key(DB, store.entry(entry_ref), None).unwrap();
    assert_eq!(encoder.pending_bytes(), 0);
    change(&mut store);

    let mut writer =
        Writer::new(Vec::new(), Format::Common, Checksum::On, &Extras::default()).unwrap();
    writer.large_key(key, || Ok(())).unwrap();
    let file = writer.finish().unwrap();
    assert!(Contents::read(&file, Checksum::On).unwrap().describe()["1 key"] == expected);
    file.len()
}

#[test]
fn a_long_string_is_written_as_it_was_and_compressed_if_that_pays() {
    const LEN: usize = 300_000;
    let mut rng = fastrand::Rng::with_seed(1);
    for (max, compression, is_smaller) in
        [(1, Compression::On, true), (255, Compression::On, false), (1, Compression::Off, false)]
    {
        let text: Vec<u8> = (0..LEN).map(|_| rng.u8(..=max)).collect();
        let size = survives(Object::String(text.into()), compression, |store| {
            let entry_ref = store.find(DB, b"key").unwrap();
            store.edit_string(entry_ref, 2 * LEN, std::iter::once(100_000..2 * LEN), |bytes| {
                bytes[100_000..].fill(7)
            });
        });
        assert_eq!(size < LEN, is_smaller);
    }
}

#[test]
fn a_long_list_is_written_as_it_was() {
    let mut list = List::default();
    for number in 0..15_000 {
        list.push(End::Right, Item::of(format!("{number:y>400}").as_bytes()), limits().list);
    }
    list.push(End::Left, Item::of(&[b'z'; 100_000]), limits().list);
    survives(list.into(), Compression::On, |store| {
        let Some(Object::List(list)) = store.object_mut(store.find(DB, b"key").unwrap()) else {
            panic!()
        };
        list.set(2500, Item::Integer(1), limits().list);
        list.shorten(End::Right, 2000, limits().list);
    });
}
