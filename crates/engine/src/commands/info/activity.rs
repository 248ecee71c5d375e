//! The sections of INFO about clients and what they have done.

use darter_observers::Topic;
use darter_telemetry::{Counter, Fields, Rates, Section, Stats};

use crate::execution::ShardSummary;
use crate::metrics::CommandMetrics;
use crate::prelude::*;

pub fn clients(call: &mut Call, fields: &mut Fields) {
    let (server, shards) = (&call.core.server, call.summaries());
    let max = |bytes: fn(&Stats) -> &Counter| {
        server.telemetry.cores.iter().map(|it| bytes(it).get()).max()
    };
    let replicas = server.telemetry.total(|it| &it.replica_clients) as usize;
    fields.add("connected_clients", server.clients.count().saturating_sub(replicas));
    fields.add("cluster_connections", 0);
    fields.add("maxclients", call.core.settings.maxclients);
    fields.add("client_recent_max_input_buffer", max(|it| &it.largest_input).unwrap_or(0));
    fields.add("client_recent_max_output_buffer", max(|it| &it.largest_output).unwrap_or(0));
    server.telemetry.describe(Section::Clients, fields);
    fields.add("total_watched_keys", total(&shards, |it| it.watched_keys));
    fields.add("total_blocking_keys", total(&shards, |it| it.awaited_keys.0));
    fields.add("total_blocking_keys_on_nokey", total(&shards, |it| it.awaited_keys.1));
}

fn total(shards: &[ShardSummary], figure: fn(&ShardSummary) -> usize) -> usize {
    shards.iter().map(figure).sum()
}

pub fn stats(call: &mut Call, fields: &mut Fields) {
    let server = &call.core.server;
    server.telemetry.describe(Section::Stats, fields);
    let commands: u64 = server.telemetry.cores.iter().map(|it| it.calls(Counter::recent)).sum();
    fields.add("total_commands_processed", commands);
    rates(call, fields);
    observers(call, fields);
    expiry(call, fields);
    // Darter never forks.
    fields.add("latest_fork_usec", 0);
    fields.add("total_forks", 0);
    fields.add("migrate_cached_sockets", call.core.server.platform.kept_connections());
}

fn rates(call: &Call, fields: &mut Fields) {
    let cores: Vec<_> =
        call.core.server.telemetry.cores.iter().map(|it| it.rates(call.core.clock)).collect();
    let total = |rate: fn(&Rates) -> f64| cores.iter().map(rate).sum::<f64>();
    let kbps = |rate| format!("{:.2}", total(rate) / 1024.0);
    fields.add("instantaneous_ops_per_sec", total(|it| it.commands) as u64);
    fields.add("instantaneous_input_kbps", kbps(|it| it.input_bytes));
    fields.add("instantaneous_output_kbps", kbps(|it| it.output_bytes));
}

fn expiry(call: &Call, fields: &mut Fields) {
    let (shards, stale) = (call.summaries(), call.core.server.telemetry.total(|it| &it.stale_keys));
    let volatile = total(&shards, |shard| shard.databases.iter().map(|it| it.deadlines).sum());
    let share = (stale as f64 / volatile.max(1) as f64).min(1.0);
    fields.add("expired_stale_perc", format_args!("{:.2}", 100.0 * share));
    fields.add("slave_expires_tracked_keys", total(&shards, |it| it.local_deadlines));
}

fn observers(call: &Call, fields: &mut Fields) {
    let (shards, names) =
        (call.summaries(), ["pubsub_channels", "pubsub_patterns", "pubsubshard_channels"]);
    for (name, topic) in names.into_iter().zip(Topic::ALL) {
        let plain: usize = call.core.server.channels.each().map(|it| it.name_count(topic)).sum();
        fields.add(name, plain + shards[0].subscribed_names[topic as usize]);
    }
    fields.add("tracking_total_keys", total(&shards, |it| it.tracked.0));
    fields.add("tracking_total_items", total(&shards, |it| it.tracked.1));
    fields.add("tracking_total_prefixes", call.core.global_observers.caches.len());
}

pub fn commands(call: &mut Call, fields: &mut Fields) {
    for CommandMetrics { name, calls, rejected, failed, time, .. } in
        CommandMetrics::all(&call.core.server)
    {
        let (usec, each) = (time.as_micros(), time.as_secs_f64() * 1e6 / calls.max(1) as f64);
        fields.add(
            format_args!("cmdstat_{name}"),
            format_args!(
                "calls={calls},usec={usec},usec_per_call={each:.2},\
                 rejected_calls={rejected},failed_calls={failed}"
            ),
        );
    }
}

pub fn errors(call: &mut Call, fields: &mut Fields) {
    for (code, count) in call.core.server.telemetry.errors() {
        fields.add(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

pub fn latencies(call: &mut Call, fields: &mut Fields) {
    let (server, settings) = (&call.core.server, &call.core.settings);
    let rows = call.core.server.table.every_row().filter(|_| settings.latency_tracking);
    for (row, distribution) in
        rows.filter_map(|row| Some((row, server.telemetry.latencies(row.id)?)))
    {
        let percentile = |it: &f64| format!("p{it}={:.3}", distribution.percentile_us(*it));
        let all: Vec<_> =
            settings.latency_tracking_info_percentiles.iter().map(percentile).collect();
        fields.add(format_args!("latency_percentiles_usec_{}", row.spec.name), all.join(","));
    }
}
