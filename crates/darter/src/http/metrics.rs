//! `/metrics`, in Prometheus's text format.

use std::fmt::{Display, Write};

use darter_engine::{CommandMetrics, Metrics, Server};
use darter_telemetry::{COUNTERS, Scope};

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
    ("slowlog_entries", "Entries in SLOWLOG.", |it| it.slow_log_entries as f64),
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
    page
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
