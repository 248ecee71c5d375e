//! `/metrics`, in Prometheus's text format.

use std::fmt::{Display, Write};

use darter_engine::{CommandMetrics, Metrics, ShardMetrics};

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
    ("blocked_clients", "Clients that wait in a blocking command.", |it| it.blocked_clients as f64),
    ("connections_received_total", "Connections accepted.", |it| it.connections_received as f64),
    ("connections_rejected_total", "Connections turned away.", |it| it.connections_rejected as f64),
    ("net_input_bytes_total", "Bytes read from clients.", |it| it.input_bytes as f64),
    ("net_output_bytes_total", "Bytes written to clients.", |it| it.output_bytes as f64),
    ("keyspace_hits_total", "Lookups that found their key.", |it| it.keyspace_hits as f64),
    ("keyspace_misses_total", "Lookups that did not.", |it| it.keyspace_misses as f64),
    ("expired_keys_total", "Keys removed at their deadline.", |it| it.expired_keys as f64),
    ("evicted_keys_total", "Keys removed to stay within maxmemory.", |it| it.evicted_keys as f64),
    ("slowlog_entries", "Entries in SLOWLOG.", |it| it.slow_log_entries as f64),
];

#[rustfmt::skip]
const SHARD: &[Family<ShardMetrics>] = &[
    ("shard_keys", "Keys in all databases.", |it| it.keys as f64),
    ("shard_table_bytes", "The table, with its keys and short strings.", |it| it.table_bytes as f64),
    ("shard_clients", "Connections that the shard's core serves.", |it| it.clients as f64),
    ("shard_commands_total", "Commands that needed the shard.", |it| it.commands as f64),
    ("shard_rounds_total", "Rounds of requests that the core began.", |it| it.rounds as f64),
    ("shard_messages_total", "Messages that the core sent to others.", |it| it.messages as f64),
    ("shard_loans_total", "Shards that the core borrowed.", |it| it.loans as f64),
];

#[rustfmt::skip]
const COMMAND: &[Family<CommandMetrics>] = &[
    ("command_calls_total", "Calls that ran.", |it| it.calls as f64),
    ("command_rejections_total", "Calls refused before they ran.", |it| it.rejected as f64),
    ("command_failures_total", "Calls that ran and answered with an error.", |it| it.failed as f64),
    ("command_duration_seconds_total", "Time in the command, from samples.", |it| it.time.as_secs_f64()),
];

const ERROR: &[Family<u64>] = &[("errors_total", "Error replies.", |count| *count as f64)];

const BUILD: &[Family<()>] = &[("build_info", "The version that is running.", |()| 1.0)];

pub fn page(metrics: &Metrics) -> String {
    let mut page = String::new();
    let shards = metrics.shards.iter().enumerate().map(|(index, it)| (label("shard", index), it));
    let commands = metrics.commands.iter().map(|it| (label("command", it.name), it));
    let errors = metrics.errors.iter().map(|(code, count)| (label("code", code), count));
    add(&mut page, BUILD, [(label("version", env!("CARGO_PKG_VERSION")), &())]);
    add(&mut page, SERVER, [(String::new(), metrics)]);
    add(&mut page, SHARD, shards);
    add(&mut page, COMMAND, commands);
    add(&mut page, ERROR, errors);
    page
}

fn add<'a, T: 'a>(
    page: &mut String,
    families: &[Family<T>],
    subjects: impl IntoIterator<Item = (String, &'a T)>,
) {
    let subjects = Vec::from_iter(subjects);
    for (name, help, read) in families {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        writeln!(page, "# HELP darter_{name} {help}\n# TYPE darter_{name} {kind}").ok();
        for (label, subject) in &subjects {
            writeln!(page, "darter_{name}{label} {}", read(subject)).ok();
        }
    }
}

/// A script can make up an error code, so the value is escaped.
fn label(name: &str, value: impl Display) -> String {
    let value = value.to_string().replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    format!("{{{name}=\"{value}\"}}")
}
