//! The sections of INFO about the data and its copies.

use darter_store::{DbIndex, Store};

use super::Fields;
use crate::ShardMetrics;
use crate::prelude::*;

fn stores<'a>(call: &'a Call) -> impl Iterator<Item = &'a Store> + Clone {
    call.held.stores.iter().filter_map(Option::as_deref)
}

pub fn shards(call: &mut Call, fields: &mut Fields) {
    let server = &call.core.server;
    for (index, (store, shard)) in stores(call).zip(server.shard_metrics()).enumerate() {
        let ShardMetrics { commands, clients, rounds, messages, loans, .. } = shard;
        let (keys, bytes) = (store.key_count(), store.memory().live());
        let [.., pace] = server.stats[index].rates(call.core.clock);
        fields.add(
            format_args!("shard{index}"),
            format_args!(
                "keys={keys},table_bytes={bytes},commands={commands},ops_per_sec={pace:.0},\
                 clients={clients},rounds={rounds},messages={messages},loans={loans}"
            ),
        );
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
