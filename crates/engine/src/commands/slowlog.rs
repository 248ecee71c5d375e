//! SLOWLOG.

use darter_commands::ClientError;
use darter_commands::spec::Flag;

use super::{TO_ALL_NODES, container, help};
use crate::prelude::*;

const FLAGS: &[Flag] = &[Admin, Loading, Stale];

pub const COMMANDS: &[Definition] = &[
    container("slowlog", "2.2.12", "Shows the commands that took too long."),
    Definition::server(
        get,
        Spec::new("slowlog|get", -2)
            .flags(FLAGS)
            .tips(&["request_policy:all_nodes", "nondeterministic_output"])
            .docs(
                "2.2.12",
                "[count]",
                "Lists the latest entries: ten unless told, and all for -1.",
            ),
    ),
    Definition::server(
        len,
        Spec::new("slowlog|len", 2)
            .flags(FLAGS)
            .tips(&[
                "request_policy:all_nodes",
                "response_policy:agg_sum",
                "nondeterministic_output",
            ])
            .docs("2.2.12", "", "Counts the entries."),
    ),
    Definition::server(
        reset,
        Spec::new("slowlog|reset", 2).flags(FLAGS).tips(TO_ALL_NODES).docs(
            "2.2.12",
            "",
            "Forgets the entries.",
        ),
    ),
    help("slowlog|help", "6.2.0"),
];

#[derive(Debug, thiserror::Error)]
#[error("ERR count should be greater than or equal to -1")]
struct BadCount;

impl ClientError for BadCount {}

fn get(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let count = match args.len() {
        0 => 10,
        1 if args.accept("-1") => usize::MAX,
        1 => args.at_least(0, BadCount)?,
        _ => return Err(Error::SubcommandSyntax),
    };
    call.core.server.telemetry.slow_log.write(count, reply);
    Ok(())
}

fn len(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.count(call.core.server.telemetry.slow_log.entry_count());
    Ok(())
}

fn reset(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    call.core.server.telemetry.slow_log.clear();
    reply.ok();
    Ok(())
}
