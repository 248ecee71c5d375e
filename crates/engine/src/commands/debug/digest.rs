//! DEBUG DIGEST and DIGEST-VALUE: fingerprints for comparing two Darters.
//!
//! They do not depend on encodings, shard counts or the order of insertion, and are not Redis's.

use darter_store::{DbIndex, Digest, Entry};
use sha2::{Digest as _, Sha256};

use crate::prelude::*;

/// As long as Redis's digest, and like it all zeros when there is no data.
#[derive(Clone, Copy, Default)]
struct Fingerprint([u8; 20]);

impl Digest for Fingerprint {
    fn of(parts: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        let mut hasher = Sha256::new();
        for part in parts {
            hasher.update((part.as_ref().len() as u64).to_le_bytes());
            hasher.update(part);
        }
        let hash = hasher.finalize();
        Fingerprint(std::array::from_fn(|index| hash[index]))
    }

    fn unordered(members: impl Iterator<Item = Self>) -> Self {
        members.fold(Fingerprint::default(), Fingerprint::and)
    }
}

impl AsRef<[u8]> for Fingerprint {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Fingerprint {
    /// Combines two different fingerprints so that their order does not matter.
    fn and(self, other: Self) -> Self {
        Fingerprint(std::array::from_fn(|index| self.0[index] ^ other.0[index]))
    }

    fn write(self, reply: &mut Reply) {
        reply.status(self.0.iter().map(|byte| format!("{byte:02x}")).collect::<String>());
    }
}

/// Covers whether there is a deadline and not when, since two servers' clocks differ.
fn of_value(entry: Entry) -> Fingerprint {
    let contents: Fingerprint = entry.value().digest();
    Fingerprint::of([
        entry.kind().name().as_bytes(),
        &contents.0,
        &[entry.deadline().is_some().into()],
    ])
}

pub fn digest(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let (mut keyspace, mut all) = (call.keyspace(), Fingerprint::default());
    for DbIndex(db) in keyspace.databases_in_use() {
        let (mut keyspace, mut cursor) = (keyspace.select(DbIndex(db)), Some(0));
        while let Some(from) = cursor {
            let next = keyspace.scan(from, usize::MAX, |entry| {
                all =
                    all.and(Fingerprint::of([&db.to_le_bytes(), entry.key(), &of_value(entry).0]));
            });
            cursor = Some(next).filter(|next| *next != 0);
        }
    }
    all.write(reply);
    Ok(())
}

pub fn digest_values(call: &mut Call, keys: Args, reply: &mut Reply) -> Result {
    let db = call.keyspace();
    reply.array(keys.len());
    for key in keys {
        db.peek(key).map(|found| of_value(db.entry(found))).unwrap_or_default().write(reply);
    }
    Ok(())
}
