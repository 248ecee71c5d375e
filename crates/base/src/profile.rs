//! What other cores can see of a connection.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use darter_resp::Protocol;
use darter_store::DbIndex;
use darter_telemetry::Counter;

use crate::login::Login;

/// The classes that CLIENT LIST, CLIENT KILL and the output limits know.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ClientKind {
    #[default]
    Normal,
    PubSub,
    Replica,
    Primary,
}

/// What a client's last request is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blocked {
    OnKeys,
    OnReplicas,
    OnShutdown,
}

/// The facts that only a session command can change.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    pub name: Box<str>,
    pub library_name: Box<str>,
    pub library_version: Box<str>,
    pub login: Login,
    pub kind: ClientKind,
    pub db: DbIndex,
    pub protocol: Protocol,
    /// Channels, patterns and shard channels.
    pub subscriptions: [usize; 3],
    pub watched_keys: usize,
    pub in_transaction: bool,
    pub blocked: Option<Blocked>,
    pub is_monitor: bool,
    pub no_evict: bool,
    pub no_touch: bool,
}

/// The figures that change all the time. Only the connection's core writes them.
#[derive(Debug, Default)]
pub struct Activity {
    /// In milliseconds since the Unix epoch.
    last_at: AtomicU64,
    /// The id of the last command's row in the command table.
    pub last_command: Counter,
    pub commands: Counter,
    pub queued_commands: Counter,
    pub queued_bytes: Counter,
    /// The bytes of the client's watched keys, subscriptions and tracking prefixes.
    pub session_bytes: Counter,
    pub input_bytes: Counter,
    pub output_bytes: Counter,
    pub received_bytes: Counter,
    pub sent_bytes: Counter,
}

impl Activity {
    pub fn last_at(&self) -> i64 {
        self.last_at.load(Relaxed) as i64
    }

    #[inline]
    pub fn touch(&self, now: i64) {
        self.last_at.store(now as u64, Relaxed);
    }

    /// The bytes that `maxmemory-clients` counts.
    #[inline]
    pub fn memory(&self) -> u64 {
        let buffers = self.input_bytes.get() + self.output_bytes.get();
        buffers + self.queued_bytes.get() + self.session_bytes.get()
    }
}
