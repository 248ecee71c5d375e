//! A shard's side of a snapshot. Sweeping changes nothing that can be seen, so it needs no round.

use std::mem;
use std::sync::Arc;

use darter_store::{DbIndex, Entry, SnapshotSink, Store};

use crate::encode::KeyEncoder;
use crate::snapshot::{ChunkQueue, Throttle};

/// The bytes swept in one step: a few hundred microseconds' worth.
const STEP_BYTES: usize = 256 << 10;

/// Sweeping pauses while this many bytes wait for the reader.
const AMPLE_BACKLOG: usize = 4 << 20;

/// Beyond this many, a throttled snapshot slows down the writes that displace entries.
const MAX_BACKLOG: usize = 16 << 20;

/// For each chunk beyond that, the shard rests for this many milliseconds, unless the reader catches
/// up first. A dead disk thus slows the server and does not stop it.
const REST_PER_CHUNK_MS: i64 = 10;
const MAX_REST_MS: i64 = 100;

pub(crate) struct Sink {
    keys: KeyEncoder,
    queue: Arc<ChunkQueue>,
    throttle: Throttle,
    /// The rest that the shard has yet to take, in milliseconds.
    owed_rest: i64,
}

impl Sink {
    pub fn new(keys: KeyEncoder, queue: Arc<ChunkQueue>, throttle: Throttle) -> Self {
        Sink { keys, queue, throttle, owed_rest: 0 }
    }
}

impl SnapshotSink for Sink {
    fn entry(&mut self, db: DbIndex, entry: Entry<'_>) {
        self.keys.add(db, entry);
        let Some(chunk) = self.keys.full_chunk() else { return };
        if self.throttle == Throttle::On && self.queue.backlog() > Some(MAX_BACKLOG) {
            self.owed_rest += REST_PER_CHUNK_MS;
        }
        self.queue.push(chunk);
    }
}

/// Times are in milliseconds since the Unix epoch.
#[derive(Default)]
pub struct Sweeper {
    next: Option<i64>,
    rests_until: Option<i64>,
}

/// The end of one shard's part in a snapshot.
pub struct Swept {
    pub garbage: Box<dyn Send>,
    /// Whether it was the last shard, so that another snapshot can begin.
    pub is_last: bool,
}

impl Sweeper {
    /// When to take another step.
    #[inline]
    pub fn due(&self) -> Option<i64> {
        self.next
    }

    /// Whether the shard should run no commands for now, because the reader is far behind.
    #[inline]
    pub fn is_resting(&self) -> bool {
        self.rests_until.is_some()
    }

    /// Finds out whether a snapshot has begun.
    #[inline]
    pub fn plan(&mut self, store: &mut Store, now: i64) {
        if self.next.is_none() && store.snapshot_sink::<Sink>().is_some() {
            self.next = Some(now);
        }
    }

    /// No step is due until the shard is back and [`Sweeper::plan`] has seen it.
    pub fn note_absence(&mut self) {
        self.next = None;
    }

    pub fn step(&mut self, store: &mut Store, now: i64) -> Option<Swept> {
        let rests_until = mem::take(self).rests_until.filter(|until| now < *until);
        let sink = store.snapshot_sink::<Sink>()?;
        let (queue, owed_rest) = (sink.queue.clone(), mem::take(&mut sink.owed_rest));
        match queue.backlog() {
            Some(backlog @ AMPLE_BACKLOG..) => {
                let new_rest = (owed_rest > 0).then(|| now + owed_rest.min(MAX_REST_MS));
                self.rests_until = rests_until.or(new_rest).filter(|_| backlog > MAX_BACKLOG);
                self.next = Some(now + 1);
            }
            Some(_) if !store.advance_snapshot(STEP_BYTES) => self.next = Some(now),
            _ => {
                queue.push(store.snapshot_sink::<Sink>().expect("it was there").keys.last_chunk());
                let garbage = Box::new(store.end_snapshot());
                return Some(Swept { garbage, is_last: queue.finish_shard() });
            }
        }
        None
    }
}
