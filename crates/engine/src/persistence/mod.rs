//! Saving, loading and replay, as tasks and commands. See docs/persistence.md.

mod apply;
mod commands;
mod flush;
mod load;
mod migrate;
mod replay;
mod shares;
mod snapshot;

pub use self::apply::apply;
pub(crate) use self::apply::{Origin, Outcome, Terms, apply_from};
pub(crate) use self::commands::{reconfigure, reload};
pub(crate) use self::load::install_now;
pub use self::load::{finish_loading, install, naming_after};
pub use self::replay::{Commands, Replay, ReplayError};
pub(crate) use self::snapshot::{begin_waiting_snapshot, is_snapshot_under_way, save_now};
pub use self::snapshot::{naming_aux_fields, request_snapshot};
use crate::execution::Family;
pub use crate::execution::Naming;

pub(crate) const FAMILY: Family =
    &[("server", commands::COMMANDS), ("server", flush::COMMANDS), ("generic", migrate::COMMANDS)];
