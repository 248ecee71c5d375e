//! Which of a table's hashes have fields with deadlines, in order of the earliest.

use crate::Deadline;
use crate::layout::Map;
use crate::shared::{SharedVec, Walk};

/// For each such hash, a time no later than its fields' earliest deadline.
///
/// A key is here at most once, and leaves when its hash does. Removing a field or its deadline need
/// not update the schedule: the hash is then only checked too early.
#[derive(Default)]
pub struct FieldSchedule {
    by_key: Map<SharedVec<u8>, Deadline>,
    in_order: Map<(Deadline, SharedVec<u8>), ()>,
}

impl FieldSchedule {
    pub fn len(&self) -> usize {
        self.by_key.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    pub fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.by_key.keys().map(|key| &**key)
    }

    pub fn get(&self, key: &[u8]) -> Option<Deadline> {
        self.by_key.get(key).copied()
    }

    /// The earliest time, and the key of its hash.
    #[inline]
    pub fn first(&self) -> Option<(Deadline, &[u8])> {
        self.in_order.first_key().map(|(deadline, key)| (*deadline, &**key))
    }

    #[inline]
    pub fn earliest(&self) -> Option<Deadline> {
        self.first().map(|(deadline, _)| deadline)
    }

    pub fn set(&mut self, key: &[u8], deadline: Option<Deadline>) {
        let old = self.by_key.remove(key).map(|(key, deadline)| (deadline, key));
        if let Some(old) = &old {
            self.in_order.remove(old);
        }
        if let Some(deadline) = deadline {
            let key = old.map_or_else(|| key.into(), |(_, key)| key);
            self.by_key.insert(key.clone(), deadline);
            self.in_order.insert((deadline, key), ());
        }
    }

    pub fn compact(&mut self, walk: &mut Walk) {
        self.by_key.compact(walk);
        self.in_order.compact(walk);
    }
}
