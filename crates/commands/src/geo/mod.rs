//! The geo commands.

use crate::Family;

pub const FAMILY: Family = &[];
