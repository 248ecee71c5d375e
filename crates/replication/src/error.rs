//! The errors of replication that a client can get.

use darter_commands::ClientError;

#[derive(Debug, thiserror::Error)]
pub enum ReplicationError {
    #[error("READONLY You can't write against a read only replica.")]
    ReadOnly,
    #[error("NOREPLICAS Not enough good replicas to write.")]
    TooFewReplicas,
    #[error("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.")]
    Stale,
    #[error("ERR Can not execute the command on a stale replica")]
    StaleInScript,
    #[error(
        "UNBLOCKED force unblock from blocking operation, instance state changed (master -> \
         replica?)"
    )]
    Demoted,

    #[error("ERR Unrecognized REPLCONF option: {0}")]
    UnknownOption(String),
    #[error("ERR Unsupported rdb-filter-only option: {0}")]
    UnknownFilter(String),
    #[error("ERR REPLCONF ip-address provided by replica instance is too long: {0} bytes")]
    LongAddress(usize),
    #[error("NOMASTERLINK Can't SYNC while failing over")]
    SyncInFailover,
    #[error("NOMASTERLINK Can't SYNC while not connected with my master")]
    SyncWithoutLink,
    #[error("ERR SYNC and PSYNC are invalid with pending output")]
    PendingOutput,
    #[error("ERR PSYNC FAILOVER can't be sent to a master.")]
    AlreadyPrimary,
    #[error("ERR PSYNC FAILOVER replid must match my replid.")]
    ForeignHistory,

    #[error("ERR Invalid master port")]
    InvalidPort,
    #[error("ERR Invalid master host")]
    InvalidHost,
    #[error("ERR REPLICAOF not allowed while failing over.")]
    RoleInFailover,
    #[error("ERR Command is not valid when client is a replica.")]
    FromReplica,

    #[error("ERR No failover in progress.")]
    NoFailover,
    #[error("ERR FAILOVER already in progress.")]
    SecondFailover,
    #[error("ERR FAILOVER timeout must be greater than 0")]
    FailoverTimeout,
    #[error("ERR FAILOVER is not valid when server is a replica.")]
    FailoverOfReplica,
    #[error("ERR FAILOVER requires connected replicas.")]
    NoReplicas,
    #[error("ERR FAILOVER with force option requires both a timeout and target HOST and IP.")]
    ForceWithoutTarget,
    #[error("ERR FAILOVER target HOST and PORT is not a replica.")]
    UnknownTarget,
    #[error("ERR FAILOVER target replica is not online.")]
    OfflineTarget,

    #[error(
        "ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if \
         a replica is configured to be writable (which is not the default) writes to replicas are \
         just local and are not propagated."
    )]
    WaitOnReplica,
    #[error(
        "ERR WAITAOF cannot be used with replica instances. Please also note that writes to \
         replicas are just local and are not propagated."
    )]
    WaitAofOnReplica,
    #[error("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.")]
    NoAppendOnlyFile,
}

impl ClientError for ReplicationError {}
