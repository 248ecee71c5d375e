//! A consumer group: how far it has read, and who holds each entry that is not yet acknowledged.

use std::collections::{BTreeMap, BTreeSet, btree_map, btree_set};
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{Id, Log};

#[derive(Clone, Debug, Default)]
pub struct Group {
    /// The last entry that was delivered.
    pub last_id: Id,
    /// How many entries were ever added up to `last_id`, if that is known.
    pub entries_read: Option<u64>,
    pending: BTreeMap<Id, Pending>,
    /// The same entries by [`Pending::idle_order`].
    queue: BTreeMap<(i64, u64), Id>,
    assignments: u64,
    consumers: BTreeMap<Arc<[u8]>, Consumer>,
}

#[derive(Clone, Debug)]
pub struct Consumer {
    /// When it last tried to read or claim, in Unix milliseconds.
    pub seen_at: i64,
    /// When it last got an entry to acknowledge.
    pub active_at: Option<i64>,
    name: Arc<[u8]>,
    pending: BTreeSet<Id>,
}

impl Consumer {
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn pending(&self) -> &BTreeSet<Id> {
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

    pub fn pending(&self) -> &BTreeMap<Id, Pending> {
        &self.pending
    }

    /// The pending entries among `ids`: those of one consumer, or else everyone's.
    pub fn pending_in<'a>(
        &'a self,
        ids: RangeInclusive<Id>,
        consumer: Option<&'a Consumer>,
    ) -> impl Iterator<Item = (Id, &'a Pending)> {
        let (mut all, mut own) = (btree_map::Range::default(), btree_set::Range::default());
        match consumer {
            _ if ids.is_empty() => {}
            Some(consumer) => own = consumer.pending.range(ids),
            None => all = self.pending.range(ids),
        }
        all.map(|(id, pending)| (*id, pending)).chain(own.map(|id| (*id, &self.pending[id])))
    }

    /// The pending entries, from the one that has been idle longest.
    pub fn by_idle_time(&self) -> impl Iterator<Item = (Id, Delivery)> {
        self.queue.values().map(|id| (*id, self.pending[id].delivery))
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
            let (name, pending) = (Arc::from(name), BTreeSet::new());
            let consumer = Consumer { seen_at: now, active_at: None, name, pending };
            self.consumers.insert(consumer.name.clone(), consumer);
        }
        is_new
    }

    /// Removes a consumer and its pending entries, and says how many those were.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        Some(consumer.pending.into_iter().filter(|id| self.acknowledge(*id)).count())
    }

    /// Makes an entry pending for `consumer`, which must exist, whoever had it before.
    pub fn assign(&mut self, id: Id, consumer: &[u8], delivery: Delivery) {
        self.acknowledge(id);
        let consumer = self.consumers.get_mut(consumer).expect("the consumer was added");
        consumer.pending.insert(id);
        self.assignments += 1;
        let pending =
            Pending { consumer: consumer.name.clone(), delivery, serial: self.assignments };
        self.queue.insert(pending.idle_order(), id);
        self.pending.insert(id, pending);
    }

    /// Says whether the entry was pending.
    pub fn acknowledge(&mut self, id: Id) -> bool {
        let Some(pending) = self.pending.remove(&id) else { return false };
        self.queue.remove(&pending.idle_order());
        if let Some(consumer) = self.consumers.get_mut(&pending.consumer) {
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

    pub(super) fn heap_bytes(&self) -> usize {
        let pending = size_of::<(Id, Pending)>() + size_of::<((i64, u64), Id)>() + size_of::<Id>();
        let consumer = size_of::<(Arc<[u8]>, Consumer)>();
        size_of::<Group>() + self.pending.len() * pending + self.consumers.len() * consumer
    }
}
