//! The identity and connection state that a command runs with.

use std::sync::Arc;

use darter_resp::Protocol;
use darter_sequencer::ShardId;
use darter_store::DbIndex;

use crate::client::{Client, ConnectionId};
use crate::login::Login;
use crate::peer::Peer;

/// The part of a session's state that commands depend on. A copy travels with each batch.
#[derive(Clone, Debug)]
pub struct Caller {
    pub client: Arc<Client>,
    pub login: Login,
    pub db: DbIndex,
    pub protocol: Protocol,
    pub no_touch: bool,
    pub is_subscribed: bool,
    /// Whether the keys that the client reads are tracked for its client-side cache.
    pub tracks_reads: bool,
    /// Whether CLIENT REPLY has turned its replies off.
    pub muted: bool,
    /// Whether the client has asked for the Lua debugger, and so expects its scripts to be dry
    /// runs.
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
            tracks_reads: false,
            muted: false,
            wants_debugger: false,
        }
    }

    /// The caller of a core's own work.
    pub fn internal(core: ShardId) -> Self {
        Caller::new(Arc::new(Client::new(0, core, ConnectionId::NONE, Peer::default(), 0)))
    }
}
