//! A snapshot of every shard at one point of the order, read out while traffic goes on.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, Weak};

use darter_commands::keyspace::Stores;
use darter_config::Settings;
use darter_rdb::{Extras, Format};
use darter_sequencer::{Moment, Sequence};
use darter_store::Store;
use darter_write_log::Consumer;

use crate::encode::{Header, KeyEncoder};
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

/// The chunks on their way from the shards to the reader of a snapshot.
#[derive(Default)]
pub(crate) struct ChunkQueue {
    state: Mutex<QueueState>,
    changed: Condvar,
}

#[derive(Default)]
struct QueueState {
    chunks: VecDeque<Vec<u8>>,
    bytes: usize,
    unfinished_shards: usize,
    is_cancelled: bool,
}

impl ChunkQueue {
    fn state(&self) -> MutexGuard<'_, QueueState> {
        self.state.lock().expect("a panic aborts")
    }

    /// The bytes waiting to be read, or `None` if nobody will read them.
    pub fn backlog(&self) -> Option<usize> {
        let state = self.state();
        (!state.is_cancelled).then_some(state.bytes)
    }

    pub fn push(&self, chunk: Vec<u8>) {
        let mut state = self.state();
        if !state.is_cancelled {
            state.bytes += chunk.len();
            state.chunks.push_back(chunk);
        }
        drop(state);
        self.changed.notify_one();
    }

    /// One more shard has ended its snapshot. Returns whether that was the last.
    pub fn finish_shard(&self) -> bool {
        let mut state = self.state();
        state.unfinished_shards -= 1;
        self.changed.notify_one();
        state.unfinished_shards == 0
    }

    fn cancel(&self) {
        let mut state = self.state();
        state.is_cancelled = true;
        state.chunks = VecDeque::new();
        self.changed.notify_one();
    }

    fn next(&self) -> io::Result<Option<Vec<u8>>> {
        let must_wait = |state: &mut QueueState| {
            state.chunks.is_empty() && state.unfinished_shards > 0 && !state.is_cancelled
        };
        let mut state = self.changed.wait_while(self.state(), must_wait).expect("a panic aborts");
        if state.is_cancelled {
            return Err(io::Error::new(io::ErrorKind::Interrupted, "the snapshot was cancelled"));
        }
        let chunk = state.chunks.pop_front();
        state.bytes -= chunk.as_ref().map_or(0, Vec::len);
        Ok(chunk)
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
            writer.chunk(&chunk)?;
        }
        writer.finish().map(drop)
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        self.queue.cancel();
    }
}

/// A store has one snapshot at a time, so requests take turns.
#[derive(Default)]
pub struct Snapshots(Mutex<Requests>);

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
        let (queue, mut requests) = (Arc::new(ChunkQueue::default()), self.lock());
        queue.state().unfinished_shards = stores.len();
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
        self.0.lock().expect("a panic aborts")
    }
}
