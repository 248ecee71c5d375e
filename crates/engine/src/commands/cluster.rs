//! The commands of Redis Cluster, answered as a standalone Redis answers them. Their rows are here
//! so that clients can probe for a cluster and ACL rules can name them.

use darter_commands::ClientError;
use darter_commands::spec::Flag;

use super::container;
use crate::prelude::*;

const QUERY: &[Flag] = &[Loading, Stale];
const ADMIN_QUERY: &[Flag] = &[Admin, Loading, Stale];
const ADMIN_CHANGE: &[Flag] = &[Admin, Stale, NoAsyncLoading];
const VARIES: &[&str] = &["nondeterministic_output"];
const CONNECTION: &[Category] = &[Category::Connection];

pub const COMMANDS: &[Definition] = &[
    refused(Spec::new("asking", 1).flags(&[Fast]).acl(CONNECTION), "3.0.0"),
    refused(Spec::new("readonly", 1).flags(&[Loading, Stale, Fast]).acl(CONNECTION), "3.0.0"),
    refused(Spec::new("readwrite", 1).flags(&[Loading, Stale, Fast]).acl(CONNECTION), "3.0.0"),
    container("cluster", "3.0.0", "Stands in for Redis Cluster, which Darter is not part of."),
    refused(Spec::new("cluster|addslots", -3).flags(ADMIN_CHANGE), "3.0.0"),
    refused(Spec::new("cluster|addslotsrange", -4).flags(ADMIN_CHANGE), "7.0.0"),
    refused(Spec::new("cluster|bumpepoch", 2).flags(ADMIN_CHANGE).tips(VARIES), "3.0.0"),
    refused(Spec::new("cluster|count-failure-reports", 3).flags(ADMIN_QUERY).tips(VARIES), "3.0.0"),
    refused(Spec::new("cluster|countkeysinslot", 3).flags(&[Stale]), "3.0.0"),
    refused(Spec::new("cluster|delslots", -3).flags(ADMIN_CHANGE), "3.0.0"),
    refused(Spec::new("cluster|delslotsrange", -4).flags(ADMIN_CHANGE), "7.0.0"),
    refused(Spec::new("cluster|failover", -2).flags(ADMIN_CHANGE), "3.0.0"),
    refused(Spec::new("cluster|flushslots", 2).flags(ADMIN_CHANGE), "3.0.0"),
    refused(Spec::new("cluster|forget", 3).flags(ADMIN_CHANGE), "3.0.0"),
    refused(Spec::new("cluster|getkeysinslot", 4).flags(&[Stale]).tips(VARIES), "3.0.0"),
    refused(Spec::new("cluster|help", 2).flags(QUERY), "5.0.0"),
    refused(Spec::new("cluster|info", 2).flags(QUERY).tips(VARIES), "3.0.0"),
    refused(Spec::new("cluster|keyslot", 3).flags(QUERY), "3.0.0"),
    refused(Spec::new("cluster|links", 2).flags(QUERY).tips(VARIES), "7.0.0"),
    refused(Spec::new("cluster|meet", -4).flags(ADMIN_CHANGE), "3.0.0"),
    refused(Spec::new("cluster|migration", -4).flags(ADMIN_CHANGE), "8.4.0"),
    refused(Spec::new("cluster|myid", 2).flags(QUERY), "3.0.0"),
    refused(Spec::new("cluster|myshardid", 2).flags(QUERY).tips(VARIES), "7.2.0"),
    refused(Spec::new("cluster|nodes", 2).flags(QUERY).tips(VARIES), "3.0.0"),
    refused(Spec::new("cluster|replicas", 3).flags(ADMIN_QUERY).tips(VARIES), "5.0.0"),
    refused(Spec::new("cluster|replicate", 3).flags(ADMIN_CHANGE), "3.0.0"),
    refused(Spec::new("cluster|reset", -2).flags(&[Admin, NoScript, Stale]), "3.0.0"),
    refused(Spec::new("cluster|saveconfig", 2).flags(ADMIN_CHANGE), "3.0.0"),
    refused(Spec::new("cluster|set-config-epoch", 3).flags(ADMIN_CHANGE), "3.0.0"),
    refused(Spec::new("cluster|setslot", -4).flags(ADMIN_CHANGE), "3.0.0"),
    refused(Spec::new("cluster|shards", 2).flags(QUERY).tips(VARIES), "7.0.0"),
    refused(Spec::new("cluster|slaves", 3).flags(ADMIN_QUERY).tips(VARIES), "3.0.0"),
    refused(
        Spec::new("cluster|slot-stats", -4)
            .flags(QUERY)
            .tips(&["nondeterministic_output", "request_policy:all_shards"]),
        "8.2.0",
    ),
    refused(Spec::new("cluster|slots", 2).flags(QUERY).tips(VARIES), "3.0.0"),
    refused(Spec::new("cluster|syncslots", -3).flags(ADMIN_CHANGE).tips(VARIES), "8.4.0"),
];

#[derive(Debug, thiserror::Error)]
#[error("ERR This instance has cluster support disabled")]
struct Standalone;

impl ClientError for Standalone {}

const fn refused(spec: Spec, since: &'static str) -> Definition {
    let spec = spec.docs(since, "", "Is refused, as by a standalone Redis.");
    Definition::server(|_, _, _| Err(Standalone.into()), spec)
}
