//! A store and a plain map that undergo the same random operations.

use std::collections::HashMap;

use fastrand::Rng;

use crate::{DbIndex, Deadline, Entry, Kind, List, MAX_INLINE_BYTES, Object, Store};

const DATABASES: usize = 2;

#[derive(Clone, Debug, PartialEq)]
pub struct Item {
    /// `None` stands for a list.
    string: Option<Vec<u8>>,
    deadline: Option<Deadline>,
    is_edited: bool,
}

impl From<Entry<'_>> for Item {
    fn from(entry: Entry<'_>) -> Item {
        let string = entry.value().as_string().map(<[u8]>::to_vec);
        assert_eq!(entry.kind(), if string.is_some() { Kind::String } else { Kind::List });
        Item { string, deadline: entry.deadline(), is_edited: entry.is_edited() }
    }
}

pub type Contents = [HashMap<Vec<u8>, Item>; DATABASES];

pub struct Twins {
    pub store: Store,
    pub model: Contents,
}

impl Twins {
    pub fn new(rng: &mut Rng) -> Twins {
        Twins { store: Store::new(DATABASES, rng.u64(..)), model: Contents::default() }
    }

    /// Operates on one of `keys` keys, and removes it with the given probability.
    pub fn step(&mut self, keys: usize, removal: f64, rng: &mut Rng) {
        let (db, key) = (random_db(rng), key(rng.usize(..keys)));
        let (store, map) = (&mut self.store, &mut self.model[db.index()]);
        let entry_ref = store.find(db, &key);
        assert_eq!(
            entry_ref.map(|entry_ref| store.entry(entry_ref).into()).as_ref(),
            map.get(&key)
        );
        let deadline = rng.bool().then(|| Deadline(rng.i64(0..1000)));
        if rng.f64() < removal {
            map.remove(&key);
            entry_ref.map(|entry_ref| store.remove(entry_ref));
            return;
        }
        let Some((entry_ref, item)) = entry_ref.zip(map.get_mut(&key)) else {
            let string = (rng.u8(..10) > 0).then(|| string(rng));
            let object = string.clone().map(|string| Object::String(string.into()));
            store.insert(db, &key, object.unwrap_or(List::default().into()), deadline);
            map.insert(key, Item { string, deadline, is_edited: false });
            return;
        };
        match (rng.u8(..4), &mut item.string) {
            (0, Some(expected)) => {
                let (min_len, byte) = (string(rng).len() + 1, rng.u8(..));
                store.edit_string(entry_ref, min_len, std::iter::once(0..1), |bytes| {
                    bytes[0] = byte
                });
                expected.resize(min_len.max(expected.len()), 0);
                (expected[0], item.is_edited) = (byte, true);
            }
            (0, None) => {
                *store.object_mut(entry_ref).unwrap() = Object::String("was a list".into());
                item.string = Some("was a list".into());
            }
            (1, _) => {
                store.set_deadline(entry_ref, deadline);
                item.deadline = deadline;
            }
            _ => {
                let string = string(rng);
                store.replace_string(entry_ref, &string, deadline);
                *item = Item { string: Some(string), deadline, is_edited: false };
            }
        }
        store.touch(entry_ref, rng.i64(0..100_000));
        assert_eq!(
            (store.entry(entry_ref).key(), store.entry(entry_ref).into()),
            (&key[..], item.clone())
        );
    }

    pub fn swap_or_flush(&mut self, rng: &mut Rng) {
        let (a, b) = (random_db(rng), random_db(rng));
        match rng.u8(..8) {
            0 => {
                drop(self.store.flush_all());
                self.model = Contents::default();
            }
            1 | 2 => {
                drop(self.store.flush(a));
                self.model[a.index()].clear();
            }
            _ => {
                self.store.swap(a, b);
                self.model.swap(a.index(), b.index());
            }
        }
    }

    /// Removes what the store says is due, which must be exactly what the model says.
    pub fn expire(&mut self, now_ms: i64) {
        let is_past = |item: &Item| item.deadline.is_some_and(|at| at.has_passed(now_ms));
        while let Some(entry_ref) = self.store.next_expired(now_ms, &mut { usize::MAX }) {
            let item = self.model[self.store.db_of(entry_ref).index()]
                .remove(self.store.entry(entry_ref).key());
            assert!(is_past(&item.unwrap()));
            self.store.remove(entry_ref);
        }
        assert!(!self.model.iter().flat_map(HashMap::values).any(is_past));
    }

    pub fn check(&self) {
        let parts = (0..DATABASES as u32).map(|db| self.store.memory_of(DbIndex(db)));
        assert_eq!(self.store.memory(), parts.sum());
        assert_eq!(self.store.key_count(), self.model.iter().map(HashMap::len).sum());
        for (db, map) in (0..).map(DbIndex).zip(&self.model) {
            let mut found = HashMap::new();
            let cursor = self.store.scan(db, 0, usize::MAX, |entry| {
                assert_eq!(found.insert(entry.key().to_vec(), entry.into()), None);
            });
            assert!(cursor == 0 && found == *map);
            assert_eq!(self.store.len(db), map.len());

            let deadlines: Vec<_> = map.values().filter_map(|item| item.deadline).collect();
            let sum: i64 = deadlines.iter().map(|deadline| deadline.0).sum();
            let mean = sum.checked_div(deadlines.len() as i64).map(Deadline);
            assert_eq!(self.store.deadlines(db), deadlines.len());
            assert_eq!(self.store.mean_deadline(db), mean);
            let bound = self.store.earliest_deadline();
            assert!(deadlines.iter().all(|&deadline| bound.is_some_and(|at| at <= deadline)));
        }
    }
}

fn random_db(rng: &mut Rng) -> DbIndex {
    DbIndex(rng.u32(..DATABASES as u32))
}

/// One is empty, and a few are about as long as an entry can hold.
fn key(number: usize) -> Vec<u8> {
    let mut key = if number == 0 { Vec::new() } else { number.to_string().into_bytes() };
    if number % 64 == 1 {
        key.resize(1022 + number / 64 % 4, b'k');
    }
    key
}

fn string(rng: &mut Rng) -> Vec<u8> {
    let len = match rng.u8(..100) {
        0 => rng.usize(MAX_INLINE_BYTES - 1..=MAX_INLINE_BYTES + 1),
        1..4 => rng.usize(..2 * MAX_INLINE_BYTES),
        _ => rng.usize(..40),
    };
    let mut string = rng.u64(..).to_le_bytes().repeat(len.div_ceil(8));
    string.truncate(len);
    string
}
