//! The hash commands.

mod deadlines;
mod error;
mod expire;
mod expiring;
mod increment;
mod list;
mod read;
mod syntax;
mod write;

use darter_store::Hash;
use darter_store::hash::{Field, Limits};

use crate::Family;
use crate::keyspace::Found;
use crate::prelude::*;

pub const FAMILY: Family = &[
    write::COMMANDS,
    increment::COMMANDS,
    read::COMMANDS,
    list::COMMANDS,
    expire::COMMANDS,
    expiring::COMMANDS,
];

const fn event(name: &'static str) -> Event {
    Event::new(EventClasses::HASH, name)
}

#[inline]
fn limits(db: &Keyspace) -> Limits {
    let settings = db.settings();
    Limits {
        entries: settings.hash_max_listpack_entries,
        value_bytes: settings.hash_max_listpack_value,
    }
}

/// A field, unless it is missing or expired at the time that [`Keyspace::field_clock`] gave.
#[inline]
fn live_field<'a>(hash: Option<&'a Hash>, name: &[u8], now_ms: i64) -> Option<Field<'a>> {
    hash?.get(Item::of(name)).filter(|field| field.is_alive(now_ms))
}

/// Finds a hash in order to change the fields in `names`. WRONGTYPE takes precedence over an error
/// in `names`.
fn find_named<'a>(
    db: &mut Keyspace,
    key: &[u8],
    names: Result<Args<'a>>,
) -> Result<(Option<Found>, Args<'a>)> {
    let found = db.find_fields_to_write(key, names.as_ref().copied().unwrap_or_default())?;
    Ok((found, names?))
}

/// The hash that [`Keyspace::find_fields_to_write`] found, to look at before changing it.
#[inline]
fn existing<'a>(db: &'a Keyspace, found: Option<Found>) -> Result<Option<&'a Hash>> {
    found.map(|found| db.collection_at(found)).transpose()
}

/// The hash that [`Keyspace::find_fields_to_write`] found, or else a new one.
#[inline]
fn or_create(db: &mut Keyspace, key: &[u8], found: Option<Found>) -> Found {
    found.unwrap_or_else(|| db.put(key, Hash::default(), None))
}

/// Reports that fields were deleted, and deletes the key if they were the last.
fn report_removal(db: &mut Keyspace, key: &[u8], found: Found) -> Result {
    db.changed(key, event("hdel"));
    if db.collection_at::<Hash>(found)?.is_empty() {
        db.delete(key);
    }
    Ok(())
}
