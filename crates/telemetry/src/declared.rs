//! Every counter, declared once. INFO, `/metrics` and CONFIG RESETSTAT derive from the
//! declarations.
//!
//! A core writes its own counters, except that the counters about a shard are written by the core
//! that holds the shard.

use crate::counter::Counter;
use crate::stats::Stats;

/// The sections of INFO that have counters. `Shards` has a line for each core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Clients,
    Memory,
    Stats,
    Shards,
}

/// Whether a metric is the sum over all cores, or has a sample for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Server,
    Shard,
}

#[derive(Clone, Copy)]
pub struct Declaration {
    pub help: &'static str,
    pub of: fn(&Stats) -> &Counter,
    exposure: Exposure,
}

impl Declaration {
    pub fn name_in(&self, section: Section) -> Option<&'static str> {
        self.exposure.info.filter(|(own, _)| *own == section).map(|(_, name)| name)
    }

    pub fn metric_in(&self, scope: Scope) -> Option<&'static str> {
        self.exposure.metric.filter(|(own, _)| *own == scope).map(|(_, name)| name)
    }

    pub(crate) fn is_resettable(&self) -> bool {
        self.exposure.is_resettable
    }
}

#[derive(Clone, Copy)]
struct Exposure {
    is_resettable: bool,
    info: Option<(Section, &'static str)>,
    metric: Option<(Scope, &'static str)>,
}

/// A counter that runs from start-up, or from the last CONFIG RESETSTAT.
const TOTAL: Exposure = Exposure { is_resettable: true, info: None, metric: None };

/// A counter that CONFIG RESETSTAT leaves alone.
const GAUGE: Exposure = Exposure { is_resettable: false, ..TOTAL };

impl Exposure {
    const fn info(self, section: Section, name: &'static str) -> Self {
        Exposure { info: Some((section, name)), ..self }
    }

    const fn metric(self, scope: Scope, name: &'static str) -> Self {
        Exposure { metric: Some((scope, name)), ..self }
    }
}

macro_rules! counters {
    ($(#[doc = $help:literal] $name:ident = $exposure:expr;)*) => {
        #[derive(Debug, Default)]
        pub struct Counters {
            $(#[doc = $help] pub $name: Counter,)*
        }

        pub const COUNTERS: &[Declaration] = &[
            $(Declaration { help: $help.trim_ascii(), of: |stats| &stats.$name, exposure: $exposure },)*
        ];
    };
}

counters! {
    /// Connections accepted.
    connections = TOTAL
        .info(Section::Stats, "total_connections_received")
        .metric(Scope::Server, "connections_received_total");
    /// Connections turned away.
    rejected_connections = TOTAL
        .info(Section::Stats, "rejected_connections")
        .metric(Scope::Server, "connections_rejected_total");
    /// Bytes read from clients.
    input_bytes = TOTAL
        .info(Section::Stats, "total_net_input_bytes")
        .metric(Scope::Server, "net_input_bytes_total");
    /// Bytes written to clients.
    output_bytes = TOTAL
        .info(Section::Stats, "total_net_output_bytes")
        .metric(Scope::Server, "net_output_bytes_total");
    /// Full syncs that replicas have asked for.
    full_syncs = TOTAL
        .info(Section::Stats, "sync_full")
        .metric(Scope::Server, "full_syncs_total");
    /// Partial syncs that were granted.
    partial_syncs = TOTAL.info(Section::Stats, "sync_partial_ok");
    /// Partial syncs that were refused.
    refused_partial_syncs = TOTAL.info(Section::Stats, "sync_partial_err");
    /// Hash fields removed at their deadline.
    expired_fields = TOTAL.info(Section::Stats, "expired_subkeys");
    /// Keys removed at their deadline.
    expired_keys = TOTAL
        .info(Section::Stats, "expired_keys")
        .metric(Scope::Server, "expired_keys_total");
    /// Steps of expiry that ended with keys still due.
    expiry_overruns = TOTAL.info(Section::Stats, "expired_time_cap_reached_count");
    /// Blocks that compaction has moved.
    blocks_moved = TOTAL.info(Section::Stats, "active_defrag_hits");
    /// Blocks that compaction has passed and left.
    blocks_left = TOTAL.info(Section::Stats, "active_defrag_misses");
    /// Keys of which compaction has moved a block.
    keys_moved = TOTAL.info(Section::Stats, "active_defrag_key_hits");
    /// Keys of which it has moved none.
    keys_left = TOTAL.info(Section::Stats, "active_defrag_key_misses");
    /// Keys removed to stay within maxmemory.
    evicted_keys = TOTAL
        .info(Section::Stats, "evicted_keys")
        .metric(Scope::Server, "evicted_keys_total");
    /// Clients closed to stay within maxmemory-clients.
    evicted_clients = TOTAL.info(Section::Stats, "evicted_clients");
    /// Scripts removed from the cache to make room.
    evicted_scripts = TOTAL.info(Section::Stats, "evicted_scripts");
    /// Runs of scripts and functions that took every shard because their keys were not known.
    unconfined_scripts = TOTAL.info(Section::Stats, "unconfined_script_calls").metric(Scope::Server, "unconfined_script_calls_total");
    /// Lookups that found their key.
    hits = TOTAL
        .info(Section::Stats, "keyspace_hits")
        .metric(Scope::Server, "keyspace_hits_total");
    /// Lookups that did not find their key.
    misses = TOTAL
        .info(Section::Stats, "keyspace_misses")
        .metric(Scope::Server, "keyspace_misses_total");
    /// Error replies.
    error_replies = TOTAL.info(Section::Stats, "total_error_replies");
    /// Clients closed for too much input.
    input_limit_disconnections =
        TOTAL.info(Section::Stats, "client_query_buffer_limit_disconnections");
    /// Clients closed for too much output.
    output_limit_disconnections =
        TOTAL.info(Section::Stats, "client_output_buffer_limit_disconnections");
    /// Failed logins.
    denied_logins = TOTAL.info(Section::Stats, "acl_access_denied_auth");
    /// Requests denied for their command.
    denied_commands = TOTAL.info(Section::Stats, "acl_access_denied_cmd");
    /// Requests denied for a key.
    denied_keys = TOTAL.info(Section::Stats, "acl_access_denied_key");
    /// Requests denied for a channel.
    denied_channels = TOTAL.info(Section::Stats, "acl_access_denied_channel");
    /// Clients that wait in a blocking command.
    blocked_clients = GAUGE
        .info(Section::Clients, "blocked_clients")
        .metric(Scope::Server, "blocked_clients");
    /// Clients with a cache of their own.
    tracking_clients = GAUGE.info(Section::Clients, "tracking_clients");
    /// Clients with a subscription.
    pubsub_clients = GAUGE.info(Section::Clients, "pubsub_clients");
    /// Clients that watch a key.
    watching_clients = GAUGE.info(Section::Clients, "watching_clients");
    /// Blocked clients that have a timeout.
    timed_clients = GAUGE.info(Section::Clients, "clients_in_timeout_table");
    /// Shards that are being compacted.
    compacting = GAUGE.info(Section::Memory, "active_defrag_running");
    /// Values that the lazyfree thread has freed.
    lazyfreed = TOTAL.info(Section::Memory, "lazyfreed_objects");
    /// Keys in all databases.
    keys = GAUGE
        .info(Section::Shards, "keys")
        .metric(Scope::Shard, "shard_keys");
    /// The table, with its keys and short strings.
    table_bytes = GAUGE
        .info(Section::Shards, "table_bytes")
        .metric(Scope::Shard, "shard_table_bytes");
    /// Commands that needed the shard.
    served = TOTAL
        .info(Section::Shards, "commands")
        .metric(Scope::Shard, "shard_commands_total");
    /// Connections that the shard's core serves.
    clients = GAUGE
        .info(Section::Shards, "clients")
        .metric(Scope::Shard, "shard_clients");
    /// Rounds of requests that the core began.
    rounds = TOTAL
        .info(Section::Shards, "rounds")
        .metric(Scope::Shard, "shard_rounds_total");
    /// Messages that the core sent to others.
    messages = TOTAL
        .info(Section::Shards, "messages")
        .metric(Scope::Shard, "shard_messages_total");
    /// Shards that the core borrowed.
    loans = TOTAL
        .info(Section::Shards, "loans")
        .metric(Scope::Shard, "shard_loans_total");
    /// Changes to the data, as the `save` rules count them.
    writes = GAUGE;
    /// An estimate of the keys that have expired and that expiry has yet to reach.
    stale_keys = GAUGE;
    /// The bytes in connections' buffers.
    client_bytes = GAUGE;
    /// Connections that are replicas.
    replica_clients = GAUGE;
    /// The most bytes of input that wait in one connection.
    largest_input = GAUGE;
    /// The most bytes of output that wait in one connection.
    largest_output = GAUGE;
    /// The bytes that count against `maxmemory-clients`.
    client_backlog = GAUGE;
    /// The bytes that the Lua interpreter for scripts holds.
    lua_script_bytes = GAUGE;
    /// The bytes that the Lua interpreter for functions holds.
    lua_function_bytes = GAUGE;
}
