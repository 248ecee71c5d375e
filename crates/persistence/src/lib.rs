//! Snapshots, loading and the state of the files, without their files and threads. See
//! docs/persistence.md.

#![forbid(unsafe_code)]

mod encode;
mod error;
mod load;
mod queue;
mod report;
mod snapshot;
mod status;
mod sweep;

use std::io;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, OnceLock};

use darter_config::Settings;

pub use self::encode::{FrozenData, Header, checksum};
pub use self::error::PersistenceError;
pub use self::load::{Dataset, ExpiredKeys, ShardLoader, split_by_shard};
pub use self::snapshot::{Snapshot, SnapshotRequest, Snapshots, Throttle};
pub use self::status::{Progress, Status, Task};
pub use self::sweep::{Sweeper, Swept};

/// The files, and the thread that does background [`Task`]s. It logs its own failures.
pub trait Disk: Send + Sync {
    /// Writes the snapshot file while the caller waits.
    fn save(&self, data: FrozenData) -> io::Result<()>;

    /// Reads the snapshot file while the caller waits.
    fn load(&self) -> io::Result<Dataset>;

    /// Carries out a [`Task::Save`] that has been marked as begun.
    fn save_in_background(&self, snapshot: Snapshot);

    /// Keeps any background save with fewer changes from replacing the file from now on.
    fn discard_saves_before(&self, changes: u64);

    /// Wakes the background thread, because the [`Status`] has new work for it.
    fn wake(&self);
}

#[derive(Default)]
pub struct Persistence {
    disk: OnceLock<Box<dyn Disk>>,
    status: Mutex<Status>,
    /// A summary of the status that costs each request one load.
    health: AtomicU8,
    pub snapshots: Snapshots,
}

const LOADING: u8 = 1;
const SAVE_FAILED: u8 = 2;
const LOG_FAILED: u8 = 4;

impl Persistence {
    /// # Panics
    /// If a disk is attached already.
    pub fn attach_disk(&self, disk: Box<dyn Disk>) {
        assert!(self.disk.set(disk).is_ok(), "a server has one disk");
    }

    /// Fails on a simulated server, which has no disk.
    pub fn disk(&self) -> Result<&dyn Disk, PersistenceError> {
        self.disk.get().map(Box::as_ref).ok_or(PersistenceError::Failed)
    }

    /// Reads or changes the status.
    pub fn update<R>(&self, update: impl FnOnce(&mut Status) -> R) -> R {
        let mut status = self.status.lock().expect("a panic aborts");
        let result = update(&mut status);
        let health = (u8::from(status.loading.is_some()) * LOADING)
            | (u8::from(status.save.failures > 0) * SAVE_FAILED)
            | (u8::from(status.log_error.is_some()) * LOG_FAILED);
        // Every core reads this word, so it is left alone unless it changes.
        if self.health.load(Relaxed) != health {
            self.health.store(health, Relaxed);
        }
        result
    }

    /// Whether nothing is being loaded and no file has failed.
    #[inline]
    pub fn is_healthy(&self) -> bool {
        self.health.load(Relaxed) == 0
    }

    #[inline]
    pub fn is_loading(&self) -> bool {
        self.health.load(Relaxed) & LOADING != 0
    }

    /// Refuses a write that could not be made durable.
    #[cold]
    pub fn admit_write(&self, settings: &Settings) -> Result<(), PersistenceError> {
        let stops_writes = settings.stop_writes_on_bgsave_error && !settings.save.is_empty();
        if stops_writes && self.health.load(Relaxed) & SAVE_FAILED != 0 {
            return Err(PersistenceError::CannotSave);
        }
        let error = self.update(|status| status.log_error.clone());
        error.map_or(Ok(()), |error| Err(PersistenceError::CannotAppend(error)))
    }
}
