//! The list commands.

use crate::Family;

pub const FAMILY: Family = &[];
