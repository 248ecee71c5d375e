//! The sections of INFO about the data and its copies.

use darter_store::{DbIndex, Store};
use darter_telemetry::{COUNTERS, Fields, Section};
use darter_write_log::Runner;

use crate::prelude::*;
use crate::replication;

fn stores<'a>(call: &'a Call) -> impl Iterator<Item = &'a Store> + Clone {
    call.held.stores.iter().filter_map(Option::as_deref)
}

pub fn persistence(call: &mut Call, fields: &mut Fields) {
    let status = call.core.server.persistence.update(|status| status.clone());
    status.describe(call.changes(), call.core.clock, fields);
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
    for (index, (store, stats)) in stores(call).zip(&call.core.server.telemetry.cores).enumerate() {
        stats.keys.set(store.key_count() as u64);
        stats.table_bytes.set(store.memory().live() as u64);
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
    for db in Store::databases_in_use(stores(call)) {
        let total = |count: fn(&Store, DbIndex) -> usize| -> usize {
            stores(call).map(|store| count(store, db)).sum()
        };
        let keys = total(Store::len);
        let (expires, subexpiry) = (total(Store::deadlines), total(Store::hashes_with_deadlines));
        let time_left = |store: &Store| {
            let mean = store.mean_deadline(db)?.0.saturating_sub(call.moment.now).max(0);
            Some(mean as u128 * store.deadlines(db) as u128)
        };
        let mean = stores(call).filter_map(time_left).sum::<u128>() / expires.max(1) as u128;
        fields.add(
            format_args!("db{}", db.0),
            format_args!("keys={keys},expires={expires},avg_ttl={mean},subexpiry={subexpiry}"),
        );
    }
}
