//! How much memory is in use, from figures that any thread may read.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;
use darter_store::Store;

use crate::shard::Held;
use crate::{Server, ShardId};

/// Client buffers displace keys from at most one part in this many of `maxmemory`. A client that
/// never reads would otherwise evict everyone's data.
const CLIENT_SHARE: usize = 10;

/// What a shard's holder last said of it.
#[derive(Default)]
pub(super) struct Account {
    /// Its slab blocks. Everything else is on the heap.
    pub bytes: AtomicUsize,
    pub keys: AtomicUsize,
    pub volatile_keys: AtomicUsize,
    /// The usage or deadline of the key that it would evict next. Zero is unknown.
    pub candidate: AtomicI64,
    /// Whether its core has been asked to evict and has yet to look.
    pub is_pressed: AtomicBool,
}

pub struct Ledger {
    pub(super) accounts: Box<[CachePadded<Account>]>,
    /// The heap before there was any data, in bytes.
    pub(super) startup: usize,
    pub(super) peak: AtomicUsize,
    /// The part of the replication stream that only a slow replica keeps alive, in bytes.
    pub(super) replica_bytes: AtomicUsize,
    pub(super) disposals: Arc<Disposals>,
}

/// Counts the values that are freed off the cores.
#[derive(Default)]
pub(super) struct Disposals {
    pub pending: AtomicUsize,
    pub done: AtomicU64,
}

/// Counts a disposal as done when it is dropped.
struct Receipt(Arc<Disposals>);

impl Drop for Receipt {
    fn drop(&mut self) {
        self.0.done.fetch_add(1, Relaxed);
        self.0.pending.fetch_sub(1, Relaxed);
    }
}

impl Ledger {
    pub fn new(shards: usize, startup: usize) -> Self {
        let accounts = (0..shards).map(|_| CachePadded::default()).collect();
        let (peak, replica_bytes, disposals) = Default::default();
        Ledger { accounts, startup, peak, replica_bytes, disposals }
    }

    /// Only whoever holds the shard may call this.
    #[inline]
    pub fn note(&self, shard: ShardId, store: &Store) {
        let account = &self.accounts[shard.index()];
        account.bytes.store(store.memory().live(), Relaxed);
        account.keys.store(store.key_count(), Relaxed);
        account.volatile_keys.store(store.volatile_key_count(), Relaxed);
    }

    pub fn note_held(&self, held: &Held) {
        for shard in held.shards().iter() {
            held.store(shard).inspect(|store| self.note(shard, store));
        }
    }

    pub fn note_replica_bytes(&self, bytes: usize) {
        self.replica_bytes.store(bytes, Relaxed);
    }

    pub(super) fn forget_candidates(&self) {
        self.accounts.iter().for_each(|account| account.candidate.store(0, Relaxed));
    }

    pub fn reset_statistics(&self) {
        self.disposals.done.store(0, Relaxed);
    }
}

impl Server {
    /// The heap and the slab blocks in use, in bytes. Reading it keeps the peak up to date.
    pub fn used_memory(&self) -> usize {
        let slabs: usize = self.ledger.accounts.iter().map(|it| it.bytes.load(Relaxed)).sum();
        let used = self.platform.heap_bytes() + slabs;
        if used > self.ledger.peak.load(Relaxed) {
            self.ledger.peak.fetch_max(used, Relaxed);
        }
        used
    }

    /// The part of the used memory that no key is evicted for. Evictions add to the write log, so
    /// counting that would make each one the cause of the next.
    pub(super) fn uncounted_memory(&self, maxmemory: usize) -> usize {
        let log = self.write_log.backlog() + self.ledger.replica_bytes.load(Relaxed);
        log + self.client_memory().saturating_sub(maxmemory / CLIENT_SHARE)
    }

    pub(crate) fn client_memory(&self) -> usize {
        self.total(|it| &it.client_bytes) as usize
    }

    /// Has a value dropped off the cores.
    pub(crate) fn dispose(&self, garbage: Box<dyn Send>) {
        self.ledger.disposals.pending.fetch_add(1, Relaxed);
        self.platform.dispose(Box::new((garbage, Receipt(self.ledger.disposals.clone()))));
    }
}
