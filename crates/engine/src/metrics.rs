//! The server's figures at one instant, read from any thread without troubling the cores.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::stats::{Counter, Stats};
use crate::{Process, Server, table};

/// Counts run from the start or from the last CONFIG RESETSTAT.
#[derive(Clone, Debug)]
pub struct Metrics {
    pub uptime_seconds: i64,
    pub process: Process,
    pub used_memory: usize,
    pub maxmemory: usize,
    pub connected_clients: u64,
    pub blocked_clients: u64,
    pub connections_received: u64,
    pub connections_rejected: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub keyspace_hits: u64,
    pub keyspace_misses: u64,
    pub expired_keys: u64,
    pub evicted_keys: u64,
    pub slow_log_entries: usize,
    pub shards: Vec<ShardMetrics>,
    /// Those that have been used.
    pub commands: Vec<CommandMetrics>,
    /// Error replies, by their first word.
    pub errors: BTreeMap<String, u64>,
}

/// A shard as of its core's last turn, and the work of that core.
#[derive(Clone, Copy, Debug)]
pub struct ShardMetrics {
    pub keys: u64,
    /// The table with its keys and short strings; collections and long strings are outside it.
    pub table_bytes: u64,
    pub commands: u64,
    pub clients: u64,
    pub rounds: u64,
    pub messages: u64,
    pub loans: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct CommandMetrics {
    /// As in `config|get`.
    pub name: &'static str,
    pub calls: u64,
    pub rejected: u64,
    pub failed: u64,
    /// An estimate, for a command whose calls are sampled.
    pub time: Duration,
}

impl Server {
    pub fn metrics(&self) -> Metrics {
        let total = |counter: fn(&Stats) -> &Counter| self.total(counter);
        Metrics {
            uptime_seconds: self.uptime_seconds(),
            process: self.platform.process(),
            used_memory: self.used_memory(),
            maxmemory: self.settings().maxmemory,
            connected_clients: self.clients.len() as u64,
            blocked_clients: total(|it| &it.blocked_clients),
            connections_received: total(|it| &it.connections),
            connections_rejected: total(|it| &it.rejected_connections),
            input_bytes: total(|it| &it.input_bytes),
            output_bytes: total(|it| &it.output_bytes),
            keyspace_hits: total(|it| &it.hits),
            keyspace_misses: total(|it| &it.misses),
            expired_keys: total(|it| &it.expired_keys),
            evicted_keys: total(|it| &it.evicted_keys),
            slow_log_entries: self.slow_log.len(),
            shards: self.shard_metrics().collect(),
            commands: self.command_metrics().collect(),
            errors: self.error_counts(),
        }
    }

    pub(crate) fn shard_metrics(&self) -> impl Iterator<Item = ShardMetrics> {
        self.stats.iter().map(|stats| ShardMetrics {
            keys: stats.keys.get(),
            table_bytes: stats.table_bytes.get(),
            commands: stats.served.recent(),
            clients: stats.clients.get(),
            rounds: stats.rounds.recent(),
            messages: stats.messages.recent(),
            loans: stats.loans.recent(),
        })
    }

    pub(crate) fn command_metrics(&self) -> impl Iterator<Item = CommandMetrics> {
        let all = table::every_row().map(|row| CommandMetrics {
            name: row.spec.name,
            calls: self.total(|it| &it.of(row).calls),
            rejected: self.total(|it| &it.of(row).rejected),
            failed: self.total(|it| &it.of(row).failed),
            time: Duration::from_nanos(self.total(|it| &it.of(row).nanoseconds)),
        });
        all.filter(|command| command.calls + command.rejected + command.failed > 0)
    }

    pub(crate) fn error_counts(&self) -> BTreeMap<String, u64> {
        let mut counts = BTreeMap::new();
        for (code, count) in self.stats.iter().flat_map(|stats| stats.errors()) {
            *counts.entry(code).or_default() += count;
        }
        counts
    }
}
