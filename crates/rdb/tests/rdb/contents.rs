//! A file's contents in a store, and as text to compare.

use std::collections::BTreeMap;

use darter_rdb::*;
use darter_store::{DbIndex, Entry, Item, Object, Store, Value, hash, list, set, zset};

const DATABASES: u32 = 4;

pub fn limits() -> Limits {
    Limits {
        string_bytes: 1 << 20,
        list: list::NodeLimit::new(3, 1),
        hash: hash::Limits { entries: 4, value_bytes: 64 },
        set: set::Limits { integers: 4, entries: 4, value_bytes: 64 },
        sorted_set: zset::Limits { entries: 4, value: 64 },
    }
}

pub struct Contents {
    pub store: Store,
    pub extras: Extras,
}

impl Contents {
    pub fn read(file: &[u8], checksum: Checksum) -> Result<Self> {
        let (mut reader, mut store) = (Reader::new(file, checksum)?, Store::new(DATABASES as _, 1));
        while let Some(batch) = reader.next_batch()? {
            for key in &batch.keys {
                let (name, value) = (batch.name(key), batch.decode(key, &limits())?);
                if key.db.0 < DATABASES && store.find(key.db, name).is_none() {
                    store.insert(key.db, name, value.into(), key.deadline);
                }
            }
        }
        Ok(Contents { store, extras: reader.into_extras() })
    }

    /// Each key is a chunk of its own.
    pub fn write(&self, format: Format) -> Vec<u8> {
        let mut writer = Writer::new(Vec::new(), format, Checksum::On, &self.extras).unwrap();
        let mut encoder = Encoder::new(format, Compression::On);
        self.each(|db, entry| {
            if let Some(key) = encoder.key(db, entry, Some(SavedUsage::IdleSeconds(7))) {
                writer.large_key(key, || Ok(())).unwrap();
            }
            writer.chunk(&encoder.take_chunk(0)).unwrap();
        });
        writer.finish().unwrap()
    }

    pub fn each(&self, mut visit: impl FnMut(DbIndex, Entry)) {
        for db in (0..DATABASES).map(DbIndex) {
            assert_eq!(self.store.scan(db, 0, usize::MAX, |entry| visit(db, entry)), 0);
        }
    }

    /// Each `database key` with its value.
    pub fn describe(&self) -> BTreeMap<String, String> {
        let mut keys = BTreeMap::new();
        self.each(|db, entry| {
            let deadline = entry.deadline().map_or(String::new(), |at| format!(" @{}", at.0));
            keys.insert(
                format!("{} {}", db.0, show(entry.key())),
                describe(entry.value()) + &deadline,
            );
        });
        keys
    }
}

fn show(text: &[u8]) -> String {
    text.escape_ascii().to_string().replace(&"x".repeat(70), "LONG")
}

fn show_item(item: Item) -> String {
    show(&item.text())
}

pub fn describe(value: Value) -> String {
    let sorted = |mut words: Vec<String>| {
        words.sort();
        words
    };
    let words = match value {
        Value::Inline(text) => vec![show(text)],
        Value::Object(Object::String(text)) => vec![show(text)],
        Value::Object(Object::List(list)) => list.copies().map(|element| show(&element)).collect(),
        Value::Object(Object::Set(set)) => {
            sorted(set.iter().map(|member| show_item(member)).collect())
        }
        Value::Object(Object::SortedSet(set)) => {
            set.iter().map(|(member, score)| format!("{}={score}", show_item(member))).collect()
        }
        Value::Object(Object::Hash(hash)) => sorted(Vec::from_iter(hash.iter().map(|field| {
            let deadline = field.deadline.map_or(String::new(), |at| format!("@{}", at.0));
            format!("{}={}{deadline}", show_item(field.name), show_item(field.value))
        }))),
        Value::Object(Object::Stream(stream)) => {
            let entries = stream.log.entries().flat_map(|entry| {
                let fields =
                    entry.fields.map(|(name, value)| show_item(name) + "=" + &show_item(value));
                [show(&entry.id.text())].into_iter().chain(fields)
            });
            let pending = stream.groups.iter().flat_map(|(name, group)| {
                group.pending().iter().map(|(id, pending)| {
                    let (id, owner) = (show(&id.text()), show(&pending.consumer));
                    let delivery = pending.delivery;
                    format!("{}/{owner}/{id}@{}x{}", show(name), delivery.time, delivery.count)
                })
            });
            entries.chain(pending).collect()
        }
    };
    format!("{} {}", value.kind().name(), words.join(" "))
}
