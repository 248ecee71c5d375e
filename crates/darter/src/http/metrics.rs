//! `/metrics`, in Prometheus's text format.

use std::fmt::{Display, Write};

use darter_engine::{CommandMetrics, Metrics, Server};
use darter_persistence::Task;
use darter_telemetry::{COUNTERS, Counter, Scope, Stats};

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// A family's name, its help text, and how to read a sample from a `T`. A name that ends in
/// `_total` is a counter, and any other a gauge.
type Family<T> = (&'static str, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
const SERVER: &[Family<Metrics>] = &[
    ("uptime_seconds", "Time since the server started.", |it| it.uptime_seconds as f64),
    ("resident_memory_bytes", "Memory that the process holds.", |it| it.process.resident_bytes as f64),
    ("used_memory_bytes", "Memory in use, as in INFO.", |it| it.used_memory as f64),
    ("max_memory_bytes", "The maxmemory setting; 0 is no limit.", |it| it.maxmemory as f64),
    ("cpu_user_seconds_total", "CPU time outside the kernel.", |it| it.process.user_time.as_secs_f64()),
    ("cpu_system_seconds_total", "CPU time in the kernel.", |it| it.process.system_time.as_secs_f64()),
    ("connected_clients", "Open connections.", |it| it.connected_clients as f64),
    ("max_clients", "The maxclients setting.", |it| it.max_clients as f64),
    ("slowlog_entries", "Entries in SLOWLOG.", |it| it.slow_log_entries as f64),

    ("loading", "Whether data is being loaded.", |it| it.persistence.loading.is_some().into()),
    ("unsaved_changes", "Changes since the last snapshot.", |it| it.persistence.unsaved_changes(it.changes) as f64),
    ("last_save_timestamp_seconds", "When that was saved, or else when the server started.", |it| (it.persistence.saved_at / 1000) as f64),
    ("save_failures", "Background saves that have failed since the last success.", |it| it.persistence.failures(Task::Save) as f64),
    ("aof_enabled", "The appendonly setting.", |it| it.persistence.wants_log.into()),
    ("aof_bytes", "The size of the append-only files.", |it| it.persistence.log_bytes as f64),
    ("aof_write_failing", "Whether the append-only file cannot be written.", |it| it.persistence.log_error.is_some().into()),
    ("aof_rewrite_failures", "Rewrites that have failed since the last success.", |it| it.persistence.failures(Task::Rewrite) as f64),
    ("aof_delayed_syncs_total", "Syncs under everysec that took over two seconds.", |it| it.persistence.delayed_syncs as f64),

    ("replica", "Whether the server is a replica.", |it| it.replication.is_replica.into()),
    ("replication_link_up", "Whether it is one that is linked to its primary.", |it| it.replication.is_linked.into()),
    ("replication_offset_bytes", "The offset of the replication stream.", |it| it.replication.offset as f64),
    ("replication_backlog_bytes", "What is kept of that stream.", |it| it.replication.backlog_bytes as f64),
    ("online_replicas", "Replicas that have finished their sync.", |it| it.replication.online_replicas as f64),
    ("replication_lag_bytes", "What the slowest of them has yet to acknowledge.", |it| it.replication.max_lag_bytes as f64),
];

/// A cause of evictions, by the name of the limit, and its counter.
type Cause = (&'static str, fn(&Stats) -> &Counter);

const EVICTIONS: &[Cause] = &[
    ("maxmemory", |it| &it.evicted_keys),
    ("maxmemory-clients", |it| &it.evicted_clients),
    ("client-query-buffer-limit", |it| &it.input_limit_disconnections),
    ("client-output-buffer-limit", |it| &it.output_limit_disconnections),
    ("script-cache", |it| &it.evicted_scripts),
];

/// The upper bounds of a latency histogram's buckets, in microseconds.
const LATENCY_BOUNDS: [u64; 11] =
    [1, 4, 16, 64, 250, 1000, 4000, 16_000, 64_000, 250_000, 1_000_000];

#[rustfmt::skip]
const COMMAND: &[Family<CommandMetrics>] = &[
    ("command_calls_total", "Calls that ran.", |it| it.calls as f64),
    ("command_rejections_total", "Calls refused before they ran.", |it| it.rejected as f64),
    ("command_failures_total", "Calls that ran and answered with an error.", |it| it.failed as f64),
    ("command_duration_seconds_total", "Time in the command, from samples.", |it| it.time.as_secs_f64()),
];

const ERROR: &[Family<u64>] = &[("errors_total", "Error replies.", |count| *count as f64)];

const BUILD: &[Family<()>] = &[("build_info", "The version that is running.", |()| 1.0)];

pub fn page(server: &Server) -> String {
    let (mut page, telemetry) = (String::new(), &server.telemetry);
    add_all(&mut page, BUILD, [(label("version", env!("CARGO_PKG_VERSION")), ())]);
    add_all(&mut page, SERVER, [(String::new(), Metrics::of(server))]);
    for counter in COUNTERS {
        if let Some(name) = counter.metric_in(Scope::Server) {
            add(&mut page, name, counter.help, [("", telemetry.total(counter.of))]);
        }
        if let Some(name) = counter.metric_in(Scope::Shard) {
            let values = telemetry.cores.iter().map(|stats| (counter.of)(stats).recent());
            let samples = values.enumerate().map(|(index, value)| (label("shard", index), value));
            add(&mut page, name, counter.help, samples);
        }
    }
    let commands = CommandMetrics::all(server).map(|it| (label("command", it.name), it));
    add_all(&mut page, COMMAND, commands);
    let errors = telemetry.errors().into_iter().map(|(code, count)| (label("code", code), count));
    add_all(&mut page, ERROR, errors);
    let evictions =
        EVICTIONS.iter().map(|(cause, of)| (label("cause", cause), telemetry.total(*of)));
    add(&mut page, "evictions_total", "Keys, clients and scripts dropped at a limit.", evictions);
    add_latencies(&mut page, server);
    page
}

fn add_latencies(page: &mut String, server: &Server) {
    const NAME: &str = "darter_command_latency_seconds";
    writeln!(page, "# HELP {NAME} Time in the command, from samples.\n# TYPE {NAME} histogram")
        .ok();
    for command in CommandMetrics::all(server) {
        let Some(latencies) = command.latencies(server) else { continue };
        let (label, calls) = (format!("command=\"{}\"", command.name), latencies.calls());
        for bound in LATENCY_BOUNDS {
            let (seconds, calls) = (bound as f64 / 1e6, latencies.calls_within(bound * 1000));
            writeln!(page, "{NAME}_bucket{{{label},le=\"{seconds}\"}} {calls}").ok();
        }
        writeln!(page, "{NAME}_bucket{{{label},le=\"+Inf\"}} {calls}").ok();
        writeln!(page, "{NAME}_sum{{{label}}} {}", latencies.total_seconds()).ok();
        writeln!(page, "{NAME}_count{{{label}}} {calls}").ok();
    }
}

fn add_all<T>(
    page: &mut String,
    families: &[Family<T>],
    subjects: impl IntoIterator<Item = (String, T)>,
) {
    let subjects = Vec::from_iter(subjects);
    for (name, help, read) in families {
        add(page, name, help, subjects.iter().map(|(label, subject)| (label, read(subject))));
    }
}

fn add(
    page: &mut String,
    name: &str,
    help: &str,
    samples: impl IntoIterator<Item = (impl Display, impl Display)>,
) {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    writeln!(page, "# HELP darter_{name} {help}\n# TYPE darter_{name} {kind}").ok();
    for (label, value) in samples {
        writeln!(page, "darter_{name}{label} {value}").ok();
    }
}

/// A script can make up an error code, so the value is escaped.
fn label(name: &str, value: impl Display) -> String {
    let value = value.to_string().replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    format!("{{{name}=\"{value}\"}}")
}
