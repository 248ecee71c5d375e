//! The hyperloglog commands.

use crate::Family;

pub const FAMILY: Family = &[];
