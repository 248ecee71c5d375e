//! Snapshots, loading and replay, without their files and threads. See docs/persistence.md.

mod apply;
mod commands;
mod cut;
mod flush;
mod image;
mod load;
mod migrate;
mod replay;
mod status;
mod sweep;

use std::io;
use std::sync::{Mutex, OnceLock};

use darter_commands::Mistake;

pub(crate) use self::commands::{reconfigure, reload};
pub use self::cut::{Cut, CutRequest, Pace};
pub use self::image::Image;
pub use self::load::{Dataset, ShardLoader, Stale};
pub use self::replay::{Commands, Replay, ReplayError};
pub(crate) use self::status::describe;
pub use self::status::{Progress, Status, Task};
pub(crate) use self::sweep::Sweeper;
use crate::Server;
pub use crate::names::Naming;
use crate::table::Family;

pub(crate) const FAMILY: Family =
    &[("server", commands::COMMANDS), ("server", flush::COMMANDS), ("generic", migrate::COMMANDS)];

/// The files, and the thread that does background [`Task`]s. It logs its own failures.
pub trait Disk: Send + Sync {
    /// Writes the snapshot file while the caller waits.
    fn save(&self, image: Image) -> io::Result<()>;

    /// Reads the snapshot file while the caller waits.
    fn load(&self) -> io::Result<Dataset>;

    /// Does a [`Task::Save`] that has begun.
    fn save_in_background(&self, cut: Cut);

    /// Sees to it that no background save with fewer changes takes the file's place from now on.
    fn discard_saves_before(&self, changes: u64);

    /// Says that the [`Status`] asks for something new.
    fn nudge(&self);
}

#[derive(Default)]
pub(crate) struct Persistence {
    disk: OnceLock<Box<dyn Disk>>,
    status: Mutex<Status>,
    pub obstacles: status::Obstacles,
    cuts: Mutex<cut::Cuts>,
}

impl Persistence {
    /// A simulated server has none.
    fn disk(&self) -> Result<&dyn Disk, PersistenceError> {
        self.disk.get().map(Box::as_ref).ok_or(PersistenceError::Failed)
    }
}

impl Server {
    /// # Panics
    /// If it has one already.
    pub fn attach_disk(&self, disk: Box<dyn Disk>) {
        assert!(self.persistence.disk.set(disk).is_ok(), "a server has one disk");
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum PersistenceError {
    #[error("ERR")]
    Failed,
    #[error("LOADING Redis is loading the dataset in memory")]
    Loading,
    #[error(
        "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist \
         to disk. Commands that may modify the data set are disabled, because this instance is \
         configured to report errors during writes if RDB snapshotting fails \
         (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the \
         RDB error."
    )]
    CannotSave,
    #[error("MISCONF Errors writing to the AOF file: {0}")]
    CannotAppend(String),
    #[error("ERR Background save already in progress")]
    AlreadySaving,
    #[error("ERR Background append only file rewriting already in progress")]
    AlreadyRewriting,
    #[error(
        "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE \
         in order to schedule a BGSAVE whenever possible."
    )]
    Occupied,
    #[error("ERR DEBUG RELOAD supports no option but NOSAVE")]
    ReloadOption,
    #[error("ERR Error trying to load the RDB dump, check server logs.")]
    Reload,
}

impl Mistake for PersistenceError {}
