//! The sections of INFO about clients and what they have done.

use std::collections::BTreeMap;

use super::Fields;
use crate::prelude::*;
use crate::stats::{Counter, Stats};
use crate::table;

pub fn clients(call: &mut Call, fields: &mut Fields) {
    let server = &call.core.server;
    fields.add("connected_clients", server.total(|it| &it.clients));
    fields.add("cluster_connections", 0);
    fields.add("maxclients", call.core.settings.maxclients);
    fields.add("blocked_clients", server.total(|it| &it.blocked_clients));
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
    add("total_net_input_bytes", |it| &it.input_bytes);
    add("total_net_output_bytes", |it| &it.output_bytes);
    add("expired_subkeys", |it| &it.expired_fields);
    add("expired_keys", |it| &it.expired_keys);
    add("evicted_keys", |it| &it.evicted_keys);
    add("evicted_scripts", |it| &it.evicted_scripts);
    add("keyspace_hits", |it| &it.hits);
    add("keyspace_misses", |it| &it.misses);
    add("total_error_replies", |it| &it.error_replies);
    fields.add("total_commands_processed", server.stats.iter().map(|it| it.calls()).sum::<u64>());
    fields.add("latest_fork_usec", 0);
    fields.add("total_forks", 0);
}

pub fn commands(call: &mut Call, fields: &mut Fields) {
    let server = &call.core.server;
    for row in table::every_row() {
        let calls = server.total(|it| &it.of(row).calls);
        let rejected = server.total(|it| &it.of(row).rejected);
        let failed = server.total(|it| &it.of(row).failed);
        if calls + rejected + failed > 0 {
            let usec = server.total(|it| &it.of(row).nanoseconds) / 1000;
            let each = usec as f64 / calls.max(1) as f64;
            fields.add(
                format_args!("cmdstat_{}", row.spec.name),
                format_args!(
                    "calls={calls},usec={usec},usec_per_call={each:.2},\
                     rejected_calls={rejected},failed_calls={failed}"
                ),
            );
        }
    }
}

pub fn errors(call: &mut Call, fields: &mut Fields) {
    let mut counts = BTreeMap::<String, u64>::new();
    for (code, count) in call.core.server.stats.iter().flat_map(|stats| stats.errors()) {
        *counts.entry(code).or_default() += count;
    }
    for (code, count) in counts {
        fields.add(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}
