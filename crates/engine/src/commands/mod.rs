//! The server's own commands, as thin handlers over the mechanisms.

mod about;
mod acl;
mod client;
mod cluster;
mod command;
mod config;
mod connection;
mod debug;
mod handshake;
mod info;
mod latency;
mod memory;
mod monitor;
mod pubsub;
mod shutdown;
mod slowlog;
mod transaction;

pub use self::command::syntax::{Argument, arguments};
pub use self::shutdown::shut_down;
use crate::execution::{Action, Family};
use crate::prelude::*;

pub const FAMILY: Family = &[
    ("server", about::COMMANDS),
    ("server", acl::COMMANDS),
    ("server", command::COMMANDS),
    ("server", config::COMMANDS),
    ("server", debug::COMMANDS),
    ("server", info::COMMANDS),
    ("server", latency::COMMANDS),
    ("server", memory::COMMANDS),
    ("server", monitor::COMMANDS),
    ("server", shutdown::COMMANDS),
    ("server", slowlog::COMMANDS),
    ("cluster", cluster::COMMANDS),
    ("connection", connection::COMMANDS),
    ("connection", handshake::COMMANDS),
    ("connection", client::own::COMMANDS),
    ("connection", client::others::COMMANDS),
    ("connection", client::pause::COMMANDS),
    ("connection", client::tracking::COMMANDS),
    ("pubsub", pubsub::subscribe::COMMANDS),
    ("pubsub", pubsub::publish::COMMANDS),
    ("pubsub", pubsub::inspect::COMMANDS),
    ("transactions", transaction::COMMANDS),
];

/// The tips of a command that a cluster client is to send to every node.
const TO_ALL_NODES: &[&str] = &["request_policy:all_nodes", "response_policy:all_succeeded"];

/// A command for administrators, which works whatever state the data is in.
const fn administrative(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity).flags(&[Admin, NoScript, Loading, Stale])
}

/// A command that only stands for its subcommands.
const fn container(name: &'static str, since: &'static str, summary: &'static str) -> Definition {
    Definition::new(Action::Subcommands, Spec::new(name, -2).docs(since, "", summary))
}

const fn help(name: &'static str, since: &'static str) -> Definition {
    let spec = Spec::new(name, 2).flags(&[Loading, Stale]);
    Definition::new(Action::Help, spec.docs(since, "", "Lists the subcommands."))
}
