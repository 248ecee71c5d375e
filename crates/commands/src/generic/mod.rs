//! The generic commands.

use crate::Family;

pub const FAMILY: Family = &[];
