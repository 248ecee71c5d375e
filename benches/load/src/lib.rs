//! The clients of some common applications, with no I/O, for the load generator and the projection.

#![forbid(unsafe_code)]

pub mod client;
pub mod mix;
