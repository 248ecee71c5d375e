//! The set commands.

use crate::Family;

pub const FAMILY: Family = &[];
