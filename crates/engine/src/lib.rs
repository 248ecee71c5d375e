//! Connections, routing and the one order, with no I/O.
//!
//! A [`Server`] is what the cores share, and an [`Engine`] is one core. Bytes go in and out through
//! [`Connections`]; time and everything else comes from a [`Platform`]. docs/architecture.md has
//! the path of a request.

#![forbid(unsafe_code)]

mod acl;
mod admin;
mod admission;
mod blocking;
mod call;
mod changes;
mod client;
mod connection;
mod core;
mod engine;
mod errand;
mod error;
mod followers;
mod lane;
mod mail;
mod memory;
mod metrics;
mod monitor;
mod names;
mod offer;
mod order;
mod pace;
pub mod persistence;
mod platform;
mod prelude;
mod published;
mod pubsub;
mod push;
pub mod replication;
mod round;
mod scripting;
mod server;
mod session;
mod shard;
pub mod sim;
mod stats;
mod table;
mod timing;
mod tracking;
mod upkeep;
mod watch;
pub mod write_log;

pub use admin::Veto;
pub use client::{Endpoint, Peer};
pub use connection::{ConnectionId, Connections, Output, Token};
pub use darter_commands::ShardId;
pub use engine::{Engine, Next};
pub use metrics::{CommandMetrics, Metrics, ShardMetrics};
pub use platform::{Link, Platform, Process, Sockets};
pub use server::{Server, StartError};

/// The Redis release whose commands Darter has, and the version that INFO and HELLO report.
pub const REDIS_VERSION: &str = "8.4.0";
