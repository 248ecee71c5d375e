//! HyperLogLogs: strings that estimate how many different elements they have been shown.
//!
//! The bytes, the hash and the estimator are those of Redis, so values travel between the two.

mod count;
mod debug;
mod dense;
mod error;
mod register;
mod sketch;
mod sparse;

use crate::Family;

pub const FAMILY: Family = &[count::COMMANDS, debug::COMMANDS];
