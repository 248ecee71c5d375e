//! The stream type: a log of entries in compact nodes, and the groups that consume it.

mod group;
mod id;
mod listpack_size;
mod log;
mod node;
mod trim;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

pub use group::{Consumer, Delivery, Group, Pending};
pub use id::{Id, IdText};
pub use log::Log;
pub use node::{Entry, Fields, MAX_NODE_BYTES, Node, NodeLimit, Pairs};
pub use trim::{Precision, Threshold, Trim, Trimmed};

use crate::shared::{Shared, Walk};
use crate::{Digest, Item, Map, ValueType};

pub type Groups = Map<Arc<[u8]>, Group>;

/// The size of a stream counts its first few groups, and takes the others to be like them.
const SAMPLED_GROUPS: usize = 16;

#[derive(Clone, Debug, Default)]
pub struct Stream(Shared<Parts>);

#[derive(Clone, Debug, Default)]
pub struct Parts {
    pub log: Log,
    pub groups: Groups,
}

impl Deref for Stream {
    type Target = Parts;

    #[inline]
    fn deref(&self) -> &Parts {
        &self.0
    }
}

impl DerefMut for Stream {
    #[inline]
    fn deref_mut(&mut self) -> &mut Parts {
        &mut self.0
    }
}

/// What deleting an entry does about the groups that refer to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum References {
    /// It stays pending wherever it is.
    #[default]
    Keep,
    /// It stops being pending.
    Delete,
    /// It is not deleted until every group has read and acknowledged it.
    Acked,
}

impl References {
    /// Prepares for the deletion of an entry, and says whether that may go ahead.
    pub fn release(self, groups: &mut Groups, id: Id) -> bool {
        let is_done = |group: &Group| group.last_id >= id && !group.pending().contains_key(&id);
        if self == References::Delete {
            (0..groups.len()).for_each(|rank| _ = groups.value_mut(rank).acknowledge(id));
        }
        self != References::Acked || groups.values().all(is_done)
    }
}

impl ValueType for Stream {
    const NAME: &str = "stream";

    fn encoding(&self) -> &'static str {
        "stream"
    }

    fn heap_bytes(&self) -> usize {
        let sampled: usize = self.groups.values().take(SAMPLED_GROUPS).map(Group::heap_bytes).sum();
        let in_groups = sampled * self.groups.len() / self.groups.len().clamp(1, SAMPLED_GROUPS);
        size_of::<Parts>() + self.log.nodes.heap_bytes() + self.groups.heap_bytes() + in_groups
    }

    fn elements(&self) -> usize {
        self.len()
    }

    fn digest<D: Digest>(&self) -> D {
        D::unordered(self.log.entries().map(|entry| {
            let fields = D::of(entry.fields.flat_map(<[_; 2]>::from).map(Item::text));
            D::of([entry.id.text().as_ref(), fields.as_ref()])
        }))
    }

    fn compact(&mut self, walk: &mut Walk) {
        walk.enter(&mut self.0, |Parts { log, groups }, walk| {
            log.nodes.compact(walk);
            groups.compact_with(walk, Group::compact);
        });
    }
}

impl Stream {
    pub fn len(&self) -> usize {
        self.log.len()
    }

    pub fn is_empty(&self) -> bool {
        self.log.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    type OwnedFields = Vec<(Vec<u8>, Vec<u8>)>;

    fn owned(entry: Entry) -> (Id, OwnedFields) {
        (
            entry.id,
            entry
                .fields
                .map(|(name, value)| (name.text().to_vec(), value.text().to_vec()))
                .collect(),
        )
    }

    #[test]
    fn the_log_behaves_like_a_map() {
        for (seed, entries, bytes) in [(1, 1, 0), (2, 5, 4096), (3, 0, 700), (4, 0, 0)] {
            let (mut rng, limit) = (fastrand::Rng::with_seed(seed), NodeLimit { entries, bytes });
            let (mut stream, mut model) = (Stream::default(), BTreeMap::new());
            for step in 1..1500u64 {
                let mut recent = || Id { ms: rng.u64(step.saturating_sub(60)..=step) << 6, seq: 0 };
                let (id, other) = (recent(), recent());
                match rng.u8(..16) {
                    0..12 => {
                        let id = Id { ms: step << 6, seq: [0, 0, u64::MAX][rng.usize(..3)] };
                        let value = vec![b'1'; [0, 3, 300][rng.usize(..3)]];
                        let fields = vec![(vec![rng.u8(..2)], value); rng.usize(1..3)];
                        let pairs =
                            fields.iter().map(|(name, value)| (Item::of(name), Item::of(value)));
                        stream.log.push(id, pairs, limit);
                        model.insert(id, fields);
                    }
                    12..15 => assert_eq!(stream.log.delete(id), model.remove(&id).is_some()),
                    _ => {
                        let (max, len) = (rng.usize(..40), model.len());
                        let threshold = if rng.bool() {
                            model = model.into_iter().skip(len.saturating_sub(max)).collect();
                            Threshold::MaxLen(max)
                        } else {
                            model = model.split_off(&id);
                            Threshold::MinId(id)
                        };
                        let (precision, references) = (Precision::Exact, References::Keep);
                        let (trimmed, _) = stream.trim(Trim { threshold, precision, references });
                        assert_eq!(trimmed.count, len - model.len(), "seed {seed}");
                    }
                }
                let expected =
                    model.clone().into_iter().filter(|(at, _)| (id..=other).contains(at));
                assert!(stream.log.range(id..=other).rev().map(owned).eq(expected.rev()));
                assert_eq!(stream.log.get(id).map(|entry| owned(entry).1).as_ref(), model.get(&id));
                assert_eq!(stream.len(), model.len(), "seed {seed}");
            }
            assert!(stream.log.entries().map(owned).eq(model), "seed {seed}");
        }
    }

    #[test]
    fn a_group_keeps_its_indexes_in_step() {
        let (mut rng, mut group) = (fastrand::Rng::with_seed(1), Group::default());
        let mut model = Vec::<(Id, [u8; 1], Delivery)>::new();
        for _ in 0..2000 {
            let (id, name) = (Id { ms: rng.u64(..20), seq: 0 }, [rng.u8(..3)]);
            let before = model.len();
            if rng.u8(..20) == 0 {
                model.retain(|pending| pending.1 != name);
                assert_eq!(group.remove_consumer(&name).unwrap_or(0), before - model.len());
                continue;
            }
            model.retain(|pending| pending.0 != id);
            if rng.bool() {
                assert_eq!(group.acknowledge(id), model.len() < before);
            } else {
                let delivery = Delivery { time: rng.i64(0..5), count: 1 };
                group.add_consumer(&name, 0);
                group.assign(id, &name, delivery);
                model.push((id, name, delivery));
            }
            model.sort_by_key(|pending| pending.2.time);
            assert!(group.by_idle_time().eq(model.iter().map(|pending| (pending.0, pending.2))));
            for consumer in group.consumers() {
                let own = model.iter().filter(|pending| pending.1 == consumer.name());
                let own: std::collections::BTreeSet<_> = own.map(|pending| pending.0).collect();
                assert!(consumer.pending().keys().eq(&own));
            }
        }
    }
}
