//! The data commands, each written once over a view of the keyspace.
//!
//! A command is a [`Handler`] beside its [`Spec`]. It knows nothing of cores or connections.

#![forbid(unsafe_code)]

mod bitmap;
mod cursor;
mod draw;
mod error;
mod expiry;
mod generic;
mod geo;
pub mod glob;
mod hash;
mod hyperloglog;
pub mod keyspace;
mod list;
mod long_double;
mod multi_pop;
pub mod prelude;
mod scan;
mod set;
mod shard;
pub mod spec;
mod stream;
mod string;
mod zset;

use darter_resp::{Args, Reply};

pub use cursor::{Cursor, Keyword};
pub use darter_sequencer::{ShardId, ShardSet};
pub use error::{ClientError, Error, Result, echo};
pub use generic::database::{check_flush_mode, flush_spec};
pub use generic::dump::{rdb_compression, rdb_limits, restored_usage};
pub use generic::{encoding_of, lfu, usage_mode};
pub use keyspace::Keyspace;
pub use shard::shard_of;
pub use spec::Spec;

/// Runs one command. The arguments start after its name, and their count fits its arity.
/// On an error, whatever it had written of the reply is dropped.
pub type Handler = fn(&mut Keyspace, Args, &mut Reply) -> Result;

/// One row of the command table.
#[derive(Clone, Copy)]
pub struct Command {
    pub spec: Spec,
    pub action: Action,
}

#[derive(Clone, Copy)]
pub enum Action {
    Run(Handler),
    /// Stands for the rows named `this|subcommand`.
    Subcommands,
    /// Lists its sibling subcommands, from their rows.
    Help,
}

impl Spec {
    pub const fn runs(self, handler: Handler) -> Command {
        Command { spec: self, action: Action::Run(handler) }
    }

    pub const fn has_subcommands(self) -> Command {
        Command { spec: self, action: Action::Subcommands }
    }

    pub const fn shows_help(self) -> Command {
        Command { spec: self, action: Action::Help }
    }
}

/// The rows of each file of a family.
type Family = &'static [&'static [Command]];

/// Every data command, with the group that COMMAND DOCS files it under.
pub fn all() -> impl Iterator<Item = (&'static str, &'static Command)> {
    const GROUPS: [(&str, Family); 11] = [
        ("string", string::FAMILY),
        ("generic", generic::FAMILY),
        ("server", generic::SERVER_FAMILY),
        ("list", list::FAMILY),
        ("hash", hash::FAMILY),
        ("set", set::FAMILY),
        ("sorted-set", zset::FAMILY),
        ("stream", stream::FAMILY),
        ("bitmap", bitmap::FAMILY),
        ("hyperloglog", hyperloglog::FAMILY),
        ("geo", geo::FAMILY),
    ];
    GROUPS.into_iter().flat_map(|(group, family)| {
        family.iter().copied().flatten().map(move |command| (group, command))
    })
}
