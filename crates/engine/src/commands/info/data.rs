//! The sections of INFO about the data and its copies.

use std::collections::BTreeMap;

use darter_telemetry::{COUNTERS, Fields, Section};
use darter_write_log::Runner;

use crate::prelude::*;
use crate::replication;

pub fn persistence(call: &mut Call, fields: &mut Fields) {
    let status = call.core.server.persistence.update(|status| status.clone());
    status.describe(call.changes(), call.core.clock, fields);
    if status.wants_log {
        fields.add("aof_buffer_length", call.core.server.write_log.backlog());
    }
}

pub fn replication(call: &mut Call, fields: &mut Fields) {
    let core = &call.core;
    // A script cannot be postponed until the offset covers the writes before it.
    if call.in_script && core.role.has_stream {
        core.server.flush_log(Runner::Background);
    }
    replication::update(&core.server, |state| state.describe(&core.settings, core.clock, fields));
}

pub fn shards(call: &mut Call, fields: &mut Fields) {
    for (index, (shard, stats)) in
        call.summaries().iter().zip(&call.core.server.telemetry.cores).enumerate()
    {
        stats.keys.set(shard.keys as u64);
        stats.table_bytes.set(shard.memory.live() as u64);
        let mut parts = Vec::new();
        for counter in COUNTERS {
            let Some(name) = counter.name_in(Section::Shards) else { continue };
            parts.push(format!("{name}={}", (counter.of)(stats).recent()));
            if std::ptr::eq((counter.of)(stats), &stats.served) {
                parts.push(format!("ops_per_sec={:.0}", stats.rates(call.core.clock).served));
            }
        }
        fields.add(format_args!("shard{index}"), parts.join(","));
    }
}

pub fn keyspace(call: &mut Call, fields: &mut Fields) {
    #[derive(Default)]
    struct Totals {
        keys: usize,
        expires: usize,
        subexpiry: usize,
        time_left: u128,
    }

    let mut databases = BTreeMap::<_, Totals>::new();
    for part in call.summaries().iter().flat_map(|shard| &shard.databases) {
        let totals = databases.entry(part.db).or_default();
        totals.keys += part.keys;
        totals.expires += part.deadlines;
        totals.subexpiry += part.hashes_with_deadlines;
        let mean = part.mean_deadline.map_or(0, |it| it.0.saturating_sub(call.moment.now).max(0));
        totals.time_left += mean as u128 * part.deadlines as u128;
    }
    for (db, Totals { keys, expires, subexpiry, time_left }) in databases {
        let mean = time_left / expires.max(1) as u128;
        fields.add(
            format_args!("db{}", db.0),
            format_args!("keys={keys},expires={expires},avg_ttl={mean},subexpiry={subexpiry}"),
        );
    }
}
