//! A snapshot of every shard at one point of the order, read out while traffic goes on.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use darter_commands::keyspace::Stores;
use darter_config::Settings;
use darter_rdb::{Extras, Format};
use darter_sequencer::{Moment, Sequence};
use darter_store::Store;
use darter_write_log::Consumer;

use crate::encode::{Header, KeyEncoder};
use crate::queue::{Chunk, ChunkQueue};
use crate::sweep::Sink;

/// What happens when writes force old entries into the snapshot faster than it is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Throttle {
    /// The writes are slowed down. This is for a local file.
    On,
    /// The entries pile up, at worst to the size of the data.
    Off,
}

pub struct SnapshotRequest {
    pub throttle: Throttle,
    /// The format to use if any hash field has a deadline.
    pub timed_format: Format,
    /// A consumer that gets the write log from the snapshot's round on.
    pub follower: Option<Box<dyn Consumer>>,
}

impl SnapshotRequest {
    pub fn for_file(follower: Option<Box<dyn Consumer>>) -> Self {
        SnapshotRequest { throttle: Throttle::On, timed_format: Format::Redis, follower }
    }
}

/// The reading end of a snapshot. Dropping it cancels what is left.
pub struct Snapshot {
    /// The round in which the snapshot began. A follower gets the write log from the next round on.
    pub position: Sequence,
    /// How many changes had been made by then.
    pub changes: u64,
    header: Header,
    queue: Arc<ChunkQueue>,
}

impl Snapshot {
    /// Adds an aux field to the file's header.
    pub fn add_aux(&mut self, name: &str, value: impl ToString) {
        self.header.extras.aux.push((name.into(), value.to_string().into()));
    }

    pub fn extras(&self) -> &Extras {
        &self.header.extras
    }

    /// Writes an RDB file with the functions and no keys.
    pub fn write_header_to(&self, output: impl Write) -> io::Result<()> {
        self.header.write_to(output)?.finish().map(drop)
    }

    /// Writes a whole RDB file, blocking while the shards catch up.
    pub fn write_to(&self, output: impl Write) -> io::Result<()> {
        let mut writer = self.header.write_to(output)?;
        while let Some(chunk) = self.queue.next()? {
            match chunk {
                Chunk::Encoded(bytes) => writer.chunk(&bytes),
                Chunk::Large(key) => writer.large_key(*key, || self.queue.require_live()),
            }?;
        }
        writer.finish().map(drop)
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        self.queue.discard();
    }
}

/// A store has one snapshot at a time, so requests take turns.
#[derive(Default)]
pub struct Snapshots {
    requests: Mutex<Requests>,
    queued_bytes: Arc<AtomicUsize>,
}

#[derive(Default)]
struct Requests {
    /// The latest snapshot, and the latest that is for the snapshot file.
    current: Weak<ChunkQueue>,
    save: Weak<ChunkQueue>,
    waiting: VecDeque<(SnapshotRequest, Sender<Snapshot>)>,
}

impl Snapshots {
    pub fn enqueue(&self, request: SnapshotRequest) -> Receiver<Snapshot> {
        let (sender, snapshot) = mpsc::channel();
        self.lock().waiting.push_back((request, sender));
        snapshot
    }

    /// The memory of the chunks that wait to be read.
    pub fn queued_bytes(&self) -> usize {
        self.queued_bytes.load(Relaxed)
    }

    pub fn any_waiting(&self) -> bool {
        !self.lock().waiting.is_empty()
    }

    /// Whether the latest snapshot is still being made or read.
    pub fn is_any_under_way(&self) -> bool {
        self.lock().current.strong_count() > 0
    }

    pub fn next_request(&self) -> Option<(SnapshotRequest, Sender<Snapshot>)> {
        self.lock().waiting.pop_front()
    }

    pub fn is_under_way(store: &mut Store) -> bool {
        store.snapshot_sink::<Sink>().is_some()
    }

    /// Begins a snapshot in every store at once. `changes` counts all that have been made by then.
    pub fn begin(
        &self,
        request: &SnapshotRequest,
        header: Header,
        stores: &mut Stores,
        settings: &Settings,
        moment: Moment,
        changes: u64,
    ) -> Snapshot {
        let queue = Arc::new(ChunkQueue::new(stores.len(), self.queued_bytes.clone()));
        let mut requests = self.lock();
        requests.current = Arc::downgrade(&queue);
        if request.throttle == Throttle::On && request.follower.is_none() {
            requests.save = Arc::downgrade(&queue);
        }
        for store in stores.iter_mut().flatten() {
            let keys = KeyEncoder::new(header.format, settings, moment.now);
            store.begin_snapshot(Box::new(Sink::new(keys, queue.clone(), request.throttle)));
        }
        Snapshot { position: moment.sequence, changes, header, queue }
    }

    /// Makes the reading of the latest snapshot fail, with [`io::ErrorKind::Interrupted`].
    pub fn cancel(&self) {
        if let Some(queue) = self.lock().current.upgrade() {
            queue.cancel();
        }
    }

    /// Like [`Snapshots::cancel`], for the latest snapshot that is for the snapshot file.
    pub fn cancel_save(&self) {
        if let Some(queue) = self.lock().save.upgrade() {
            queue.cancel();
        }
    }

    fn lock(&self) -> MutexGuard<'_, Requests> {
        self.requests.lock().expect("a panic aborts")
    }
}
