//! A shard's side of a snapshot: a sweep that encodes its entries step by step. No client can
//! observe a sweep, so it needs no round.

use std::mem;
use std::sync::Arc;

use darter_store::{DbIndex, Entry, SnapshotSink, Store};

use crate::encode::KeyEncoder;
use crate::queue::{Chunk, ChunkQueue};
use crate::snapshot::Throttle;

/// The bytes swept in one step: a few hundred microseconds' worth.
const STEP_BYTES: usize = 256 << 10;

/// Sweeping pauses while this many bytes wait for the reader.
const AMPLE_BACKLOG: usize = 4 << 20;

/// Beyond this many, a throttled snapshot slows down the writes that force entries out early.
const MAX_BACKLOG: usize = 16 << 20;

/// For each chunk beyond that, the shard pauses for this many milliseconds, unless the reader
/// catches up first. The requests behind a write wait with it, for the second figure at most.
const PAUSE_PER_CHUNK_MS: i64 = 10;
const MAX_PAUSE_MS: i64 = 10_000;

pub(crate) struct Sink {
    keys: KeyEncoder,
    queue: Arc<ChunkQueue>,
    throttle: Throttle,
    /// The pause that the shard has yet to take, in milliseconds.
    owed_pause: i64,
}

impl Sink {
    pub fn new(keys: KeyEncoder, queue: Arc<ChunkQueue>, throttle: Throttle) -> Self {
        Sink { keys, queue, throttle, owed_pause: 0 }
    }
}

impl SnapshotSink for Sink {
    fn entry(&mut self, db: DbIndex, entry: Entry<'_>) {
        let large = self.keys.add(db, entry).map(|key| Chunk::Large(Box::new(key)));
        let Some(chunk) = large.or_else(|| self.keys.full_chunk().map(Chunk::Encoded)) else {
            return;
        };
        if self.throttle == Throttle::On && self.queue.lag() > MAX_BACKLOG {
            self.owed_pause += PAUSE_PER_CHUNK_MS;
        }
        self.queue.push(chunk);
    }
}

/// Paces one shard's sweep. Times are in milliseconds since the Unix epoch.
#[derive(Default)]
pub struct Sweeper {
    next: Option<i64>,
    paused_until: Option<i64>,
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

    /// Whether the shard should run no writes for now, because the reader is far behind.
    #[inline]
    pub fn is_paused(&self) -> bool {
        self.paused_until.is_some()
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
        let paused_until = mem::take(self).paused_until.filter(|until| now < *until);
        let sink = store.snapshot_sink::<Sink>()?;
        let queue = sink.queue.clone();
        let backlog = queue.backlog();
        if queue.lag() <= MAX_BACKLOG {
            sink.owed_pause = 0;
        } else if paused_until.is_some() {
            self.paused_until = paused_until;
        } else if sink.owed_pause > 0 {
            self.paused_until = Some(now + mem::take(&mut sink.owed_pause).min(MAX_PAUSE_MS));
        }
        match backlog {
            Some(AMPLE_BACKLOG..) => self.next = Some(now + 1),
            Some(_) if !store.advance_snapshot(STEP_BYTES) => self.next = Some(now),
            _ => {
                let sink = store.snapshot_sink::<Sink>().expect("it was there");
                queue.push(Chunk::Encoded(sink.keys.last_chunk()));
                let garbage = Box::new(store.end_snapshot());
                return Some(Swept { garbage, is_last: queue.finish_shard() });
            }
        }
        None
    }
}
