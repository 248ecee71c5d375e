//! The commands that work on keys of any type, and on whole databases.

pub mod database;
pub mod dump;
mod error;
mod expire;
mod key;
mod listing;
mod object;
mod sort;
mod sort_elements;
mod sort_options;
mod transfer;

pub use object::encoding_of;

use crate::Family;

pub const FAMILY: Family = &[
    key::COMMANDS,
    expire::COMMANDS,
    transfer::COMMANDS,
    listing::COMMANDS,
    object::COMMANDS,
    dump::COMMANDS,
    sort::COMMANDS,
];

/// Those that COMMAND DOCS files under "server".
pub const SERVER_FAMILY: Family = &[database::COMMANDS];
