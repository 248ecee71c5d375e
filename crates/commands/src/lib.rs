//! The data commands, each written once over a view of the keyspace.
//!
//! A command is a [`Handler`] beside its [`Spec`]. It knows nothing of cores or connections.

mod bitmap;
mod cursor;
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
mod sample;
mod scan;
mod set;
mod shard;
pub mod spec;
mod stream;
mod string;
mod vector;
mod zset;

pub use cursor::{Cursor, Keyword};
pub use darter_sequencer::{ShardId, ShardSet};
pub use error::{ClientError, Error, Result, echo};
pub use generic::database::{check_flush_mode, flush_spec};
pub use generic::dump::{rdb_compression, rdb_limits};
pub use generic::encoding_of;
pub use keyspace::Keyspace;
pub use keyspace::{restored_usage, saved_usage, usage_mode};
pub use shard::{hash_tag, key_hash, shard_of};
pub use spec::{Action, Command, Handler, Spec};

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
