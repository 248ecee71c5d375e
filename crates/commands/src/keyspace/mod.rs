//! The keyspace as a command sees it: one database, whichever shards its keys are in.

mod database;
mod effects;
mod fields;
mod journal;
mod lookup;
mod usage;
mod wait;
mod write;

use darter_config::Settings;
use darter_store::{DbIndex, Deadline, Store};
use fastrand::Rng;

pub(crate) use database::CURSOR_SHARDS;
pub use effects::{Change, ChangeKind, Changes, Effects, Event, Tally};
pub use journal::{Encoded, Journal, Recipients};
pub use lookup::{Found, PrefetchHint};
pub use usage::{restored_usage, saved_usage, usage_mode};
pub use wait::Wait;

use crate::{Error, Result, ShardId};

/// Each shard's store, if this core holds it at the moment.
pub type Stores = [Option<Box<Store>>];

/// What happens to a key whose deadline has passed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnExpired {
    #[default]
    Delete,
    /// It reads as missing and stays: a replica leaves deleting to its primary.
    Hide,
    /// It counts as alive: a replayed write log says when to delete it.
    Keep,
}

/// The circumstances in which a command runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Context {
    pub db: DbIndex,
    /// When the command runs, in milliseconds since the Unix epoch.
    pub now: i64,
    /// The time by which keys expire. It is the same on every shard for all commands of a round, and
    /// so is behind `now` if the round has had to wait.
    pub expiry_clock: i64,
    pub on_expired: OnExpired,
    /// CLIENT NO-TOUCH: looking a key up does not count as using it.
    pub no_touch: bool,
    pub in_script: bool,
}

pub struct Keyspace<'a> {
    stores: &'a mut Stores,
    effects: &'a mut Effects,
    settings: &'a Settings,
    context: Context,
}

impl<'a> Keyspace<'a> {
    /// `stores` must hold every shard that the command's row says it reaches.
    #[inline]
    pub fn new(
        stores: &'a mut Stores,
        effects: &'a mut Effects,
        settings: &'a Settings,
        context: Context,
    ) -> Self {
        Keyspace { stores, effects, settings, context }
    }

    /// The time from which deadlines, timeouts and idle times count. It stands still during a command.
    #[inline]
    pub fn now(&self) -> i64 {
        self.context.now
    }

    #[inline]
    pub fn settings(&self) -> &'a Settings {
        self.settings
    }

    pub fn is_in_script(&self) -> bool {
        self.context.in_script
    }

    /// A separate generator, so that it can be used while a value is borrowed.
    pub fn rng(&mut self) -> Rng {
        self.effects.rng.fork()
    }

    /// The selected database.
    pub fn index(&self) -> DbIndex {
        self.context.db
    }

    /// Checks a database number that a client gave.
    pub fn database(&self, number: i64) -> Result<DbIndex> {
        let index = u32::try_from(number).ok();
        let index = index.filter(|index| (*index as usize) < self.settings.databases);
        index.map(DbIndex).ok_or(Error::NoSuchDatabase)
    }

    /// A view of another database.
    pub fn select(&mut self, db: DbIndex) -> Keyspace<'_> {
        Keyspace::new(self.stores, self.effects, self.settings, Context { db, ..self.context })
    }

    /// Whether this deadline has come, so that a key or field that is given it must be deleted.
    #[inline]
    pub fn is_past(&self, deadline: Deadline) -> bool {
        deadline.0 <= self.context.expiry_clock && self.context.on_expired == OnExpired::Delete
    }

    /// Whether the command comes from a write log, and not from a client.
    pub fn is_replaying(&self) -> bool {
        self.context.on_expired == OnExpired::Keep
    }

    /// The most bytes that a command may make a string or a result of. A write log is not held to
    /// `proto-max-bulk-len`, since the server that wrote it may have had another.
    pub fn max_string_bytes(&self) -> usize {
        let floor = if self.is_replaying() { darter_rdb::MAX_STRING_BYTES } else { 0 };
        self.settings.proto_max_bulk_len.max(floor)
    }

    /// Asks to block. The command goes on to write the reply that it gives where blocking is not
    /// allowed, inside MULTI or a script.
    pub fn wait(&mut self, wait: Wait) {
        self.effects.wait = Some(wait);
    }

    #[inline]
    fn shard_of(&self, key: &[u8]) -> ShardId {
        crate::shard_of(key, self.stores.len())
    }

    #[inline]
    fn store(&self, shard: ShardId) -> &Store {
        self.stores[shard.index()].as_deref().expect("a command's row names all its keys")
    }

    #[inline]
    fn store_mut(&mut self, shard: ShardId) -> &mut Store {
        self.stores[shard.index()].as_deref_mut().expect("a command's row names all its keys")
    }
}
