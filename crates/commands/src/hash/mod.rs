//! The hash commands.

use crate::Family;

pub const FAMILY: Family = &[];
