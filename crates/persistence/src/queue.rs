//! The chunks on their way from the shards to the reader of a snapshot.

use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::{io, mem};

use darter_rdb::LargeKey;

/// A large key counts for at most this many bytes of backlog, since it shares most of its memory
/// with the store.
const MAX_CHUNK_WEIGHT: usize = 1 << 20;

/// A part of the file.
pub(crate) enum Chunk {
    Encoded(Vec<u8>),
    /// The reader encodes it, so that no core has to.
    Large(Box<LargeKey>),
}

impl Chunk {
    fn encoded_bytes(&self) -> usize {
        if let Chunk::Encoded(bytes) = self { bytes.capacity() } else { 0 }
    }

    fn weight(&self) -> usize {
        match self {
            Chunk::Encoded(bytes) => bytes.len(),
            Chunk::Large(key) => key.bytes().min(MAX_CHUNK_WEIGHT),
        }
    }
}

pub(crate) struct ChunkQueue {
    state: Mutex<QueueState>,
    changed: Condvar,
    /// The encoded bytes in all of the server's queues.
    queued_bytes: Arc<AtomicUsize>,
}

#[derive(Default)]
struct QueueState {
    chunks: VecDeque<Chunk>,
    bytes: usize,
    /// How much of the backlog may be due to the reader's having been busy with a large key.
    large_key_bytes: usize,
    unfinished_shards: usize,
    is_cancelled: bool,
}

impl QueueState {
    fn require_live(&self) -> io::Result<()> {
        if self.is_cancelled {
            return Err(io::Error::new(io::ErrorKind::Interrupted, "the snapshot was cancelled"));
        }
        Ok(())
    }
}

impl ChunkQueue {
    pub fn new(shards: usize, queued_bytes: Arc<AtomicUsize>) -> Self {
        let state = Mutex::new(QueueState { unfinished_shards: shards, ..QueueState::default() });
        ChunkQueue { state, changed: Condvar::new(), queued_bytes }
    }

    fn state(&self) -> MutexGuard<'_, QueueState> {
        self.state.lock().expect("a panic aborts")
    }

    /// The bytes waiting to be read, or `None` if nobody will read them.
    pub fn backlog(&self) -> Option<usize> {
        let state = self.state();
        (!state.is_cancelled).then_some(state.bytes)
    }

    /// The part of the backlog that shows the reader to be slow. While it is busy with a large key,
    /// as much as the size of that may pile up.
    pub fn lag(&self) -> usize {
        let state = self.state();
        if state.is_cancelled { 0 } else { state.bytes.saturating_sub(state.large_key_bytes) }
    }

    pub fn push(&self, chunk: Chunk) {
        let mut state = self.state();
        if !state.is_cancelled {
            state.bytes += chunk.weight();
            self.queued_bytes.fetch_add(chunk.encoded_bytes(), Relaxed);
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

    pub fn cancel(&self) {
        self.state().is_cancelled = true;
        self.changed.notify_one();
    }

    /// Cancels, and frees what is left. A large key can take a while, so no core should call this.
    pub fn discard(&self) {
        self.cancel();
        let chunks = mem::take(&mut self.state().chunks);
        self.queued_bytes.fetch_sub(chunks.iter().map(Chunk::encoded_bytes).sum(), Relaxed);
    }

    pub fn require_live(&self) -> io::Result<()> {
        self.state().require_live()
    }

    pub fn next(&self) -> io::Result<Option<Chunk>> {
        let must_wait = |state: &mut QueueState| {
            state.chunks.is_empty() && state.unfinished_shards > 0 && !state.is_cancelled
        };
        let mut state = self.changed.wait_while(self.state(), must_wait).expect("a panic aborts");
        state.require_live()?;
        let chunk = state.chunks.pop_front();
        state.bytes -= chunk.as_ref().map_or(0, Chunk::weight);
        self.queued_bytes.fetch_sub(chunk.as_ref().map_or(0, Chunk::encoded_bytes), Relaxed);
        state.large_key_bytes = match &chunk {
            Some(Chunk::Large(key)) => state.large_key_bytes.max(key.bytes()),
            _ => state.large_key_bytes.min(state.bytes),
        };
        Ok(chunk)
    }
}
