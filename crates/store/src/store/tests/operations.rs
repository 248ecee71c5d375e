//! Reading and writing keys.

use super::model::Twins;
use super::{DB, for_seeds};
use crate::{Deadline, Garbage, MAX_INLINE_BYTES, Store, Value};

const _: fn() -> Box<dyn Send> = || Box::new((Store::new(1, 0), Garbage::default()));

#[test]
fn random_operations_match_a_map_as_it_grows_and_shrinks() {
    for_seeds(3, |rng| {
        let mut twins = Twins::new(rng);
        for removal in [0.05, 0.4, 0.95, 0.1] {
            for _ in 0..20_000 {
                twins.step(5000, removal, rng);
            }
            twins.store.request_compaction();
            twins.store.compact(usize::MAX);
            twins.check();
            twins.expire(rng.i64(0..1000));
            twins.swap_or_flush(rng);
            twins.check();
        }
    });
}

#[test]
fn a_string_is_inline_up_to_the_limit_under_a_key_of_any_length() {
    let mut store = Store::new(1, 0);
    for key in [0, 1023, 1024, 100_000].map(|len| vec![b'k'; len]) {
        let entry_ref = store.insert_string(DB, &key, &[7; MAX_INLINE_BYTES], Some(Deadline(1)));
        assert!(matches!(store.entry(entry_ref).value(), Value::Inline(_)));
        store.replace_string(entry_ref, &[7; MAX_INLINE_BYTES + 1], None);
        assert!(matches!(store.entry(entry_ref).value(), Value::Object(_)));
        assert_eq!(store.find(DB, &key), Some(entry_ref));
    }
}

#[test]
fn a_value_of_the_same_class_is_written_in_place() {
    let mut store = Store::new(1, 0);
    let entry_ref = store.insert_string(DB, b"key", b"four", None);
    let address = store.entry(entry_ref).key().as_ptr();
    store.replace_string(entry_ref, b"five!", None);
    assert_eq!(store.entry(entry_ref).key().as_ptr(), address);
}

#[test]
fn a_long_string_is_copied_only_when_it_is_shared_or_has_grown_by_a_sixteenth() {
    let mut store = Store::new(1, 0);
    let entry_ref = store.insert_string(DB, b"key", &[1; 20_000], None);
    let shared = store.entry(entry_ref).value().to_object();
    let mut append = |len| {
        store.edit_string(entry_ref, len, std::iter::once(0..1), |bytes| {
            bytes[0] = 2;
            bytes.as_ptr()
        })
    };
    let mut addresses: Vec<_> = (20_000..80_000).step_by(100).map(&mut append).collect();
    addresses.dedup();
    assert!(addresses.len() <= 24, "{addresses:?}");
    assert_eq!(Value::Object(&shared).as_string(), Some(&[1; 20_000][..]));
}

#[test]
#[should_panic = "a stale reference"]
fn a_reference_whose_key_has_gone_is_refused() {
    let mut store = Store::new(1, 0);
    let entry_ref = store.insert_string(DB, b"key", b"value", None);
    store.remove(entry_ref);
    store.entry(entry_ref);
}
