//! Keeps to `maxmemory`: makes room for a command or refuses it, and has the coldest shard evict.

use std::time::Duration;

use darter_commands::spec::Flag;
use darter_memory::{Budget, EvictionRank, Headroom, Pressure, Ranking};
use darter_resp::{Args, Reply};
use darter_sequencer::ShardId;

use super::call::Call;
use super::core::Core;
use super::error::Refusal;
use super::mail::Message;
use super::row::Row;
use super::server::Server;

/// The most bytes evicted between two looks at the budget, which other cores may be relieving too.
const EVICTION_STEP: usize = 32 << 10;

/// Eviction goes on until one part in this many of the budget is free, or one step if that is less,
/// so that most writes need none.
const MARGIN_SHARE: usize = 1024;

/// With the budget overrun by one part in this many, a shard no longer waits for a colder one.
const URGENT_SHARE: usize = 2;

/// Evicting this many bytes pays for one unit of compaction, which is enough to close the gaps
/// that the smallest entries leave.
const BYTES_PER_COMPACTION: usize = 16;

/// How often eviction is tried again during a pause, in milliseconds.
const RETRY_MS: i64 = 100;

/// How often a core that waits for deleted values to be freed looks again.
const FREEING_POLL_PERIOD: Duration = Duration::from_micros(100);

impl Server {
    /// The part of the used memory that no key is evicted for.
    pub(crate) fn uncounted_memory(&self, maxmemory: usize) -> usize {
        let clients = self.telemetry.total(|it| &it.client_bytes) as usize;
        self.ledger.uncounted_memory(maxmemory, self.write_log.backlog(), clients)
    }
}

impl Core {
    /// The budget that is in force, if any is.
    #[inline]
    pub fn budget(&self) -> Option<Budget> {
        let budget = Budget(self.settings.maxmemory);
        let leaves_it_to_primary =
            || self.role.is_replica && self.settings.replica_ignore_maxmemory;
        if budget.0 == 0 || leaves_it_to_primary() || self.server.persistence.is_loading() {
            return None;
        }
        let is_freeing =
            !self.effects.garbage.is_empty() || self.server.ledger.pending_disposals() > 0;
        Some(if is_freeing { budget.with_slack() } else { budget })
    }

    #[inline]
    pub fn pressure(&self) -> Pressure {
        self.budget()
            .map_or(Pressure::None, |it| it.pressure(self.counted_memory(), || self.can_evict()))
    }

    /// Has the large values that this core's commands deleted freed on another thread.
    #[inline]
    pub fn dispose_garbage(&mut self) {
        while let Some(garbage) = self.effects.garbage.pop() {
            self.server.ledger.dispose(garbage, &self.stats);
        }
    }

    /// Waits while the budget is overrun and deleted values are still being freed, so that no key
    /// is evicted and no write refused for memory that is about to come back.
    pub fn await_freeing(&self) {
        while self.server.ledger.pending_disposals() > 0
            && self.budget().is_some_and(|Budget(limit)| self.counted_memory() > limit)
        {
            self.server.platform.sleep(FREEING_POLL_PERIOD);
        }
    }

    /// The used memory that counts against the budget, in bytes.
    pub fn counted_memory(&self) -> usize {
        let uncounted = self.server.uncounted_memory(self.settings.maxmemory);
        self.server.ledger.used_memory().saturating_sub(uncounted)
    }

    pub fn can_evict(&self) -> bool {
        self.ranking().is_some_and(|ranking| ranking.first(self.server.all_shards()).is_some())
    }

    fn ranking(&self) -> Option<Ranking<'_>> {
        Ranking::new(&self.server.ledger, &self.settings, self.clock)
    }
}

impl Call<'_> {
    /// Runs a request that may need memory, under a budget.
    pub fn perform_within_budget(&mut self, row: &'static Row, request: Args, reply: &mut Reply) {
        self.make_room();
        if self.headroom.is_exhausted && row.has(Flag::DenyOom) {
            return self.reject(row, &Refusal::OutOfMemory.into(), reply);
        }
        self.perform_unbudgeted(row, request, reply);
        self.make_room();
    }

    /// Evicts if the budget is spent. Between looks it costs a few reads of this core's own.
    pub fn make_room(&mut self) {
        let Some(allowance) = self.headroom.allowance(self.footprint()) else { return };
        // Nothing is evicted in the middle of a request.
        if self.offload.is_some() {
            return;
        }
        let left = self.evict(allowance);
        let is_exhausted = left.is_none() && !self.core.can_evict();
        self.headroom = Headroom::new(self.footprint(), left, is_exhausted);
    }

    /// Brings the ledger up to date for the held shards.
    pub fn note_memory(&self) {
        for shard in self.held.shards().iter() {
            self.core.server.ledger.note(shard, self.held.store(shard).expect("it is held"));
        }
    }

    /// A figure that changes by as much as this call allocates and frees.
    fn footprint(&self) -> isize {
        let stores = self.held.shards().iter().filter_map(|shard| self.held.store(shard));
        let slabs: usize = stores.map(|store| store.memory().live()).sum();
        self.core.server.platform.thread_heap_bytes() + slabs as isize
    }

    /// Evicts about `allowance` bytes at most. Returns how much of the budget is then left, or
    /// `None` if it is still overrun, in which case some core's upkeep goes on with it.
    pub fn evict(&mut self, mut allowance: usize) -> Option<usize> {
        self.note_memory();
        self.core.dispose_garbage();
        self.core.await_freeing();
        let Some(Budget(limit)) = self.core.budget() else { return Some(usize::MAX) };
        let (all, held) = (self.core.server.all_shards(), self.held.shards());
        let mut target = limit;
        loop {
            let used = self.core.counted_memory();
            let left = limit.checked_sub(used);
            if used <= target {
                return left;
            }
            if self.is_paused {
                self.core.reclaimer.request_eviction_at(self.core.clock + RETRY_MS);
                return left;
            }
            target = limit - EVICTION_STEP.min(limit / MARGIN_SHARE);
            let Some(ranking) = self.core.ranking() else { return left };
            let is_urgent = used.saturating_sub(limit) > limit / URGENT_SHARE;
            let rivals = if is_urgent { held } else { all };
            let own = ranking.first(held).filter(|_| allowance > 0);
            let rival = own.and_then(|(_, shard)| ranking.first(rivals - shard));
            let (mut freed, rival_rank) = (0, rival.map(|(rank, _)| rank));
            if let Some((_, shard)) = own {
                freed = self.evict_from(shard, EVICTION_STEP.min(used - target), rival_rank);
            }
            // A rival that is at hand has its turn next, and the one with the best claim evicts.
            if freed == 0 && !rival.is_some_and(|(_, shard)| held.contains(shard)) {
                if left.is_none() {
                    self.ask_coldest_to_evict();
                }
                return left;
            }
            allowance = allowance.saturating_sub(freed.max(EVICTION_STEP / 8));
            self.note_memory();
        }
    }

    /// Evicts `wanted` bytes, or until `rival` has the better claim. Returns how many were freed.
    fn evict_from(&mut self, shard: ShardId, wanted: usize, rival: Option<EvictionRank>) -> usize {
        let (samples, now) = (self.core.settings.maxmemory_samples, self.moment.now);
        let (mut rng, mut freed, mut key) = (self.core.effects.rng.fork(), 0, Vec::new());
        while freed < wanted
            && let Some(ranking) = self.core.ranking()
            && let Some(store) = &mut self.held.stores[shard.index()]
            && let Some(place) = store.victim(ranking.policy, samples, now, &mut rng)
        {
            let victim = store.entry(place);
            let rank = ranking.note_victim(shard, victim);
            if rival.is_some_and(|rival| rank.yields_to(rival)) {
                break;
            }
            freed += victim.bytes();
            victim.key().clone_into(&mut key);
            self.keyspace().evict(&key, shard, place);
        }
        if let Some(store) = &mut self.held.stores[shard.index()] {
            store.compact(freed.min(EVICTION_STEP) / BYTES_PER_COMPACTION);
        }
        self.spread_changes();
        self.serve_waiters();
        freed
    }

    fn ask_coldest_to_evict(&self) {
        let (server, ranking) = (&self.core.server, self.core.ranking());
        if let Some((_, shard)) = ranking.and_then(|ranking| ranking.first(server.all_shards()))
            && server.ledger.ask_to_evict(shard)
        {
            server.post(shard, Message::MemoryShort);
        }
    }
}
