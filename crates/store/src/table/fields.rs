//! Which of a table's hashes have fields with deadlines, in order of the earliest.

use crate::hash::{Field, Large};
use crate::shared::Walk;
use crate::{Deadline, Item};

/// For each such hash, a time no later than its fields' earliest deadline. It is itself a hash, in
/// which each key is the name of a field with that deadline.
///
/// A key is here at most once, and leaves when its hash does. Removing a field or its deadline need
/// not update the schedule: the hash is then only checked too early.
#[derive(Default)]
pub struct FieldSchedule(Option<Box<Large>>);

impl FieldSchedule {
    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |keys| keys.fields.len())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().flat_map(|keys| keys.fields.iter()).map(|it| key_of(it.items().item()))
    }

    pub fn get(&self, key: &[u8]) -> Option<Deadline> {
        self.0.as_ref()?.get(Item::Text(key))?.deadline
    }

    /// The key of the hash with the earliest time.
    pub fn first(&self) -> Option<&[u8]> {
        Some(key_of(self.0.as_ref()?.first_to_expire()?.name))
    }

    #[inline]
    pub fn earliest(&self) -> Option<Deadline> {
        self.0.as_ref()?.earliest_deadline()
    }

    pub fn set(&mut self, key: &[u8], deadline: Option<Deadline>) {
        let (keys, name) = (self.0.get_or_insert_default(), Item::Text(key));
        match deadline {
            Some(_) => keys.set(Field { name, value: Item::Integer(0), deadline }),
            None => _ = keys.remove(name),
        }
        self.0.take_if(|keys| keys.fields.len() == 0);
    }

    pub fn compact(&mut self, walk: &mut Walk) {
        if let Some(keys) = &mut self.0 {
            keys.compact(walk);
        }
    }
}

fn key_of(name: Item<'_>) -> &[u8] {
    let Item::Text(key) = name else { unreachable!("a key is scheduled as text") };
    key
}
