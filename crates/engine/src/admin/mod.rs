//! The commands that inspect and manage the server.

mod shutdown;

use crate::table::Family;

pub const FAMILY: Family = &[("server", shutdown::COMMANDS)];
