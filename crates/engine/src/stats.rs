//! Counters that one core writes and any core may read.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use darter_commands::keyspace::Tally;

use crate::table::{self, Row};

/// With a single writer, adding is a plain load and store.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Debug, Default)]
pub struct CommandStats {
    pub calls: Counter,
    /// Refused before it ran.
    pub rejected: Counter,
    /// Ran and answered with an error.
    pub failed: Counter,
}

#[derive(Debug, Default)]
pub struct Stats {
    commands: Box<[CommandStats]>,
    pub writes: Counter,
    pub hits: Counter,
    pub misses: Counter,
    pub expired_keys: Counter,
    pub expired_fields: Counter,
    pub evicted_keys: Counter,
    /// Entries appended to the one order.
    pub rounds: Counter,
    /// Messages sent to other cores on behalf of rounds.
    pub messages: Counter,
    /// Shards borrowed from other cores.
    pub loans: Counter,
}

impl Stats {
    pub fn new() -> Self {
        let commands = (0..table::id_count()).map(|_| CommandStats::default()).collect();
        Stats { commands, ..Stats::default() }
    }

    #[inline]
    pub(crate) fn of(&self, row: &Row) -> &CommandStats {
        &self.commands[row.id]
    }

    pub fn publish(&self, tally: &Tally) {
        self.writes.set(tally.writes);
        self.hits.set(tally.hits);
        self.misses.set(tally.misses);
        self.expired_keys.set(tally.expired_keys);
        self.expired_fields.set(tally.expired_fields);
        self.evicted_keys.set(tally.evicted_keys);
    }
}
