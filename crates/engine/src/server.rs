//! What all cores share. None of it is keyspace data, which only ever has one owner.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use crossbeam_utils::CachePadded;
use darter_commands::{ShardId, ShardSet};
use darter_config::Settings;

use crate::Platform;
use crate::acl::{Acl, FileError};
use crate::admin::Shutdown;
use crate::admin::info::Identity;
use crate::client::{Client, Directory, Pause};
use crate::followers::Followers;
use crate::mail::{Mailbox, Message};
use crate::memory::Ledger;
use crate::names::{Names, RenameError, Renames};
use crate::offer::Offer;
use crate::order::Order;
use crate::persistence::Persistence;
use crate::published::{Published, Snapshot};
use crate::replication::Replication;
use crate::round::Conditions;
use crate::scripting::Scripting;
use crate::stats::Stats;
use crate::timing::{Events, SlowLog};
use crate::write_log::WriteLog;

/// Why the settings do not make a server.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Users(#[from] FileError),
    #[error(transparent)]
    Rename(#[from] RenameError),
}

pub struct Server {
    pub(crate) platform: Box<dyn Platform>,
    pub(crate) identity: Identity,
    pub(crate) settings: Published<Settings>,
    pub(crate) followers: Published<Followers>,
    pub(crate) pause: Published<Pause>,
    pub(crate) clients: Directory,
    pub(crate) acl: Acl,
    pub(crate) names: Names,
    pub(crate) renames: Renames,
    pub(crate) ledger: Ledger,
    pub(crate) order: Order,
    pub(crate) conditions: Conditions,
    pub(crate) scripting: Scripting,
    pub(crate) persistence: Persistence,
    pub(crate) slow_log: SlowLog,
    pub(crate) latency_events: Events,
    pub(crate) replication: Replication,
    pub(crate) shutdown: Shutdown,
    pub(crate) write_log: WriteLog,
    pub(crate) mailboxes: Box<[CachePadded<Mailbox>]>,
    pub(crate) offers: Box<[CachePadded<Offer>]>,
    pub(crate) stats: Box<[CachePadded<Stats>]>,
    /// How many keys all shards track for client-side caches.
    pub(crate) tracked_keys: AtomicUsize,
    last_client_id: AtomicU64,
}

impl Server {
    /// `shards` is from 1 to [`ShardId::LIMIT`].
    pub fn new(
        settings: Settings,
        shards: usize,
        platform: Box<dyn Platform>,
    ) -> Result<Arc<Self>, StartError> {
        let names = Names::new(&settings.rename_command)?;
        Ok(Arc::new(Server {
            acl: Acl::new(&settings, &*platform)?,
            renames: Renames::new(&names),
            names,
            identity: Identity::new(&*platform),
            replication: Replication::new(&settings, &*platform),
            ledger: Ledger::new(shards, platform.heap_bytes()),
            platform,
            settings: Published::new(settings),
            followers: Published::new(Followers::default()),
            pause: Published::new(Pause::default()),
            clients: Directory::default(),
            order: Order::new(shards),
            conditions: Conditions::default(),
            scripting: Scripting::default(),
            persistence: Persistence::default(),
            slow_log: SlowLog::default(),
            latency_events: Events::default(),
            shutdown: Shutdown::default(),
            write_log: WriteLog::default(),
            mailboxes: (0..shards).map(|_| CachePadded::default()).collect(),
            offers: (0..shards).map(|_| CachePadded::default()).collect(),
            stats: (0..shards).map(|_| Stats::new().into()).collect(),
            tracked_keys: AtomicUsize::new(0),
            last_client_id: AtomicU64::new(0),
        }))
    }

    pub fn settings(&self) -> Snapshot<Settings> {
        self.settings.snapshot()
    }

    #[inline]
    pub fn shard_count(&self) -> usize {
        self.mailboxes.len()
    }

    pub(crate) fn all_shards(&self) -> ShardSet {
        ShardSet::all(self.shard_count())
    }

    #[inline]
    pub(crate) fn shard_of(&self, key: &[u8]) -> ShardId {
        ShardId::of(key, self.shard_count())
    }

    pub(crate) fn now_ms(&self) -> i64 {
        self.platform.now_us() / 1000
    }

    pub(crate) fn post(&self, to: ShardId, message: Message) {
        if self.mailboxes[to.index()].push(message) {
            self.platform.wake(to);
        }
    }

    /// Closes a connection on any core, before it runs another request.
    pub(crate) fn kill(&self, client: &Client) {
        client.mark_gone();
        self.clients.remove(client.id);
        self.post(client.core, Message::Kill(client.connection));
    }

    pub(crate) fn next_client_id(&self) -> u64 {
        self.last_client_id.fetch_add(1, Ordering::Relaxed) + 1
    }
}
