//! Joins the mechanisms into a server, with no I/O.
//!
//! A [`Server`] is what the cores share, and an [`Engine`] is one core. Bytes go in and out through
//! [`Connections`]; time and everything else comes from a [`Platform`](darter_base::Platform).
//! docs/architecture.md has the layers and the path of a request.

#![forbid(unsafe_code)]

mod commands;
mod execution;
mod metrics;
pub mod persistence;
mod prelude;
pub mod replication;
mod round;
mod script_state;
mod scripting;
mod table;
mod turn;

pub use self::commands::{Argument, arguments, shut_down};
pub use self::execution::{Connections, Server, StartError};
pub use self::metrics::{CommandMetrics, Metrics};
pub use self::round::Sockets;
pub use self::table::{new_server, runnable_commands};
pub use self::turn::{Engine, Mail, Next};
