//! Clients blocked on keys.
//!
//! A [`Waiter`] is in a queue for each of its keys, in that key's shard. It is served, timed out or
//! withdrawn only by a core that holds all its shards, so exactly one of those happens.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ahash::HashMap;
use darter_base::{Caller, ConnectionId};
use darter_commands::keyspace::Wait;
use darter_resp::Request;
use darter_sequencer::ShardSet;
use darter_store::{DbIndex, Deadline, Kind};

use crate::conditions::ConditionGuard;

pub struct Waiter {
    pub caller: Caller,
    /// The id of the blocked command's row in the command table.
    pub command: usize,
    pub request: Request,
    pub wait: Wait,
    pub shards: ShardSet,
    pub is_queued: AtomicBool,
    /// Held while the waiter's keys are in more than one shard.
    pub spanning: Option<ConditionGuard>,
}

impl Waiter {
    pub fn is_queued(&self) -> bool {
        self.is_queued.load(Ordering::Relaxed)
    }
}

/// One shard's queues, by key. Waiters in different databases share a queue.
#[derive(Default)]
pub struct Waiters(HashMap<Box<[u8]>, VecDeque<Arc<Waiter>>>);

impl Waiters {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many keys have a waiter for which `counted` is true. Each database counts separately.
    pub fn count_keys(&self, counted: fn(&Wait) -> bool) -> usize {
        let databases = |queue: &VecDeque<Arc<Waiter>>| {
            let waiters = queue.iter().filter(|waiter| counted(&waiter.wait));
            waiters.map(|waiter| waiter.caller.db.0).collect::<BTreeSet<_>>().len()
        };
        self.0.values().map(databases).sum()
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        self.0.contains_key(key)
    }

    pub fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.0.keys().map(|key| &**key)
    }

    /// Yields a waiter once for each of its keys.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Waiter>> {
        self.0.values().flatten()
    }

    pub fn add(&mut self, key: &[u8], waiter: &Arc<Waiter>) {
        let queue = self.0.entry(key.into()).or_default();
        if !queue.back().is_some_and(|last| Arc::ptr_eq(last, waiter)) {
            queue.push_back(waiter.clone());
        }
    }

    pub fn remove(&mut self, key: &[u8], waiter: &Arc<Waiter>) {
        let Some(queue) = self.0.get_mut(key) else { return };
        if let Some(position) = queue.iter().position(|it| Arc::ptr_eq(it, waiter)) {
            queue.remove(position);
        }
        if queue.is_empty() {
            self.0.remove(key);
        }
    }

    /// The first waiter, from a position in the key's queue on, that a value of this kind wakes.
    pub fn next_woken(
        &self,
        db: DbIndex,
        key: &[u8],
        kind: Option<Kind>,
        from: usize,
    ) -> Option<(usize, Arc<Waiter>)> {
        let (position, waiter) =
            self.0.get(key)?.iter().enumerate().skip(from).find(|(_, waiter)| {
                let Waiter { caller, wait, .. } = &***waiter;
                let is_woken = kind == Some(wait.kind) || wait.wake_on_delete;
                is_woken && caller.db == db && !caller.client.is_gone()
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

    pub fn pop_due(&mut self, now: i64) -> Option<(ConnectionId, Alarm)> {
        self.earliest().filter(|due| *due <= now)?;
        self.due.pop_first().map(|(_, connection, alarm)| (connection, alarm))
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
        self.set_retry(connection, waiter.wait.retry_at);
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
