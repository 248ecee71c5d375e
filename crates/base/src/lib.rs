//! What the engine's mechanisms have in common, so that none of them has to know another.

#![forbid(unsafe_code)]

mod caller;
mod client;
mod client_list;
mod directory;
mod login;
mod peer;
mod platform;
mod pool;
mod profile;
mod published;
mod tracking;

pub use self::caller::Caller;
pub use self::client::{Client, ConnectionId};
pub use self::directory::Directory;
pub use self::login::Login;
pub use self::peer::{Endpoint, Peer};
pub use self::platform::{Device, Exchange, ExchangeError, Platform, Process, Veto, random_hex};
pub use self::pool::{Buffer, Pool, recycle};
pub use self::profile::{Activity, Blocked, ClientKind, Profile};
pub use self::published::{Cached, Published};
pub use self::tracking::{Tracking, TrackingMode};

/// The Redis release whose commands Darter has, and the version that INFO and HELLO report.
pub const REDIS_VERSION: &str = "8.4.0";
