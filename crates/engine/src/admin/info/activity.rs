//! The sections of INFO about clients and what they have done.

use std::collections::BTreeSet;

use super::Fields;
use crate::acl::Reason;
use crate::client::{Client, ClientKind};
use crate::prelude::*;
use crate::pubsub::Topic;
use crate::stats::{Counter, Stats};
use crate::{CommandMetrics, table};

pub fn clients(call: &mut Call, fields: &mut Fields) {
    let (server, clients) = (&call.core.server, call.core.server.clients.all());
    let count = |test: fn(&Client) -> bool| clients.iter().filter(|it| test(it)).count();
    let most = |bytes: fn(&Client) -> u64| clients.iter().map(|it| bytes(it)).max().unwrap_or(0);
    fields.add("connected_clients", count(|it| it.profile().kind != ClientKind::Replica));
    fields.add("cluster_connections", 0);
    fields.add("maxclients", call.core.settings.maxclients);
    fields.add("client_recent_max_input_buffer", most(|it| it.activity.input_bytes.get()));
    fields.add("client_recent_max_output_buffer", most(|it| it.activity.output_bytes.get()));
    fields.add("blocked_clients", server.total(|it| &it.blocked_clients));
    fields.add("tracking_clients", count(|it| it.tracking().is_some()));
    fields.add("pubsub_clients", count(|it| it.profile().kind == ClientKind::PubSub));
    fields.add("watching_clients", count(|it| it.profile().watched_keys > 0));
    let watched: usize = call.held.audiences().map(|it| it.watchers.key_count()).sum();
    fields.add("total_watched_keys", watched);
    let keys = |counted| -> usize {
        call.held.audiences().map(|audience| audience.waiters.count_keys(counted)).sum()
    };
    fields.add("total_blocking_keys", keys(|_| true));
    fields.add("total_blocking_keys_on_nokey", keys(|wait| wait.wake_on_delete));
}

pub fn stats(call: &mut Call, fields: &mut Fields) {
    let server = &call.core.server;
    let mut add = |name, counter: fn(&Stats) -> &Counter| fields.add(name, server.total(counter));
    add("total_connections_received", |it| &it.connections);
    add("rejected_connections", |it| &it.rejected_connections);
    add("total_net_input_bytes", |it| &it.input_bytes);
    add("total_net_output_bytes", |it| &it.output_bytes);
    add("sync_full", |it| &it.full_syncs);
    add("sync_partial_ok", |it| &it.partial_syncs);
    add("sync_partial_err", |it| &it.refused_partial_syncs);
    add("expired_subkeys", |it| &it.expired_fields);
    add("expired_keys", |it| &it.expired_keys);
    add("evicted_keys", |it| &it.evicted_keys);
    add("evicted_clients", |it| &it.evicted_clients);
    add("evicted_scripts", |it| &it.evicted_scripts);
    add("keyspace_hits", |it| &it.hits);
    add("keyspace_misses", |it| &it.misses);
    add("total_error_replies", |it| &it.error_replies);
    add("client_query_buffer_limit_disconnections", |it| &it.input_limit_disconnections);
    add("client_output_buffer_limit_disconnections", |it| &it.output_limit_disconnections);
    let commands: u64 = server.stats.iter().map(|it| it.calls(Counter::recent)).sum();
    fields.add("total_commands_processed", commands);
    rates(call, fields);
    audience(call, fields);
    let denials = [
        ("auth", Reason::Auth),
        ("cmd", Reason::Command),
        ("key", Reason::Key),
        ("channel", Reason::Channel),
    ];
    for (name, reason) in denials {
        fields.add(format_args!("acl_access_denied_{name}"), server.acl.denials.count(reason));
    }
    // Darter never forks.
    fields.add("latest_fork_usec", 0);
    fields.add("total_forks", 0);
}

fn rates(call: &Call, fields: &mut Fields) {
    let cores: Vec<_> = call.core.server.stats.iter().map(|it| it.rates(call.core.clock)).collect();
    let [commands, input, output] = [0, 1, 2].map(|at| cores.iter().map(|it| it[at]).sum::<f64>());
    fields.add("instantaneous_ops_per_sec", commands as u64);
    fields.add("instantaneous_input_kbps", format_args!("{:.2}", input / 1024.0));
    fields.add("instantaneous_output_kbps", format_args!("{:.2}", output / 1024.0));
}

fn audience(call: &Call, fields: &mut Fields) {
    let names = ["pubsub_channels", "pubsub_patterns", "pubsubshard_channels"];
    for (name, topic) in names.into_iter().zip(Topic::ALL) {
        fields.add(name, call.subscribed_names(topic).len());
    }
    let tracked: Vec<_> = call.held.audiences().map(|it| it.readers.totals()).collect();
    fields.add("tracking_total_keys", tracked.iter().map(|(keys, _)| keys).sum::<usize>());
    fields.add("tracking_total_items", tracked.iter().map(|(_, items)| items).sum::<usize>());
    let caches: Vec<_> = call.core.followers.caches.iter().filter_map(|it| it.tracking()).collect();
    let prefixes: BTreeSet<_> = caches.iter().flat_map(|tracking| tracking.prefixes()).collect();
    fields.add("tracking_total_prefixes", prefixes.len());
}

pub fn commands(call: &mut Call, fields: &mut Fields) {
    for CommandMetrics { name, calls, rejected, failed, time } in call.core.server.command_metrics()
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
    for (code, count) in call.core.server.error_counts() {
        fields.add(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

pub fn latencies(call: &mut Call, fields: &mut Fields) {
    let (server, settings) = (&call.core.server, &call.core.settings);
    let rows = table::every_row().filter(|_| settings.latency_tracking);
    for (row, distribution) in rows.filter_map(|row| Some((row, server.latencies(row)?))) {
        let percentile = |it: &f64| format!("p{it}={:.3}", distribution.percentile_us(*it));
        let all: Vec<_> =
            settings.latency_tracking_info_percentiles.iter().map(percentile).collect();
        fields.add(format_args!("latency_percentiles_usec_{}", row.spec.name), all.join(","));
    }
}
