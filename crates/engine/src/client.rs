//! Who is asking: the part of a connection that other cores may see.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use darter_commands::keyspace::{Overdue, Scene};
use darter_config::Enable;
use darter_resp::Protocol;
use darter_store::DbIndex;

use crate::{ConnectionId, ShardId};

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

    /// Whether a setting such as `enable-debug-command` lets a client at this end in.
    pub(crate) fn is_enabled_by(&self, setting: Enable) -> bool {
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

/// What the sockets know of a new connection.
#[derive(Clone, Debug, Default)]
pub struct Peer {
    pub remote: Endpoint,
    pub local: Endpoint,
    pub descriptor: i32,
}

#[derive(Debug)]
pub struct Client {
    pub id: u64,
    pub core: ShardId,
    pub connection: ConnectionId,
    pub peer: Peer,
    gone: AtomicBool,
}

impl Client {
    pub fn new(id: u64, core: ShardId, connection: ConnectionId, peer: Peer) -> Self {
        Client { id, core, connection, peer, gone: AtomicBool::new(false) }
    }

    /// Whether it has hung up or been dropped, and so must not be given anything.
    pub fn is_gone(&self) -> bool {
        self.gone.load(Ordering::Acquire)
    }

    pub fn mark_gone(&self) {
        self.gone.store(true, Ordering::Release);
    }
}

/// The state of a session that its commands depend on. A copy travels with them.
#[derive(Clone, Debug)]
pub struct Caller {
    pub client: Arc<Client>,
    pub db: DbIndex,
    pub protocol: Protocol,
    pub no_touch: bool,
}

impl Caller {
    pub fn new(client: Arc<Client>) -> Self {
        Caller { client, db: DbIndex::default(), protocol: Protocol::default(), no_touch: false }
    }

    /// The caller of a core's own errands.
    pub fn internal(core: ShardId) -> Self {
        Caller::new(Arc::new(Client::new(0, core, ConnectionId::NONE, Peer::default())))
    }

    #[inline]
    pub fn scene(&self, now: i64) -> Scene {
        Scene { db: self.db, now, overdue: Overdue::Delete, no_touch: self.no_touch }
    }
}
