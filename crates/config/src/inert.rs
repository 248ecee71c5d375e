//! The settings of Redis and Valkey that Darter knows of and does not act on.
//!
//! Most are inert, so that an existing file still starts the server. Those whose loss would weaken
//! security or durability are refused unless they have their default.

use crate::syntax::{Flag, INT, Invalid, LONG, Number, Size, Syntax, Text};
use crate::{Effect, Setting, Settings};

const ENCRYPTED_KEY: &str = "private keys must be stored unencrypted";
const CIPHERS: &str = "the cipher suites are fixed";

pub(crate) fn rows() -> impl Iterator<Item = Setting> {
    refused_rows().into_iter().chain(inert_rows())
}

impl Settings {
    /// Names the settings without effect that have been changed since `before`, other than to their default.
    pub fn inert_warning(&self, before: &Settings) -> Option<String> {
        if self.inert == before.inert {
            return None;
        }
        let is_news = |setting: &&Setting| {
            let value = setting.get(self);
            value != setting.get(before) && !value.eq_ignore_ascii_case(setting.default.as_bytes())
        };
        let inert = Setting::all().iter().filter(|setting| setting.effect == Effect::Inert);
        let names = Vec::from_iter(inert.filter(is_news).map(|it| it.name.as_str())).join(", ");
        (!names.is_empty()).then(|| format!("these settings have no effect in Darter: {names}"))
    }
}

fn refused_rows() -> Vec<Setting> {
    vec![
        refused("aof-timestamp-enabled", "no", "the append-only file has no timestamps"),
        refused("bind-source-addr", "", "the kernel picks the source of outgoing connections"),
        refused("cluster-enabled", "no", "there is no cluster mode").immutable(),
        refused("import-mode", "no", "expiry and eviction cannot be suspended"),
        refused("preload-file", "", "data is loaded from dir only").immutable(),
        refused("rdma-port", "0", "there is no RDMA transport"),
        refused("socket-mark-id", "0", "sockets are not marked").immutable(),
        refused("tls-auth-clients-user", "off", "a certificate does not log a user in"),
        refused("tls-ciphers", "", CIPHERS),
        refused("tls-ciphersuites", "", CIPHERS),
        refused("tls-client-key-file-pass", "", ENCRYPTED_KEY).sensitive(),
        refused("tls-expected-peer-name", "", "a peer's name cannot be pinned"),
        refused("tls-key-file-pass", "", ENCRYPTED_KEY).sensitive(),
        refused("unixsocketgroup", "", "the socket keeps the server's group").immutable(),
        refused("tls-session-caching", "yes", "sessions can always be resumed"),
    ]
}

fn inert_rows() -> Vec<Setting> {
    vec![
        count("active-defrag-cycle-max", "25"),
        count("active-defrag-cycle-min", "1"),
        count("active-defrag-cycle-us", "500"),
        size("active-defrag-ignore-bytes", "104857600"),
        count("active-defrag-max-scan-fields", "1000"),
        count("active-defrag-threshold-lower", "10"),
        count("active-defrag-threshold-upper", "100"),
        count("active-expire-effort", "1"),
        flag("activedefrag", "no"),
        flag("activerehashing", "yes"),
        flag("always-show-logo", "no").immutable(),
        flag("aof-disable-auto-gc", "no"),
        text("aof-rewrite-cpulist", "").immutable().alias("aof_rewrite_cpulist"),
        flag("aof-rewrite-incremental-fsync", "yes"),
        flag("aof-use-rdb-preamble", "yes"),
        count("array-slice-size", "4096"),
        count("array-sparse-kmax", "10"),
        count("array-sparse-kmin", "5"),
        text("availability-zone", ""),
        count("backup-sealed-ttl", "0"),
        text("backupdirname", "backupdir").immutable(),
        text("bgsave-cpulist", "").immutable().alias("bgsave_cpulist"),
        text("bio-cpulist", "").immutable().alias("bio_cpulist"),
        flag("cluster-allow-pubsubshard-when-down", "yes"),
        flag("cluster-allow-reads-when-down", "no"),
        flag("cluster-allow-replica-migration", "yes"),
        count("cluster-announce-bus-port", "0"),
        text("cluster-announce-client-ipv4", ""),
        text("cluster-announce-client-ipv6", ""),
        count("cluster-announce-client-port", "0"),
        count("cluster-announce-client-tls-port", "0"),
        text("cluster-announce-hostname", ""),
        text("cluster-announce-human-nodename", ""),
        text("cluster-announce-ip", ""),
        count("cluster-announce-port", "0"),
        count("cluster-announce-tls-port", "0"),
        count("cluster-blacklist-ttl", "60"),
        flag("cluster-bus-port-protected-mode", "no"),
        count("cluster-compatibility-sample-ratio", "0"),
        text("cluster-config-file", "nodes.conf").immutable(),
        text("cluster-config-save-behavior", "sync"),
        count("cluster-databases", "1").immutable(),
        size("cluster-link-sendbuf-limit", "0"),
        count("cluster-manual-failover-timeout", "5000"),
        count("cluster-migration-barrier", "1"),
        count("cluster-node-timeout", "15000"),
        count("cluster-port", "0").immutable(),
        text("cluster-preferred-endpoint-type", "ip"),
        flag("cluster-replica-no-failover", "no").alias("cluster-slave-no-failover"),
        count("cluster-replica-validity-factor", "10").alias("cluster-slave-validity-factor"),
        flag("cluster-require-full-coverage", "yes"),
        size("cluster-slot-migration-handoff-max-lag-bytes", "1048576"),
        count("cluster-slot-migration-log-max-len", "1000"),
        count("cluster-slot-migration-write-pause-timeout", "10000"),
        text("cluster-slot-stats-enabled", "no"),
        count("commandlog-large-reply-max-len", "128"),
        count("commandlog-large-request-max-len", "128"),
        integer("commandlog-reply-larger-than", "1048576"),
        integer("commandlog-request-larger-than", "1048576"),
        flag("crash-log-enabled", "yes"),
        flag("crash-memcheck-enabled", "yes"),
        flag("dual-channel-replication-enabled", "no"),
        flag("dynamic-hz", "yes"),
        text("enable-module-command", "no").immutable(),
        flag("extended-redis-compatibility", "no"),
        flag("gopher-enabled", "no"),
        count("hash-max-template-entries", "0"),
        count("hash-min-template-entries", "0"),
        count("hash-rdb-load-max-template-entries", "0"),
        count("hash-rdb-load-min-template-entries", "0"),
        count("hash-rdb-load-template-disassembly-threshold", "0"),
        text("hash-seed", "").immutable(),
        count("hz", "10"),
        text("ignore-warnings", ""),
        count("io-threads", "1").immutable(),
        flag("io-threads-do-reads", "no").immutable(),
        flag("jemalloc-bg-thread", "yes"),
        integer("key-load-delay", "0"),
        flag("key-memory-histograms", "no"),
        flag("lazyfree-lazy-eviction", "no"),
        flag("lazyfree-lazy-expire", "no"),
        flag("lazyfree-lazy-server-del", "no"),
        flag("lazyfree-lazy-user-del", "no"),
        flag("lazyfree-lazy-user-flush", "no"),
        count("list-max-ziplist-entries", "512"),
        count("list-max-ziplist-value", "64"),
        size("loading-process-events-interval-bytes", "2097152"),
        text("locale-collate", ""),
        count("lookahead", "16"),
        flag("lua-replicate-commands", "yes"),
        count("max-new-connections-per-cycle", "10"),
        count("max-new-tls-connections-per-cycle", "1"),
        count("maxmemory-eviction-tenacity", "10"),
        flag("mptcp", "no").immutable(),
        flag("no-appendfsync-on-rewrite", "no"),
        text("oom-score-adj", "no"),
        text("oom-score-adj-values", "0 200 800"),
        count("prefetch-batch-max-size", "16"),
        integer("rdb-key-save-delay", "0"),
        flag("rdb-save-incremental-fsync", "yes"),
        text("rdb-version-check", "strict"),
        text("rdma-bind", ""),
        integer("rdma-completion-vector", "-1").immutable(),
        count("rdma-rx-size", "1048576").immutable(),
        flag("repl-disable-tcp-nodelay", "no"),
        flag("repl-diskless-sync", "yes"),
        count("repl-diskless-sync-delay", "5"),
        count("repl-diskless-sync-max-replicas", "0"),
        flag("repl-mptcp", "no").immutable(),
        size("replica-full-sync-buffer-limit", "0"),
        flag("replica-lazy-flush", "no").alias("slave-lazy-flush"),
        text("sanitize-dump-payload", "no"),
        text("server-cpulist", "").immutable().alias("server_cpulist"),
        integer("slot-migration-max-failover-repl-bytes", "0"),
        count("slowlog-entry-max-argc", "32"),
        count("slowlog-entry-max-string-len", "128"),
        count("stream-idmp-duration", "100"),
        count("stream-idmp-maxsize", "100"),
        count("tls-auto-reload-interval", "0"),
        flag("tls-cluster", "no"),
        text("tls-dh-params-file", ""),
        flag("tls-prefer-server-ciphers", "no"),
        count("tls-session-cache-size", "20480"),
        count("tls-session-cache-timeout", "300"),
        flag("vset-force-single-threaded-execution", "no"),
    ]
}

fn refused(name: &'static str, default: &'static str, reason: &'static str) -> Setting {
    let set = move |_: &mut _, text: &[u8]| {
        let unchanged = text.eq_ignore_ascii_case(default.as_bytes());
        if unchanged { Ok(()) } else { Err(Invalid::Unsupported(reason)) }
    };
    Setting::new::<String, _>(
        name,
        default,
        &Text,
        Box::new(move |_| default.into()),
        Box::new(set),
    )
    .with_effect(Effect::Refused(reason))
}

/// The value is checked for its type and kept in its canonical spelling.
fn inert<T, S>(name: &'static str, default: &'static str, syntax: S) -> Setting
where
    S: Syntax<T> + Copy + Send + Sync + 'static,
{
    Setting::new(
        name,
        default,
        &syntax,
        Box::new(move |settings| settings.inert.get(name).cloned().unwrap_or(default.into())),
        Box::new(move |settings, text| {
            settings.inert.insert(name, syntax.show(&syntax.parse(text)?));
            Ok(())
        }),
    )
    .with_effect(Effect::Inert)
}

fn flag(name: &'static str, default: &'static str) -> Setting {
    inert(name, default, Flag)
}

fn count(name: &'static str, default: &'static str) -> Setting {
    inert::<i64, _>(name, default, Number(0, INT))
}

fn integer(name: &'static str, default: &'static str) -> Setting {
    inert::<i64, _>(name, default, Number(-LONG, LONG))
}

fn size(name: &'static str, default: &'static str) -> Setting {
    inert(name, default, Size(0, LONG))
}

fn text(name: &'static str, default: &'static str) -> Setting {
    let mut setting = inert::<Vec<u8>, _>(name, default, Text);
    setting.is_multi_word = true;
    setting
}
