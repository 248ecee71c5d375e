//! What all cores share. None of it is keyspace data, which only ever has one owner.

use std::sync::{Arc, Mutex, MutexGuard};

use darter_acl::{Acl, FileError};
use darter_base::{Cached, Client, Directory, Platform, Published, random_hex};
use darter_commands::shard_of;
use darter_config::{Settings, ShutdownFlags};
use darter_memory::Ledger;
use darter_observers::{Backlog, Channels, Condition, GlobalObservers, SpanningWaits, TrackedKeys};
use darter_persistence::Persistence;
use darter_replication::{Health, Replication};
use darter_sequencer::{Sequence, Sequencer, ShardId, ShardSet};
use darter_telemetry::Telemetry;
use darter_write_log::{Renames, WriteLog};

use super::mail::Message;
use super::names::{Names, RenameError};
use super::pause::Pause;
use super::row::Row;
use super::table::Table;
use crate::script_state::Scripting;

/// Why the settings do not make a server.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Users(#[from] FileError),
    #[error(transparent)]
    Rename(#[from] RenameError),
}

pub struct Server {
    pub(crate) platform: Arc<dyn Platform>,
    pub(crate) run_id: String,
    /// In milliseconds since the Unix epoch.
    started: i64,
    pub(crate) table: &'static Table,
    pub(crate) names: Names,
    pub(crate) renames: Renames,
    pub(crate) sequencer: Sequencer<Message>,
    pub(crate) settings: Arc<Published<Settings>>,
    pub(crate) pause: Published<Pause>,
    pub(crate) shutdown: Mutex<Option<PendingShutdown>>,
    pub(crate) clients: Arc<Directory>,
    pub(crate) acl: Acl,
    pub(crate) global_observers: Arc<Published<GlobalObservers>>,
    pub(crate) channels: Channels,
    /// By core.
    pub(crate) backlogs: Box<[Backlog]>,
    pub(crate) spanning_waits: Arc<SpanningWaits>,
    pub(crate) monitoring: Condition,
    pub(crate) changing_libraries: Condition,
    pub(crate) tracked_keys: TrackedKeys,
    pub(crate) scripting: Arc<Scripting>,
    pub(crate) ledger: Ledger,
    pub(crate) replication: Replication,
    pub write_log: WriteLog,
    pub persistence: Persistence,
    pub telemetry: Telemetry,
}

/// A shutdown that waits for replicas.
pub struct PendingShutdown {
    pub flags: ShutdownFlags,
    /// The round that last asked for it.
    pub round: Sequence,
    /// In milliseconds since the Unix epoch.
    pub deadline: i64,
    pub requesters: Vec<Requester>,
}

/// Whom to tell if the server goes on.
pub enum Requester {
    Client(Arc<Client>),
    Signal(fn()),
}

impl Server {
    pub(crate) fn new(
        table: &'static Table,
        settings: Settings,
        shards: usize,
        platform: Arc<dyn Platform>,
    ) -> Result<Self, StartError> {
        let acl = Acl::new(table.every_row().map(Row::command).collect(), &settings, &*platform)?;
        let names = Names::new(table.rows(), &settings.rename_command)?;
        let waker = platform.clone();
        Ok(Server {
            run_id: random_hex(&*platform, 40),
            started: platform.now_ms(),
            table,
            renames: Renames::new(names.renames()),
            names,
            sequencer: Sequencer::new(shards, move |core| waker.wake(core)),
            pause: Published::new(Pause::default()),
            shutdown: Mutex::new(None),
            clients: Arc::default(),
            acl,
            global_observers: Arc::new(Published::new(GlobalObservers::default())),
            channels: Channels::default(),
            backlogs: (0..shards).map(|_| Backlog::default()).collect(),
            spanning_waits: Arc::default(),
            monitoring: Condition::default(),
            changing_libraries: Condition::default(),
            tracked_keys: TrackedKeys::default(),
            scripting: Arc::default(),
            ledger: Ledger::new(shards, platform.clone()),
            replication: Replication::new(&settings, platform.clone()),
            write_log: WriteLog::default(),
            persistence: Persistence::default(),
            telemetry: Telemetry::new(shards, table.id_count()),
            settings: Arc::new(Published::new(settings)),
            platform,
        })
    }

    pub fn platform(&self) -> &dyn Platform {
        &*self.platform
    }

    pub fn settings(&self) -> Cached<Settings> {
        self.settings.load()
    }

    #[inline]
    pub fn shard_count(&self) -> usize {
        self.sequencer.shard_count()
    }

    pub(crate) fn all_shards(&self) -> ShardSet {
        ShardSet::all(self.shard_count())
    }

    #[inline]
    pub(crate) fn shard_of(&self, key: &[u8]) -> ShardId {
        shard_of(key, self.shard_count())
    }

    /// Closes a connection on any core, before it runs another request.
    pub(crate) fn kill(&self, client: &Client) {
        client.mark_gone();
        self.clients.remove(client.id);
        self.post(client.core, Message::Kill(client.connection));
    }

    pub(crate) fn now_ms(&self) -> i64 {
        self.platform.now_ms()
    }

    pub(crate) fn uptime_seconds(&self) -> i64 {
        (self.now_ms() - self.started).max(0) / 1000
    }

    pub(crate) fn post(&self, to: ShardId, message: Message) {
        self.sequencer.post(to, message);
    }

    pub(crate) fn pending_shutdown(&self) -> MutexGuard<'_, Option<PendingShutdown>> {
        self.shutdown.lock().expect("a panic aborts")
    }

    pub fn replication_health(&self) -> Health {
        self.replication.state().health()
    }

    /// How many changes have ever been made, as far as the cores have published.
    pub fn changes(&self) -> u64 {
        self.telemetry.total(|it| &it.writes)
    }
}
