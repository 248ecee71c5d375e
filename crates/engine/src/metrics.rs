//! The figures that are not declared counters, read from any thread without troubling the cores.

use std::time::Duration;

use darter_base::Process;
use darter_persistence::Status;
use darter_replication::Health;
use darter_telemetry::Distribution;

use crate::execution::Server;

#[derive(Clone, Debug)]
pub struct Metrics {
    pub uptime_seconds: i64,
    pub process: Process,
    pub used_memory: usize,
    pub maxmemory: usize,
    pub connected_clients: usize,
    pub max_clients: usize,
    pub slow_log_entries: usize,
    pub changes: u64,
    pub persistence: Status,
    pub replication: Health,
}

impl Metrics {
    pub fn of(server: &Server) -> Self {
        Metrics {
            uptime_seconds: server.uptime_seconds(),
            process: server.platform.process(),
            used_memory: server.ledger.used_memory(),
            maxmemory: server.settings().maxmemory,
            connected_clients: server.clients.count(),
            max_clients: server.settings().maxclients,
            slow_log_entries: server.telemetry.slow_log.entry_count(),
            changes: server.changes(),
            persistence: server.persistence.update(|status| status.clone()),
            replication: server.replication_health(),
        }
    }
}

/// Counts run from the start or from the last CONFIG RESETSTAT.
#[derive(Clone, Copy, Debug)]
pub struct CommandMetrics {
    /// As in `config|get`.
    pub name: &'static str,
    pub calls: u64,
    pub rejected: u64,
    pub failed: u64,
    /// An estimate, for a command whose calls are sampled.
    pub time: Duration,
    id: usize,
}

impl CommandMetrics {
    /// Those of the commands that have been used.
    pub fn all(server: &Server) -> impl Iterator<Item = CommandMetrics> {
        let all = server.table.every_row().map(|row| CommandMetrics {
            name: row.spec.name,
            id: row.id,
            calls: server.telemetry.total(|it| &it.command(row.id).calls),
            rejected: server.telemetry.total(|it| &it.command(row.id).rejected),
            failed: server.telemetry.total(|it| &it.command(row.id).failed),
            time: Duration::from_nanos(
                server.telemetry.total(|it| &it.command(row.id).nanoseconds),
            ),
        });
        all.filter(|command| command.calls + command.rejected + command.failed > 0)
    }

    /// `None` if no call has been recorded.
    pub fn latencies(&self, server: &Server) -> Option<Distribution> {
        server.telemetry.latencies(self.id)
    }
}
