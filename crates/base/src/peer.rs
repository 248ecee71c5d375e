//! The two ends of a socket.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;

use darter_config::Enable;

/// One end of a socket.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Endpoint {
    Tcp(SocketAddr),
    Unix(PathBuf),
    /// The server itself is the client.
    #[default]
    Internal,
}

impl Endpoint {
    pub fn is_local(&self) -> bool {
        !matches!(self, Endpoint::Tcp(address) if !address.ip().to_canonical().is_loopback())
    }

    /// Whether a setting such as `enable-debug-command` allows a client at this address.
    pub fn is_enabled_by(&self, setting: Enable) -> bool {
        setting == Enable::Yes || (setting == Enable::Local && self.is_local())
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Endpoint::Tcp(address) => address.fmt(f),
            Endpoint::Unix(path) => write!(f, "{}:0", path.display()),
            Endpoint::Internal => Ok(()),
        }
    }
}

/// The addresses and the descriptor of a connection's socket.
#[derive(Clone, Debug, Default)]
pub struct Peer {
    pub remote: Endpoint,
    pub local: Endpoint,
    pub descriptor: i32,
}
