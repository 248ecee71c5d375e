//! How much memory is in use, from figures that any thread may read.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize};

use crossbeam_utils::CachePadded;
use darter_base::Platform;
use darter_sequencer::ShardId;
use darter_store::Store;
use darter_telemetry::Stats;

/// Client buffers displace keys from at most one part in this many of `maxmemory`. A client that
/// never reads would otherwise evict everyone's data.
const CLIENT_SHARE: usize = 10;

/// A shard's figures, as last published by the core that held it.
#[derive(Default)]
pub(crate) struct Account {
    /// The bytes of the shard's slab blocks. Everything else is on the heap.
    pub bytes: AtomicUsize,
    pub keys: AtomicUsize,
    pub volatile_keys: AtomicUsize,
    /// The LRU or LFU bits, or the deadline, of the key that the shard would evict next. Zero is
    /// unknown.
    pub candidate: AtomicI64,
    /// Whether the shard's core has been asked to evict and has yet to start.
    pub must_evict: AtomicBool,
}

pub struct Ledger {
    platform: Arc<dyn Platform>,
    pub(crate) accounts: Box<[CachePadded<Account>]>,
    /// The heap before there was any data, in bytes.
    pub startup: usize,
    peak: AtomicUsize,
    /// The part of the replication stream that only a slow replica keeps alive, in bytes.
    replica_bytes: AtomicUsize,
    /// How many values wait to be freed by the lazyfree thread.
    disposals: Arc<AtomicUsize>,
}

/// Counts a disposal as done when it is dropped.
struct DisposalGuard {
    pending: Arc<AtomicUsize>,
    stats: Arc<Stats>,
}

impl Drop for DisposalGuard {
    fn drop(&mut self) {
        self.stats.lazyfreed.add(1);
        self.pending.fetch_sub(1, Relaxed);
    }
}

impl Ledger {
    pub fn new(shards: usize, platform: Arc<dyn Platform>) -> Self {
        Ledger {
            accounts: (0..shards).map(|_| CachePadded::default()).collect(),
            startup: platform.heap_bytes(),
            peak: AtomicUsize::new(0),
            replica_bytes: AtomicUsize::new(0),
            disposals: Arc::default(),
            platform,
        }
    }

    /// Publishes a shard's figures. Only the core that holds the shard may call this.
    /// Returns the live bytes and the keys of the store.
    #[inline]
    pub fn note(&self, shard: ShardId, store: &Store) -> (usize, usize) {
        let (bytes, keys) = (store.memory().live(), store.key_count());
        let account = &self.accounts[shard.index()];
        account.bytes.store(bytes, Relaxed);
        account.keys.store(keys, Relaxed);
        account.volatile_keys.store(store.volatile_key_count(), Relaxed);
        (bytes, keys)
    }

    pub fn note_replica_bytes(&self, bytes: usize) {
        self.replica_bytes.store(bytes, Relaxed);
    }

    pub fn forget_candidates(&self) {
        self.accounts.iter().for_each(|account| account.candidate.store(0, Relaxed));
    }

    /// The heap and the slab blocks in use, in bytes. Reading it keeps the peak up to date.
    pub fn used_memory(&self) -> usize {
        let slabs: usize = self.accounts.iter().map(|it| it.bytes.load(Relaxed)).sum();
        let used = self.platform.heap_bytes() + slabs;
        if used > self.peak.load(Relaxed) {
            self.peak.fetch_max(used, Relaxed);
        }
        used
    }

    pub fn peak(&self) -> usize {
        self.peak.load(Relaxed)
    }

    pub fn replica_bytes(&self) -> usize {
        self.replica_bytes.load(Relaxed)
    }

    /// The part of the used memory that no key is evicted for, given what the write log and the
    /// clients' buffers hold. Evictions add to the write log, so counting that would make each one
    /// the cause of the next.
    pub fn uncounted_memory(&self, maxmemory: usize, log: usize, clients: usize) -> usize {
        log + self.replica_bytes() + clients.saturating_sub(maxmemory / CLIENT_SHARE)
    }

    /// Asks a shard's core to evict. Returns whether the request is new, so that the core has to be
    /// woken.
    pub fn ask_to_evict(&self, shard: ShardId) -> bool {
        !self.accounts[shard.index()].must_evict.swap(true, Relaxed)
    }

    pub fn note_evicting(&self, shard: ShardId) {
        self.accounts[shard.index()].must_evict.store(false, Relaxed);
    }

    /// Hands a value to the lazyfree thread.
    pub fn dispose(&self, garbage: Box<dyn Send>, stats: &Arc<Stats>) {
        self.disposals.fetch_add(1, Relaxed);
        let guard = DisposalGuard { pending: self.disposals.clone(), stats: stats.clone() };
        self.platform.dispose(Box::new((garbage, guard)));
    }

    pub fn pending_disposals(&self) -> usize {
        self.disposals.load(Relaxed)
    }
}
