//! Scripts and functions.

use crate::table::Family;

pub const FAMILY: Family = &[];
