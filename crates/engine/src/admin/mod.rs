//! The commands that inspect and manage the server.

mod about;
mod cluster;
pub mod command;
mod config;
mod debug;
pub mod info;
mod shutdown;

pub use self::config::Veto;
pub use self::shutdown::Shutdown;
use crate::prelude::*;
use crate::table::{Action, Family};

pub const FAMILY: Family = &[
    ("server", command::COMMANDS),
    ("server", config::COMMANDS),
    ("server", debug::COMMANDS),
    ("server", info::COMMANDS),
    ("server", shutdown::COMMANDS),
    ("server", about::COMMANDS),
    ("cluster", cluster::COMMANDS),
];

/// The tips of a command that a cluster client is to send to every node.
pub const TO_ALL_NODES: &[&str] = &["request_policy:all_nodes", "response_policy:all_succeeded"];

/// A command for administrators, which works whatever state the data is in.
pub const fn administrative(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity).flags(&[Admin, NoScript, Loading, Stale])
}

/// A command that only stands for its subcommands.
pub const fn container(
    name: &'static str,
    since: &'static str,
    summary: &'static str,
) -> Definition {
    Definition::new(Action::Subcommands, Spec::new(name, -2).docs(since, "", summary))
}

pub const fn help(name: &'static str, since: &'static str) -> Definition {
    let spec = Spec::new(name, 2).flags(&[Loading, Stale]);
    Definition::new(Action::Help, spec.docs(since, "", "Lists the subcommands."))
}
