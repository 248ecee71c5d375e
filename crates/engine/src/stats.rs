//! Counters that one core writes and any core may read.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use darter_commands::keyspace::Tally;
use darter_store::Store;

use crate::Server;
use crate::pace::Pace;
use crate::table::{self, Row};
use crate::timing::{Distribution, Histogram};

/// The most error codes that a core counts apart, since a script can make up any number of them.
const MOST_ERROR_CODES: usize = 128;

/// The longest error code, in bytes. An error that starts with a longer word counts as `ERR`.
const LONGEST_ERROR_CODE: usize = 31;

/// With a single writer, adding is a plain load and store.
#[derive(Debug, Default)]
pub struct Counter {
    value: AtomicU64,
    /// The value at the last CONFIG RESETSTAT, which any core may note.
    base: AtomicU64,
}

impl Counter {
    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.value.store(value, Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.value.load(Relaxed)
    }

    /// For a count of things that come and go, which is never reset.
    pub fn subtract(&self, amount: u64) {
        self.add(amount.wrapping_neg());
    }

    /// What was added since the last reset.
    #[inline]
    pub fn recent(&self) -> u64 {
        self.get().saturating_sub(self.base.load(Relaxed))
    }

    fn reset(&self) {
        self.base.store(self.get(), Relaxed);
    }
}

#[derive(Debug, Default)]
pub struct CommandStats {
    pub calls: Counter,
    /// Refused before it ran.
    pub rejected: Counter,
    /// Ran and answered with an error.
    pub failed: Counter,
    pub nanoseconds: Counter,
    pub latencies: Histogram,
    /// Keys of requests that were split among shards.
    pub parts: Counter,
}

#[derive(Debug, Default)]
pub struct Stats {
    commands: Box<[CommandStats]>,
    /// How often each error code was sent.
    errors: Mutex<BTreeMap<String, u64>>,
    pub(crate) pace: Pace,
    /// The core's own shard, as of its last turn.
    pub keys: Counter,
    pub table_bytes: Counter,
    /// Commands that have needed that shard. Whichever core holds the shard writes it.
    pub served: Counter,
    pub error_replies: Counter,
    /// Open connections. Like `blocked_clients` and `writes`, it is never reset.
    pub clients: Counter,
    pub blocked_clients: Counter,
    /// What the buffers of those connections hold now.
    pub client_bytes: Counter,
    /// Their requests not yet run and replies not yet sent, in bytes.
    pub client_backlog: Counter,
    pub input_limit_disconnections: Counter,
    pub output_limit_disconnections: Counter,
    pub evicted_clients: Counter,
    pub connections: Counter,
    pub rejected_connections: Counter,
    pub input_bytes: Counter,
    pub output_bytes: Counter,
    pub writes: Counter,
    pub hits: Counter,
    pub misses: Counter,
    pub expired_keys: Counter,
    pub expired_fields: Counter,
    pub evicted_keys: Counter,
    pub evicted_scripts: Counter,
    /// What the two Lua interpreters hold now.
    pub lua_script_bytes: Counter,
    pub lua_function_bytes: Counter,
    pub full_syncs: Counter,
    pub partial_syncs: Counter,
    pub refused_partial_syncs: Counter,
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

    /// The commands that this core has run.
    pub fn calls(&self, read: fn(&Counter) -> u64) -> u64 {
        self.commands[1..].iter().map(|command| read(&command.calls)).sum()
    }

    /// Counts an error reply under its first word.
    #[cold]
    pub fn count_error(&self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        let end = text.iter().take(LONGEST_ERROR_CODE + 1).position(|byte| *byte == b' ');
        let code = end.map_or(&b"ERR"[..], |end| &text[..end]);
        let safe = |byte: &u8| byte.is_ascii_graphic() && !b"#:".contains(byte);
        let code: String =
            code.iter().map(|it| if safe(it) { char::from(*it) } else { '_' }).collect();
        let mut errors = self.errors.lock().expect("a panic aborts");
        if errors.len() < MOST_ERROR_CODES || errors.contains_key(&code) {
            *errors.entry(code).or_default() += 1;
        }
        self.error_replies.add(1);
    }

    pub fn errors(&self) -> BTreeMap<String, u64> {
        self.errors.lock().expect("a panic aborts").clone()
    }

    /// Any core may call this.
    pub fn reset(&self) {
        for CommandStats { calls, rejected, failed, nanoseconds, latencies, .. } in &self.commands {
            latencies.buckets().iter().for_each(Counter::reset);
            [calls, rejected, failed, nanoseconds].into_iter().for_each(Counter::reset);
        }
        self.errors.lock().expect("a panic aborts").clear();
        let counters = [
            &self.served,
            &self.error_replies,
            &self.connections,
            &self.rejected_connections,
            &self.input_limit_disconnections,
            &self.output_limit_disconnections,
            &self.evicted_clients,
            &self.input_bytes,
            &self.output_bytes,
            &self.hits,
            &self.misses,
            &self.expired_keys,
            &self.expired_fields,
            &self.evicted_keys,
            &self.evicted_scripts,
            &self.full_syncs,
            &self.partial_syncs,
            &self.refused_partial_syncs,
            &self.rounds,
            &self.messages,
            &self.loans,
        ];
        counters.into_iter().for_each(Counter::reset);
    }

    #[inline]
    pub fn publish_size(&self, store: &Store) {
        self.keys.set(store.key_count() as u64);
        self.table_bytes.set(store.memory().live() as u64);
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

impl Server {
    pub(crate) fn latencies(&self, row: &Row) -> Option<Distribution> {
        Distribution::of(self.stats.iter().map(|stats| &stats.of(row).latencies))
    }

    /// One counter, since the last reset, over all cores.
    pub(crate) fn total(&self, counter: impl Fn(&Stats) -> &Counter) -> u64 {
        self.stats.iter().map(|stats| counter(stats).recent()).sum()
    }
}
