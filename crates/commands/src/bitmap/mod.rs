//! The bitmap commands.

use crate::Family;

pub const FAMILY: Family = &[];
