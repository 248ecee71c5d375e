//! The zset commands.

use crate::Family;

pub const FAMILY: Family = &[];
