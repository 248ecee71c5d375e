//! The stream commands.

use crate::Family;

pub const FAMILY: Family = &[];
