//! Clients blocked on keys.
//!
//! A [`Waiter`] is in a queue for each of its keys, in that key's shard. It is served, timed out or
//! withdrawn only by a core that holds all its shards, so exactly one of those happens.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ahash::HashMap;
use darter_base::{Caller, ConnectionId};
use darter_commands::keyspace::Wait;
use darter_resp::Request;
use darter_sequencer::ShardSet;
use darter_store::{DbIndex, Deadline, Kind};

pub struct Waiter {
    pub caller: Caller,
    /// The id of the blocked command's row in the command table.
    pub command: usize,
    pub request: Request,
    pub wait: Wait,
    pub shards: ShardSet,
    pub is_queued: AtomicBool,
}

impl Waiter {
    pub fn is_queued(&self) -> bool {
        self.is_queued.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
struct Queue {
    waiters: VecDeque<Arc<Waiter>>,
    /// How many of them the key's deletion wakes.
    woken_by_delete: usize,
}

/// One shard's queues, by database and key.
#[derive(Default)]
pub struct Waiters {
    databases: BTreeMap<DbIndex, HashMap<Box<[u8]>, Queue>>,
    keys: usize,
    keys_woken_by_delete: usize,
}

impl Waiters {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.keys == 0
    }

    /// How many keys have a waiter, and how many have one that their deletion wakes.
    pub fn key_counts(&self) -> (usize, usize) {
        (self.keys, self.keys_woken_by_delete)
    }

    pub fn contains(&self, db: DbIndex, key: &[u8]) -> bool {
        self.queue(db, key).is_some()
    }

    pub fn keys(&self, db: DbIndex) -> impl Iterator<Item = &[u8]> {
        self.databases.get(&db).into_iter().flat_map(HashMap::keys).map(|key| &**key)
    }

    /// Yields a waiter once for each of its keys.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Waiter>> {
        self.databases.values().flat_map(HashMap::values).flat_map(|queue| &queue.waiters)
    }

    pub fn add(&mut self, key: &[u8], waiter: &Arc<Waiter>) {
        let queues = self.databases.entry(waiter.caller.db).or_default();
        if !queues.contains_key(key) {
            queues.insert(key.into(), Queue::default());
        }
        let queue = queues.get_mut(key).expect("it is there now");
        if queue.waiters.back().is_some_and(|last| Arc::ptr_eq(last, waiter)) {
            return;
        }
        self.keys += usize::from(queue.waiters.is_empty());
        queue.waiters.push_back(waiter.clone());
        if waiter.wait.wake_on_delete {
            self.keys_woken_by_delete += usize::from(queue.woken_by_delete == 0);
            queue.woken_by_delete += 1;
        }
    }

    pub fn remove(&mut self, key: &[u8], waiter: &Arc<Waiter>) {
        let Some(queues) = self.databases.get_mut(&waiter.caller.db) else { return };
        let Some(queue) = queues.get_mut(key) else { return };
        let Some(position) = queue.waiters.iter().position(|it| Arc::ptr_eq(it, waiter)) else {
            return;
        };
        queue.waiters.remove(position);
        if waiter.wait.wake_on_delete {
            queue.woken_by_delete -= 1;
            self.keys_woken_by_delete -= usize::from(queue.woken_by_delete == 0);
        }
        if queue.waiters.is_empty() {
            self.keys -= 1;
            queues.remove(key);
        }
        if queues.is_empty() {
            self.databases.remove(&waiter.caller.db);
        }
    }

    fn queue(&self, db: DbIndex, key: &[u8]) -> Option<&Queue> {
        self.databases.get(&db)?.get(key)
    }

    /// The first waiter, from a position in the key's queue on, that a value of this kind wakes.
    pub fn next_woken(
        &self,
        db: DbIndex,
        key: &[u8],
        kind: Option<Kind>,
        from: usize,
    ) -> Option<(usize, Arc<Waiter>)> {
        let queue = self.queue(db, key).filter(|it| kind.is_some() || it.woken_by_delete > 0)?;
        let (position, waiter) =
            queue.waiters.iter().enumerate().skip(from).find(|(_, waiter)| {
                let Waiter { caller, wait, .. } = &***waiter;
                let is_woken = kind == Some(wait.kind) || wait.wake_on_delete;
                is_woken && !caller.client.is_gone()
            })?;
        Some((position, waiter.clone()))
    }
}

/// When each of one core's blocked clients times out, or must retry although no key has changed.
#[derive(Default)]
pub struct Timeouts {
    due: BTreeSet<(Deadline, ConnectionId, Alarm)>,
    retries: HashMap<ConnectionId, Deadline>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Alarm {
    Retry,
    TimeOut,
}

impl Timeouts {
    #[inline]
    pub fn earliest(&self) -> Option<i64> {
        self.due.first().map(|(deadline, ..)| deadline.0.saturating_add(1))
    }

    /// The clients that will time out.
    #[inline]
    pub fn client_count(&self) -> usize {
        self.due.len() - self.retries.len()
    }

    pub fn pop_due(&mut self, now: i64) -> Option<(ConnectionId, Alarm)> {
        self.earliest().filter(|due| *due <= now)?;
        let (_, connection, alarm) = self.due.pop_first()?;
        if alarm == Alarm::Retry {
            self.retries.remove(&connection);
        }
        Some((connection, alarm))
    }

    pub fn cancel(&mut self, waiter: &Waiter) {
        let connection = waiter.caller.client.connection;
        self.set_retry(connection, None);
        if let Some(until) = waiter.wait.until {
            self.due.remove(&(until, connection, Alarm::TimeOut));
        }
    }

    pub fn start(&mut self, waiter: &Waiter) {
        let connection = waiter.caller.client.connection;
        // Another time may have overtaken the waiter.
        let times = self.retries.get(&connection).copied().into_iter().chain(waiter.wait.retry_at);
        self.set_retry(connection, times.min());
        self.due.extend(waiter.wait.until.map(|until| (until, connection, Alarm::TimeOut)));
    }

    pub fn set_retry(&mut self, connection: ConnectionId, time: Option<Deadline>) {
        if let Some(old) = self.retries.remove(&connection) {
            self.due.remove(&(old, connection, Alarm::Retry));
        }
        self.retries.extend(time.map(|time| (connection, time)));
        self.due.extend(time.map(|time| (time, connection, Alarm::Retry)));
    }
}
