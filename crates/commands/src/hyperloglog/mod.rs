//! HyperLogLogs: strings that estimate how many different elements have been added to them.
//!
//! The bytes, the hash and the estimator are those of Redis, so either server reads the values of
//! the other.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod count;
mod debug;
mod dense;
mod error;
mod register;
mod sketch;
mod sparse;

use crate::Family;

pub const FAMILY: Family = &[count::COMMANDS, debug::COMMANDS];
