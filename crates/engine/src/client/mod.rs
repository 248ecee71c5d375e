//! Who is asking: the part of a connection that other cores may see, and the CLIENT command.

mod directory;
mod error;
mod others;
mod own;
mod pause;
mod profile;

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use arc_swap::ArcSwapOption;
use darter_commands::spec::{Category, Flag, Spec};
use darter_config::Enable;
use darter_resp::Protocol;
use darter_store::DbIndex;

pub use directory::Directory;
pub use own::{on_or_off, valid_name};
pub use pause::Pause;
pub use profile::{Activity, ClientKind, Profile};

use crate::acl::Login;
use crate::table::Family;
use crate::tracking::{self, Tracking};
use crate::{ConnectionId, ShardId};

pub const FAMILY: Family = &[
    ("connection", own::COMMANDS),
    ("connection", others::COMMANDS),
    ("connection", pause::COMMANDS),
    ("connection", tracking::COMMANDS),
];

/// The row of a CLIENT subcommand.
pub const fn subcommand(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity)
        .flags(&[Flag::NoScript, Flag::Loading, Flag::Stale])
        .acl(&[Category::Connection])
}

const fn admin_subcommand(name: &'static str, arity: i32) -> Spec {
    subcommand(name, arity).flags(&[Flag::Admin, Flag::NoScript, Flag::Loading, Flag::Stale])
}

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
    /// In milliseconds since the Unix epoch.
    pub connected_at: i64,
    pub activity: Activity,
    profile: Mutex<Profile>,
    tracking: ArcSwapOption<Tracking>,
    gone: AtomicBool,
}

impl Client {
    pub fn new(id: u64, core: ShardId, connection: ConnectionId, peer: Peer, now: i64) -> Self {
        let (activity, profile, tracking, gone): (Activity, _, _, _) = Default::default();
        activity.touch(now);
        Client { id, core, connection, peer, connected_at: now, activity, profile, tracking, gone }
    }

    /// Who it is before it logs in.
    fn first_login(&self) -> Login {
        if self.peer.remote == Endpoint::Internal { Login::EXEMPT } else { Login::DEFAULT }
    }

    pub fn profile(&self) -> MutexGuard<'_, Profile> {
        self.profile.lock().expect("a panic aborts")
    }

    pub fn tracking(&self) -> Option<Arc<Tracking>> {
        self.tracking.load_full()
    }

    pub fn set_tracking(&self, tracking: Option<Tracking>) {
        self.tracking.store(tracking.map(Arc::new));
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
    pub login: Login,
    pub db: DbIndex,
    pub protocol: Protocol,
    pub no_touch: bool,
    pub is_subscribed: bool,
    /// Whether the keys that it reads are tracked for its cache.
    pub remembers_reads: bool,
    /// Whether CLIENT REPLY has turned its replies off.
    pub muted: bool,
    /// Whether it has asked for the Lua debugger, and so expects its scripts to be dry runs.
    pub wants_debugger: bool,
}

impl Caller {
    pub fn new(client: Arc<Client>) -> Self {
        Caller {
            login: client.first_login(),
            client,
            db: DbIndex::default(),
            protocol: Protocol::default(),
            no_touch: false,
            is_subscribed: false,
            remembers_reads: false,
            muted: false,
            wants_debugger: false,
        }
    }

    /// The caller of a core's own errands.
    pub fn internal(core: ShardId) -> Self {
        Caller::new(Arc::new(Client::new(0, core, ConnectionId::NONE, Peer::default(), 0)))
    }
}
