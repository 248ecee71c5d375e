//! The commands that work on keys of any type, and on whole databases.

mod database;
mod error;
mod expire;
mod key;
mod listing;
mod object;
mod transfer;

use crate::Family;

pub const FAMILY: Family =
    &[key::COMMANDS, expire::COMMANDS, transfer::COMMANDS, listing::COMMANDS, object::COMMANDS];

/// Those that COMMAND DOCS files under "server".
pub const SERVER_FAMILY: Family = &[database::COMMANDS];
