//! INFO: one function for each section.

mod activity;
mod data;
mod process;

use darter_telemetry::Fields;

use crate::execution::{Core, Session};
use crate::prelude::*;

pub const COMMANDS: &[Definition] = &[Definition::server(
    info,
    Spec::new("info", -1)
        .flags(&[Loading, Stale, AwaitsLog, Surveys])
        .acl(&[Category::Dangerous])
        .reach(Reach::Everything)
        .tips(&["nondeterministic_output", "request_policy:all_shards", "response_policy:special"])
        .docs("1.0.0", "[section [section ...]]", "Reports the server's state and statistics."),
)
.scope(shards)];

/// Writes the fields of one section.
type Describe = fn(&mut Call, &mut Fields);

#[derive(Clone, Copy, PartialEq)]
enum Shown {
    ByDefault,
    OnRequest,
}

/// The sections that say nothing of the shards. Sentinel and health checks ask for these.
const WITHOUT_SHARDS: [&str; 5] = ["server", "replication", "persistence", "cpu", "cluster"];

const SECTIONS: &[(&str, Shown, Describe)] = &[
    ("Server", Shown::ByDefault, process::server),
    ("Clients", Shown::ByDefault, activity::clients),
    ("Memory", Shown::ByDefault, super::memory::describe),
    ("Persistence", Shown::ByDefault, data::persistence),
    ("Stats", Shown::ByDefault, activity::stats),
    ("Replication", Shown::ByDefault, data::replication),
    ("CPU", Shown::ByDefault, process::cpu),
    ("Modules", Shown::ByDefault, |_, _| {}),
    ("Commandstats", Shown::OnRequest, activity::commands),
    ("Errorstats", Shown::ByDefault, activity::errors),
    ("Scriptstats", Shown::ByDefault, |call, to| {
        call.core.server.scripting.unconfined.describe(to)
    }),
    ("Latencystats", Shown::OnRequest, activity::latencies),
    ("Cluster", Shown::ByDefault, |_, fields| fields.add("cluster_enabled", 0)),
    ("Shards", Shown::ByDefault, data::shards),
    ("Keyspace", Shown::ByDefault, data::keyspace),
];

fn shards(core: &Core, _: &Session, request: Args) -> ShardSet {
    let is_free =
        |name: &[u8]| WITHOUT_SHARDS.iter().any(|it| name.eq_ignore_ascii_case(it.as_bytes()));
    if request.len() > 1 && request.after(1).all(is_free) {
        ShardSet::NONE
    } else {
        core.server.all_shards()
    }
}

fn info(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    call.core.publish_tally();
    let asks_for = |name: &str| args.into_iter().any(|it| it.eq_ignore_ascii_case(name.as_bytes()));
    let wants_all = asks_for("all") || asks_for("everything");
    let wants_defaults = args.is_empty() || asks_for("default");
    let mut fields = Fields::default();
    for (title, shown, section) in SECTIONS {
        if wants_all || (wants_defaults && *shown == Shown::ByDefault) || asks_for(title) {
            fields.begin_section(title);
            section(call, &mut fields);
        }
    }
    reply.verbatim(b"txt", fields.text());
    Ok(())
}
