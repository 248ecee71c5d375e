//! The table of settings. A field's name, with dashes, is the setting's name.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use crate::choices::*;
use crate::compound::*;
use crate::events::{EventClasses, EventLetters};
use crate::row::{Row, settings};
use crate::syntax::*;

/// A setting, as CONFIG, the file and the manual see it.
pub type Setting = Row<Settings>;

/// Changes whenever CONFIG SET names a TLS setting, since naming the same file again reloads it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TlsRevision {
    pub(crate) count: u64,
    /// The TLS setting that was named last.
    pub setting: &'static str,
}

const PORT: Number = Number(0, 65535);
const COUNT: Number = Number(0, LONG);
const SMALL_COUNT: Number = Number(0, INT);
const SIZE: Size = Size(0, LONG);

settings! {
    "Threads" {
        /// Threads, each owning one shard. 0 is one per CPU that the cpuset and quota allow.
        threads: usize = "0", Number(0, 64), immutable;
        /// Ties each thread to one CPU. `auto` lets go where CPUs are rationed or contended.
        pin_cores: PinCores = "auto", Choice, immutable;
        /// The kernel interface for sockets. `auto` takes epoll where io_uring is unavailable.
        io_backend: IoBackend = "auto", Choice, immutable;
    }

    "Network" {
        /// Addresses to listen on. One that starts with `-` may be absent from the host.
        bind: Vec<BindAddress> = "* -::*", Compound, immutable;
        /// The TCP port. 0 turns it off.
        port: u16 = "6379", PORT, immutable;
        /// A Unix socket to listen on.
        unixsocket: Option<PathBuf> = "", Path, immutable;
        /// Permissions of the Unix socket. 0 leaves them to the umask.
        unixsocketperm: u32 = "0", Octal, immutable;
        /// A port whose connections begin with a PROXY protocol header. 0 turns it off.
        proxy_protocol_port: u16 = "0", PORT, immutable;
        /// The port of `/metrics`, `/healthz` and `/readyz`. 0 turns it off.
        http_port: u16 = "0", PORT, immutable;
        /// Connections that may wait to be accepted, per listener.
        tcp_backlog: usize = "511", SMALL_COUNT, immutable;
        /// Seconds of silence before TCP probes a client. 0 turns probes off.
        tcp_keepalive: u64 = "300", SMALL_COUNT;
        /// Seconds after which an idle client is dropped. 0 is never.
        timeout: u64 = "0", SMALL_COUNT;
    }

    "Process" {
        /// Detaches from the terminal at start-up.
        daemonize: bool = "no", Flag, immutable;
        /// The service manager to tell when the server is ready.
        supervised: Supervised = "no", Choice, immutable;
        /// A file that holds the process id while the server runs.
        pidfile: Option<PathBuf> = "", Path, immutable;
        /// Replaces the command line that `ps` shows, and so any password in it, with a title.
        set_proc_title: bool = "yes", Flag, immutable;
        /// That title. It may also have `{port}`, `{tls-port}`, `{unixsocket}` and `{config-file}`.
        proc_title_template: String = "{title} {listen-addr} {server-mode}", Text, lenient;
        /// The number of databases that SELECT chooses among.
        databases: usize = "16", Number(1, INT), immutable;
        /// Seconds that a shutdown waits for replicas to catch up.
        shutdown_timeout: u64 = "10", SMALL_COUNT;
        /// The SHUTDOWN options that SIGINT stands for.
        shutdown_on_sigint: ShutdownFlags = "default", Compound;
        /// The SHUTDOWN options that SIGTERM stands for.
        shutdown_on_sigterm: ShutdownFlags = "default", Compound;
    }

    "Log" {
        /// The least severe messages to log.
        loglevel: LogLevel = "notice", Choice;
        /// A file to log to, in place of standard output.
        logfile: Option<PathBuf> = "", Path, immutable;
        /// The layout of a line.
        log_format: LogFormat = "legacy", Choice, lenient;
        /// How a line gives its time.
        log_timestamp_format: LogTimestampFormat = "legacy", Choice, lenient;
        /// Keeps keys and arguments out of the log, but for what scripts and DEBUG LOG put there.
        hide_user_data_from_log: bool = "no", Flag;
        /// Sends each message to the system logger too.
        syslog_enabled: bool = "no", Flag, immutable;
        /// The program's name there.
        syslog_ident: String = "redis", Text, immutable, lenient;
        /// The facility there.
        syslog_facility: SyslogFacility = "local0", Choice, immutable, lenient;
    }

    "Security" {
        /// Serves only loopback and Unix clients while the default user has no password.
        protected_mode: bool = "yes", Flag;
        /// The password of the default user.
        requirepass: Vec<u8> = "", Text, sensitive;
        /// A file of ACL users, for start-up, ACL LOAD and ACL SAVE.
        aclfile: Option<PathBuf> = "", Path, immutable;
        /// Entries kept by ACL LOG.
        acllog_max_len: usize = "128", COUNT;
        /// The channels that a new user may use.
        acl_pubsub_default: AclPubsubDefault = "resetchannels", Choice;
        /// Who may change protected settings with CONFIG SET.
        enable_protected_configs: Enable = "no", Choice, immutable;
        /// Who may run DEBUG.
        enable_debug_command: Enable = "no", Choice, immutable;
    }

    "TLS" {
        /// The port for TLS connections. 0 turns it off.
        tls_port: u16 = "0", PORT, immutable;
        /// The server's certificate chain, in PEM.
        tls_cert_file: Option<PathBuf> = "", Path;
        /// The server's private key, in PEM.
        tls_key_file: Option<PathBuf> = "", Path;
        /// The certificate shown to other servers, if not the server's own.
        tls_client_cert_file: Option<PathBuf> = "", Path;
        /// The private key of `tls-client-cert-file`.
        tls_client_key_file: Option<PathBuf> = "", Path;
        /// The authorities trusted to sign the certificates of clients and primaries.
        tls_ca_cert_file: Option<PathBuf> = "", Path;
        /// A folder of further trusted authorities.
        tls_ca_cert_dir: Option<PathBuf> = "", Path;
        /// Whether clients must show a certificate.
        tls_auth_clients: TlsAuthClients = "yes", Choice;
        /// The TLS versions to allow. Empty allows both.
        tls_protocols: TlsProtocols = "", Compound;
        /// Connects to the primary over TLS.
        tls_replication: bool = "no", Flag;
    }

    "Memory" {
        /// The memory budget of the whole server. 0 is no limit.
        maxmemory: usize = "0", Size(0, ULONG);
        /// Which keys make room once the budget is spent.
        maxmemory_policy: MaxmemoryPolicy = "noeviction", Choice;
        /// Turns transparent huge pages off for the process. Large tables and values use them otherwise.
        disable_thp: bool = "no", Flag, immutable;
        /// Keys compared to choose one to evict.
        maxmemory_samples: usize = "5", Number(1, 64);
        /// How slowly a key's access counter climbs under the LFU policies.
        lfu_log_factor: u32 = "10", SMALL_COUNT;
        /// Idle minutes that take one off a key's access counter. 0 is never.
        lfu_decay_time: u32 = "1", SMALL_COUNT;
    }

    "Client limits" {
        /// Clients that may be connected at once.
        maxclients: usize = "10000", Number(1, u32::MAX as i128);
        /// The longest argument, and the longest string value.
        proto_max_bulk_len: usize = "536870912", Size(1 << 20, LONG);
        /// Input that one client may have waiting.
        client_query_buffer_limit: usize = "1073741824", Size(1 << 20, LONG);
        /// Output that one client of each class may have waiting. 0 is no limit.
        client_output_buffer_limit: OutputBufferLimits =
            "normal 0 0 0 slave 268435456 67108864 60 pubsub 33554432 8388608 60", Compound;
        /// Buffers of all clients together, beyond which the largest are dropped. 0 is no limit.
        maxmemory_clients: ClientMemoryLimit = "0", Compound;
        /// Keys remembered for client-side caching. 0 is no limit.
        tracking_table_max_keys: usize = "1000000", COUNT;
    }

    "Scripts" {
        /// Milliseconds that a script runs before other clients get BUSY. 0 is never.
        busy_reply_threshold: u64 = "5000", COUNT, alias("lua-time-limit");
        /// Memory that one Lua interpreter may use, from 1mb to 2gb.
        lua_memory_limit: usize = "1073741824", Size(1 << 20, 2 << 30);
        /// With `enforce`, a script may touch only the shards of its declared keys, as in Redis Cluster.
        script_confinement: ScriptConfinement = "prove", Choice;
    }

    "Snapshots" {
        /// The folder of the snapshot and the append-only files.
        dir: PathBuf = ".", Path, protected;
        /// The snapshot's name inside `dir`.
        dbfilename: String = "dump.rdb", FileName("dbfilename can't be a path, just a filename"), protected;
        /// Saves once so many seconds have passed with so many changes. Empty is never.
        save: Vec<SaveRule> = "3600 1 300 100 60 10000", Compound;
        /// Refuses writes while the last background save has failed.
        stop_writes_on_bgsave_error: bool = "yes", Flag;
        /// Compresses long strings in snapshots.
        rdbcompression: bool = "yes", Flag;
        /// Writes and verifies the snapshot's checksum.
        rdbchecksum: bool = "yes", Flag, immutable;
    }

    "Append-only file" {
        /// Logs every write to disk.
        appendonly: bool = "no", Flag;
        /// When the log is synced: each second, before each reply, or when the kernel likes.
        appendfsync: AppendFsync = "everysec", Choice;
        /// The stem of the names of the log's files.
        appendfilename: String = "appendonly.aof", FileName("appendfilename can't be a path, just a filename"), immutable;
        /// The log's folder inside `dir`.
        appenddirname: String = "appendonlydir", FileName("appenddirname can't be a path, just a dirname"), immutable;
        /// Growth since the last rewrite, in percent, that starts another. 0 is never.
        auto_aof_rewrite_percentage: usize = "100", SMALL_COUNT;
        /// The size below which the log is not rewritten unasked.
        auto_aof_rewrite_min_size: usize = "67108864", SIZE;
        /// Cuts off a torn last write at start-up, in place of refusing the log.
        aof_load_truncated: bool = "yes", Flag;
        /// Cuts off a damaged end of the log at start-up, if it has fewer bytes than this.
        aof_load_corrupt_tail_max_size: u64 = "0", COUNT;
        /// Whether a logged command that fails stops start-up, or makes a replica sync in full.
        propagation_error_behavior: PropagationErrorBehavior = "ignore", Choice, lenient;
    }

    "Replication" {
        /// The primary to follow from start-up. At run time, use REPLICAOF.
        replicaof: Option<Primary> = "", Compound, alias("slaveof"), immutable;
        /// The user that a replica logs in as.
        masteruser: Vec<u8> = "", Text, alias("primaryuser"), sensitive;
        /// The password that a replica logs in with.
        masterauth: Vec<u8> = "", Text, alias("primaryauth"), sensitive;
        /// Makes a replica refuse writes from its clients.
        replica_read_only: bool = "yes", Flag, alias("slave-read-only");
        /// Lets a replica answer reads while its link is down.
        replica_serve_stale_data: bool = "yes", Flag, alias("slave-serve-stale-data");
        /// Leaves eviction to the primary.
        replica_ignore_maxmemory: bool = "yes", Flag, alias("slave-ignore-maxmemory");
        /// Has a replica apply its primary's writes even while the append-only file cannot take them.
        replica_ignore_disk_write_errors: bool = "no", Flag;
        /// Sentinel promotes the replica with the lowest number, and never one with 0.
        replica_priority: usize = "100", SMALL_COUNT, alias("slave-priority");
        /// Lets Sentinel tell clients about this replica.
        replica_announced: bool = "yes", Flag;
        /// The address that a replica reports to its primary, if not the one it connects from.
        replica_announce_ip: String = "", Text, alias("slave-announce-ip");
        /// The port that a replica reports to its primary. 0 is the one it listens on.
        replica_announce_port: u16 = "0", PORT, alias("slave-announce-port");
        /// Recent writes kept so that a replica can resume without a full sync.
        repl_backlog_size: usize = "1048576", Size(1, LONG);
        /// Seconds without a replica after which the backlog is freed. 0 is never.
        repl_backlog_ttl: u64 = "3600", COUNT;
        /// Seconds between the pings that a primary sends its replicas.
        repl_ping_replica_period: u64 = "10", Number(1, INT), alias("repl-ping-slave-period");
        /// Seconds of silence after which either side drops the link.
        repl_timeout: u64 = "60", Number(1, INT);
        /// When a replica loads a full sync's snapshot without a file. Only `swapdb` keeps the old data meanwhile.
        repl_diskless_load: DisklessLoad = "disabled", Choice, lenient;
        /// Keeps no such file on a replica that has neither `save` rules nor `appendonly`.
        rdb_del_sync_files: bool = "no", Flag;
        /// Refuses writes with fewer healthy replicas than this.
        min_replicas_to_write: usize = "0", SMALL_COUNT, alias("min-slaves-to-write");
        /// Seconds since its last acknowledgement for which a replica counts as healthy.
        min_replicas_max_lag: u64 = "10", SMALL_COUNT, alias("min-slaves-max-lag");
    }

    "Watching" {
        /// The keyspace events to publish.
        notify_keyspace_events: EventClasses = "", EventLetters;
        /// Microseconds from which a command enters SLOWLOG. -1 is never.
        slowlog_log_slower_than: i64 = "10000", Number(-1, LONG), alias("commandlog-execution-slower-than");
        /// Entries kept by SLOWLOG.
        slowlog_max_len: usize = "128", COUNT, alias("commandlog-slow-execution-max-len");
        /// Milliseconds from which an event is recorded for LATENCY. 0 is never.
        latency_monitor_threshold: u64 = "0", COUNT;
        /// Keeps a latency histogram for each command.
        latency_tracking: bool = "yes", Flag;
        /// The percentiles shown by INFO latencystats.
        latency_tracking_info_percentiles: Vec<f64> = "50 99 99.9", Compound;
    }

    "Encodings" {
        /// The most fields in a packed hash.
        hash_max_listpack_entries: usize = "512", COUNT, alias("hash-max-ziplist-entries");
        /// The longest field or value in a packed hash.
        hash_max_listpack_value: usize = "64", SIZE, alias("hash-max-ziplist-value");
        /// Elements in one packed run of a list; -1 to -5 stand for 4 KB to 64 KB.
        list_max_listpack_size: i64 = "-2", Number(-INT - 1, INT), alias("list-max-ziplist-size");
        /// The runs at each end of a list that are not compressed; 0 compresses none.
        list_compress_depth: usize = "0", Number(0, INT);
        /// The most members in a packed set of integers.
        set_max_intset_entries: usize = "512", COUNT;
        /// The most members in any other packed set.
        set_max_listpack_entries: usize = "128", COUNT;
        /// The longest member in a packed set.
        set_max_listpack_value: usize = "64", COUNT;
        /// The most members in a packed sorted set.
        zset_max_listpack_entries: usize = "128", COUNT, alias("zset-max-ziplist-entries");
        /// The longest member in a packed sorted set.
        zset_max_listpack_value: usize = "64", SIZE, alias("zset-max-ziplist-value");
        /// The size at which a sparse HyperLogLog turns dense.
        hll_sparse_max_bytes: usize = "3000", SIZE;
        /// The size of one node of a stream. 0 is no limit.
        stream_node_max_bytes: usize = "4096", SIZE;
        /// The most entries in one node of a stream. 0 is no limit.
        stream_node_max_entries: usize = "100", COUNT;
    }
}
