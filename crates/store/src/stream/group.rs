//! A consumer group: how far it has read, and who holds each entry that is not yet acknowledged.

use std::ops::RangeInclusive;
use std::sync::Arc;

use either::Either::{Left, Right};

use super::{Id, Log};
use crate::shared::Walk;
use crate::{Map, Removed};

#[derive(Clone, Debug, Default)]
pub struct Group {
    /// The last entry that was delivered.
    pub last_id: Id,
    /// How many entries were ever added up to `last_id`, if that is known.
    pub entries_read: Option<u64>,
    pending: Map<Id, Pending>,
    /// The same entries by [`Pending::idle_order`].
    queue: Map<(i64, u64), Id>,
    assignments: u64,
    consumers: Map<Arc<[u8]>, Consumer>,
}

#[derive(Clone, Debug)]
pub struct Consumer {
    /// When it last tried to read or claim, in Unix milliseconds.
    pub seen_at: i64,
    /// When it last got an entry to acknowledge.
    pub active_at: Option<i64>,
    name: Arc<[u8]>,
    pending: Map<Id, ()>,
}

impl Consumer {
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn pending(&self) -> &Map<Id, ()> {
        &self.pending
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    /// When the entry was last delivered, in Unix milliseconds.
    pub time: i64,
    pub count: u64,
}

impl Delivery {
    pub fn idle_ms(self, now: i64) -> i64 {
        now.saturating_sub(self.time).max(0)
    }

    /// The delivery that follows this one.
    pub fn repeated(self, time: i64) -> Self {
        Delivery { time, count: self.count.saturating_add(1).min(i64::MAX as u64) }
    }
}

#[derive(Clone, Debug)]
pub struct Pending {
    pub consumer: Arc<[u8]>,
    pub delivery: Delivery,
    serial: u64,
}

impl Pending {
    /// Orders entries by their time of delivery, and within a millisecond as they were assigned.
    fn idle_order(&self) -> (i64, u64) {
        (self.delivery.time, self.serial)
    }
}

impl Group {
    pub fn new(last_id: Id, entries_read: Option<u64>) -> Self {
        Group { last_id, entries_read, ..Group::default() }
    }

    pub fn pending(&self) -> &Map<Id, Pending> {
        &self.pending
    }

    /// The pending entries among `ids`: those of one consumer, or else everyone's.
    pub fn pending_in<'a>(
        &'a self,
        ids: RangeInclusive<Id>,
        consumer: Option<&'a Consumer>,
    ) -> impl Iterator<Item = (Id, &'a Pending)> {
        match consumer {
            Some(consumer) => {
                Left(consumer.pending.range(ids).map(|(id, ())| (*id, self.entry(id))))
            }
            None => Right(self.pending.range(ids).map(|(id, pending)| (*id, pending))),
        }
    }

    /// The pending entries, from the one that has been idle longest.
    pub fn by_idle_time(&self) -> impl Iterator<Item = (Id, Delivery)> {
        self.queue.values().map(|id| (*id, self.entry(id).delivery))
    }

    /// In the order of their names.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = &Consumer> + Clone {
        self.consumers.values()
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    pub fn consumer_mut(&mut self, name: &[u8]) -> Option<&mut Consumer> {
        self.consumers.get_mut(name)
    }

    /// Says whether the consumer is new.
    pub fn add_consumer(&mut self, name: &[u8], now: i64) -> bool {
        let is_new = !self.consumers.contains_key(name);
        if is_new {
            let (name, pending) = (Arc::from(name), Map::default());
            let consumer = Consumer { seen_at: now, active_at: None, name, pending };
            self.consumers.insert(consumer.name.clone(), consumer);
        }
        is_new
    }

    /// Removes a consumer and its pending entries, and says how many those were.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let (_, consumer) = self.consumers.remove(name)?;
        Some(consumer.pending.keys().filter(|id| self.acknowledge(**id)).count())
    }

    /// Makes an entry pending for `consumer`, which must exist, whoever had it before.
    pub fn assign(&mut self, id: Id, consumer: &[u8], delivery: Delivery) {
        self.acknowledge(id);
        let consumer = self.consumers.get_mut(consumer).expect("the consumer was added");
        consumer.pending.insert(id, ());
        self.assignments += 1;
        let pending =
            Pending { consumer: consumer.name.clone(), delivery, serial: self.assignments };
        self.queue.insert(pending.idle_order(), id);
        self.pending.insert(id, pending);
    }

    /// Says whether the entry was pending.
    pub fn acknowledge(&mut self, id: Id) -> bool {
        let Some((_, pending)) = self.pending.remove(&id) else { return false };
        self.queue.remove(&pending.idle_order());
        if let Some(consumer) = self.consumers.get_mut(&*pending.consumer) {
            consumer.pending.remove(&id);
        }
        true
    }

    /// Moves on to `id`, the entry of `log` that follows `last_id`.
    pub fn advance(&mut self, log: &Log, id: Id) {
        let missed_none = || self.last_id >= log.first_id() && !log.has_gaps_from(self.last_id);
        self.entries_read = match self.entries_read {
            Some(read) if missed_none() => Some(read.saturating_add(1)),
            _ => log.added_up_to(id),
        };
        self.last_id = id;
    }

    /// How many entries are yet to be delivered, unless deletions hide that.
    pub fn lag(&self, log: &Log) -> Option<i64> {
        if log.is_empty() || self.last_id.max(log.max_deleted_id) < log.first_id() {
            return Some(log.len() as i64);
        }
        let read = self.entries_read.filter(|_| !log.has_gaps_from(self.last_id));
        let read = read.or_else(|| log.added_up_to(self.last_id))?;
        Some(log.entries_added.wrapping_sub(read) as i64)
    }

    /// Drops a small group, and returns a large one.
    pub fn into_removed(self) -> Option<Removed> {
        (self.heap_bytes() > Removed::MIN_BYTES).then(|| Removed::of(self.heap_bytes(), self))
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let indexes = self.queue.heap_bytes() + self.pending.len() * size_of::<Id>();
        self.pending.heap_bytes() + indexes + self.consumers.heap_bytes()
    }

    pub(super) fn compact(&mut self, walk: &mut Walk) {
        self.pending.compact(walk);
        self.queue.compact(walk);
        self.consumers.compact_with(walk, |consumer, walk| consumer.pending.compact(walk));
    }

    fn entry(&self, id: &Id) -> &Pending {
        self.pending.get(id).expect("the indexes list pending entries")
    }
}
