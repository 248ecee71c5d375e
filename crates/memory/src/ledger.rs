//! How much memory is in use, from figures that any thread may read.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;
use darter_base::Platform;
use darter_sequencer::ShardId;
use darter_store::{Store, Turnover};
use darter_telemetry::{Stats, table_bytes};

use crate::budget::Budget;
use crate::gaps::{HeapGaps, Survey};
use crate::meter::Meter;

/// Client buffers displace keys from at most one part in this many of `maxmemory`. A client that
/// never reads would otherwise evict everyone's data.
const CLIENT_SHARE: usize = 10;

/// A shard's figures, as last published by the core that held it.
#[derive(Default)]
pub(crate) struct Account {
    /// The bytes of the shard's slab blocks. Everything else is on the heap.
    pub bytes: AtomicUsize,
    /// The bytes of its slabs that are resident and unused.
    pub gaps: AtomicUsize,
    pub keys: AtomicUsize,
    pub volatile_keys: AtomicUsize,
    /// How cold the key is that the shard would evict next, in the terms of the policy. Zero is unknown.
    pub candidate: AtomicI64,
    /// How many keys the policy could choose from when that was published.
    pub candidate_keys: AtomicUsize,
    /// Whether the shard's core has been asked to evict and has yet to start.
    pub must_evict: AtomicBool,
    /// Whether the budget may be overrun, so that the shard's core cannot rely on its credit.
    pub is_alerted: AtomicBool,
    /// The buffers that the shard's core keeps for its own work.
    pub buffers: Meter,
}

pub struct Ledger {
    platform: Arc<dyn Platform>,
    pub(crate) accounts: Box<[CachePadded<Account>]>,
    /// The heap before there was any data, in bytes.
    pub startup: usize,
    peak: AtomicUsize,
    /// The part of the replication stream that only a slow replica keeps alive, in bytes.
    replica_bytes: AtomicUsize,
    /// The adaptive policy's clock, with 32 bits after the point.
    turnovers: CachePadded<AtomicU64>,
    disposals: Arc<Disposals>,
    heap_gaps: Arc<HeapGaps>,
}

/// The values that wait to be freed by the lazyfree thread.
#[derive(Default)]
struct Disposals {
    count: AtomicUsize,
    heap_bytes: AtomicUsize,
}

/// Counts a disposal as done when it is dropped.
struct DisposalGuard {
    pending: Arc<Disposals>,
    heap_bytes: usize,
    stats: Arc<Stats>,
}

impl Drop for DisposalGuard {
    fn drop(&mut self) {
        self.stats.lazyfreed.add(1);
        self.pending.heap_bytes.fetch_sub(self.heap_bytes, Release);
        self.pending.count.fetch_sub(1, Relaxed);
    }
}

impl Ledger {
    pub fn new(shards: usize, platform: Arc<dyn Platform>) -> Self {
        Ledger {
            accounts: (0..shards).map(|_| CachePadded::default()).collect(),
            startup: platform.heap_bytes(),
            peak: AtomicUsize::new(0),
            replica_bytes: AtomicUsize::new(0),
            turnovers: CachePadded::default(),
            disposals: Arc::default(),
            heap_gaps: Arc::default(),
            platform,
        }
    }

    /// Publishes a shard's figures. Only the core that holds the shard may call this.
    /// Returns the live bytes and the keys of the store.
    #[inline]
    pub fn note(&self, shard: ShardId, store: &Store) -> (usize, usize) {
        let (memory, keys) = (store.memory(), store.key_count());
        let bytes = memory.live();
        let account = &self.accounts[shard.index()];
        account.bytes.store(bytes, Relaxed);
        account.gaps.store(memory.resident.saturating_sub(bytes), Relaxed);
        account.keys.store(keys, Relaxed);
        account.volatile_keys.store(store.volatile_key_count(), Relaxed);
        (bytes, keys)
    }

    /// For buffers that `core` keeps for its own work.
    pub fn meter(&self, core: ShardId) -> Meter {
        self.accounts[core.index()].buffers.sibling()
    }

    pub fn note_replica_bytes(&self, bytes: usize) {
        self.replica_bytes.store(bytes, Relaxed);
    }

    /// Advances the adaptive policy's clock for so many bytes of new data.
    pub fn note_added(&self, bytes: usize, budget: Budget) {
        if bytes > 0 {
            let share = ((bytes.min(budget.limit) as u128) << 32) / budget.limit.max(1) as u128;
            self.turnovers.fetch_add(share as u64, Relaxed);
        }
    }

    #[inline]
    pub fn turnover(&self) -> Turnover {
        Turnover::from_fixed_point(self.turnovers.load(Relaxed))
    }

    pub fn forget_candidates(&self) {
        self.accounts.iter().for_each(|account| account.candidate.store(0, Relaxed));
    }

    /// The heap and the slab blocks in use, without the cores' own buffers, in bytes. It reads every
    /// core's figures, and keeps the peak up to date.
    pub fn used_memory(&self) -> usize {
        let slabs: usize = self.accounts.iter().map(|it| it.bytes.load(Relaxed)).sum();
        let heap = self.platform.heap_bytes();
        self.heap_gaps.note_heap(heap);
        let used = heap.saturating_sub(self.buffer_bytes()) + slabs;
        if used > self.peak.load(Relaxed) {
            self.peak.fetch_max(used, Relaxed);
        }
        used
    }

    /// What the cores keep for their own work, which grows with their number and not with the data.
    pub fn buffer_bytes(&self) -> usize {
        self.accounts.iter().map(|it| it.buffers.total()).sum::<usize>() + table_bytes()
    }

    /// What counts against the budget, in bytes, given the [`Ledger::uncounted_memory`]. Deleted values
    /// count as gone already, so that no key is evicted and no write refused for them.
    pub fn counted_memory(&self, budget: Budget, uncounted: usize, now: i64) -> usize {
        let deleted = self.disposals.heap_bytes.load(Acquire);
        let slabs: usize = self.accounts.iter().map(|it| it.bytes.load(Relaxed)).sum();
        let used = self.used_memory().saturating_sub(uncounted + deleted);
        used.max(slabs) + self.counted_gaps(budget, now)
    }

    /// The resident memory that holds nothing and counts against the budget, in bytes.
    pub fn counted_gaps(&self, budget: Budget, now: i64) -> usize {
        let in_slabs: usize = self.accounts.iter().map(|it| it.gaps.load(Relaxed)).sum();
        budget.counted_gaps(in_slabs + self.platform.pool_gaps() + self.heap_gaps.bytes(now))
    }

    /// Whether the heap's gaps can matter and have not been measured lately. If so, the caller must see
    /// to a [`Ledger::survey`].
    pub fn claim_survey(&self, budget: Budget, now: i64) -> bool {
        self.peak() > budget.limit / 2 && self.heap_gaps.claim_survey(now)
    }

    /// Has the heap's gaps measured on another thread.
    pub fn survey(&self, budget: Budget, lua_bytes: impl Fn() -> usize + Send + 'static) {
        let (gaps, platform) = (self.heap_gaps.clone(), self.platform.clone());
        let tolerated = budget.free_gaps() / 2;
        self.platform.dispose(Box::new(Survey { gaps, platform, tolerated, lua_bytes }));
    }

    /// Whether `core` has to check the budget before it routes or runs a write.
    #[inline]
    pub fn is_alerted(&self, core: ShardId) -> bool {
        self.accounts[core.index()].is_alerted.load(Relaxed)
    }

    pub fn alert_all(&self) {
        let calm = self.accounts.iter().filter(|it| !it.is_alerted.load(SeqCst));
        calm.for_each(|it| it.is_alerted.store(true, SeqCst));
    }

    /// A check has to follow, so that an alert that was raised just before is not lost.
    pub fn clear_alert(&self, core: ShardId) {
        if self.is_alerted(core) {
            self.accounts[core.index()].is_alerted.store(false, SeqCst);
        }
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

    /// Hands a value to the lazyfree thread. Once that is gone, `heap_bytes` will have been freed.
    /// If that is unknown, all that is on the heap now counts as gone until then.
    pub fn dispose(&self, garbage: Box<dyn Send>, heap_bytes: Option<usize>, stats: &Arc<Stats>) {
        let heap_bytes = heap_bytes.unwrap_or_else(|| self.platform.heap_bytes());
        self.disposals.count.fetch_add(1, Relaxed);
        self.disposals.heap_bytes.fetch_add(heap_bytes, Relaxed);
        let (pending, stats) = (self.disposals.clone(), stats.clone());
        self.platform.dispose(Box::new((garbage, DisposalGuard { pending, heap_bytes, stats })));
    }

    pub fn pending_disposals(&self) -> usize {
        self.disposals.count.load(Relaxed)
    }
}
