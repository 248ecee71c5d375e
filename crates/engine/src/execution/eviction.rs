//! Keeps to `maxmemory`: makes room for a command or refuses it, and has the coldest shard evict.

use std::mem;

use darter_commands::spec::Flag;
use darter_connection::Taken;
use darter_memory::{Budget, Credit, EvictionRank, Headroom, Pressure, Ranking};
use darter_resp::{Args, Reply};
use darter_sequencer::ShardId;

use super::call::Call;
use super::core::Core;
use super::error::Refusal;
use super::mail::Message;
use super::row::Row;
use super::server::Server;

/// The most bytes evicted between two looks at the budget, which other cores may be relieving too,
/// unless a core's credit is more.
const EVICTION_STEP: usize = 32 << 10;

/// With the budget overrun by one part in this many, a shard no longer waits for a colder one.
const URGENT_SHARE: usize = 2;

/// Evicting this many bytes pays for one unit of compaction, which is enough to close the gaps
/// that the smallest entries leave.
const BYTES_PER_COMPACTION: usize = 16;

/// How often eviction is tried again during a pause, in milliseconds.
const RETRY_MS: i64 = 100;

impl Server {
    /// The part of the used memory that no key is evicted for.
    pub(crate) fn uncounted_memory(&self, maxmemory: usize) -> usize {
        let clients = self.telemetry.total(|it| &it.client_bytes) as usize;
        let copies = self.write_log.backlog() + self.persistence.snapshots.queued_bytes();
        self.ledger.uncounted_memory(maxmemory, copies, clients)
    }

    fn survey_heap(&self, budget: Budget, now: i64) {
        if self.ledger.claim_survey(budget, now) {
            let small = self.telemetry.total(|it| &it.lua_script_bytes)
                + self.telemetry.total(|it| &it.lua_function_bytes);
            self.ledger.survey(budget, move || small as usize + darter_script::large_heap_bytes());
        }
    }
}

impl Core {
    /// The budget that is in force, if any is.
    #[inline]
    pub fn budget(&self) -> Option<Budget> {
        let leaves_it_to_primary =
            || self.role.is_replica && self.settings.replica_ignore_maxmemory;
        let is_off = self.settings.maxmemory == 0
            || leaves_it_to_primary()
            || self.server.persistence.is_loading();
        (!is_off).then(|| self.configured_budget())
    }

    pub fn configured_budget(&self) -> Budget {
        Budget { limit: self.settings.maxmemory, cores: self.server.shard_count() }
    }

    /// It reads nothing of other cores' unless one has found the budget overrun.
    #[inline]
    pub fn pressure(&self) -> Pressure {
        if self.server.ledger.is_alerted(self.id)
            && let Some(budget) = self.budget()
        {
            return budget.pressure(self.check_budget(), || self.can_evict());
        }
        Pressure::None
    }

    /// Has the large values that this core's commands deleted freed on another thread.
    #[inline]
    pub fn dispose_garbage(&mut self) {
        while let Some(garbage) = self.effects.garbage.pop() {
            // They are freed in this order, so the last answers for the size of all.
            let heap_bytes = match self.effects.garbage.is_empty() {
                true => self.effects.garbage_bytes.replace(0),
                false => Some(0),
            };
            self.server.ledger.dispose(garbage, heap_bytes, &self.stats);
        }
    }

    /// Takes back the buffer of requests that have run.
    #[inline]
    pub fn recycle_input(&mut self, input: Taken) {
        match input.into_buffer() {
            Some(buffer) => self.connections.inputs.give(buffer),
            // A value may have kept the buffer, which adds to the data without any allocation.
            None if self.budget().is_some_and(|it| self.check_budget() > it.limit) => {
                self.ask_coldest_to_evict();
            }
            None => {}
        }
    }

    #[inline]
    pub fn note_spare_buffers(&mut self) {
        self.spare_buffers.set(self.connections.spare_bytes());
    }

    /// Adds up what counts against the budget, in bytes, and alerts every core if that is too much.
    #[inline(never)]
    pub fn check_budget(&self) -> usize {
        let (server, budget) = (&self.server, self.configured_budget());
        server.ledger.clear_alert(self.id);
        let uncounted = server.uncounted_memory(budget.limit);
        let used = server.ledger.counted_memory(budget, uncounted, self.clock);
        if budget.limit > 0 && used > budget.limit {
            server.ledger.alert_all();
        }
        used
    }

    pub fn can_evict(&self) -> bool {
        self.ranking().is_some_and(|ranking| ranking.first(self.server.all_shards()).is_some())
    }

    fn ask_coldest_to_evict(&self) {
        let server = &self.server;
        if let Some((_, shard)) = self.ranking().and_then(|it| it.first(server.all_shards()))
            && server.ledger.ask_to_evict(shard)
        {
            server.post(shard, Message::MemoryShort);
        }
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

    /// Evicts if the budget is spent. While the core has credit, it reads only figures of its own.
    pub fn make_room(&mut self) {
        let (footprint, core) = (self.footprint(), &mut *self.core);
        let last = self.headroom.footprint.replace(footprint);
        let has_credit = core.credit.spend(footprint - last.unwrap_or(footprint), core.clock);
        let is_in_doubt = self.headroom.is_exhausted
            || (last.is_none() && core.server.ledger.is_alerted(core.id));
        // Nothing is evicted in the middle of a request.
        if (has_credit && !is_in_doubt) || self.offload.is_some() {
            return;
        }
        let budget = core.configured_budget();
        let credit = mem::take(&mut core.credit);
        if core.settings.maxmemory_policy.is_adaptive() {
            core.server.ledger.note_added(credit.added(), budget);
        }
        let left = self.evict(credit.allowance(), 2 * budget.credit());
        self.core.credit = Credit::new(budget, left, self.core.clock);
        let is_exhausted = left.is_none() && !self.core.can_evict();
        self.headroom = Headroom { footprint: Some(self.footprint()), is_exhausted };
    }

    /// Brings the ledger up to date for the held shards, and them with the ledger's clock.
    pub fn note_memory(&mut self) {
        let ledger = &self.core.server.ledger;
        let turnover = self.core.settings.maxmemory_policy.is_adaptive().then(|| ledger.turnover());
        for shard in self.held.shards().iter() {
            let (store, _) = self.held.store_and_state(shard);
            if let Some(turnover) = turnover {
                store.set_turnover(turnover);
            }
            ledger.note(shard, store);
        }
    }

    /// A figure that changes by as much as this call allocates and frees.
    fn footprint(&self) -> isize {
        let stores = self.held.shards().iter().filter_map(|shard| self.held.store(shard));
        let slabs: usize = stores.map(|store| store.memory().live()).sum();
        self.core.server.platform.thread_heap_bytes() + slabs as isize
    }

    /// Evicts about `allowance` bytes at most, or `top_up` if it is only the reserve that is short.
    /// Returns how much of the budget is then left, or `None` if it is still overrun, in which case
    /// some core's upkeep goes on with it.
    pub fn evict(&mut self, mut allowance: usize, top_up: usize) -> Option<usize> {
        let Some(budget) = self.core.budget() else { return Some(usize::MAX) };
        let (limit, reserve) = (budget.limit, budget.reserve());
        let (all, held) = (self.core.server.all_shards(), self.held.shards());
        self.core.note_spare_buffers();
        self.core.server.survey_heap(budget, self.core.clock);
        let mut target = limit - reserve;
        loop {
            self.note_memory();
            self.core.dispose_garbage();
            let used = self.core.check_budget();
            let left = limit.checked_sub(used);
            if left.is_some() {
                allowance = allowance.min(top_up);
            }
            if used <= target || (allowance == 0 && left >= Some(reserve)) {
                return left;
            }
            if self.is_paused {
                self.core.reclaimer.request_eviction_at(self.core.clock + RETRY_MS);
                return left;
            }
            // Going on to twice the reserve lets most checks evict nothing.
            target = limit - 2 * reserve;
            let Some(ranking) = self.core.ranking() else { return left };
            let is_urgent = used.saturating_sub(limit) > limit / URGENT_SHARE;
            let rivals = if is_urgent { held } else { all };
            let own = ranking.first(held).filter(|_| allowance > 0);
            let rival = own.and_then(|(_, shard)| ranking.first(rivals - shard));
            let (mut freed, rival_rank) = (0, rival.map(|(rank, _)| rank));
            if let Some((_, shard)) = own {
                let step = EVICTION_STEP.max(budget.credit()).min(used - target);
                freed = self.evict_from(shard, step, rival_rank);
            }
            // A rival that is at hand has its turn next, and the one with the best claim evicts.
            if freed == 0 && !rival.is_some_and(|(_, shard)| held.contains(shard)) {
                if left < Some(reserve) {
                    self.core.ask_coldest_to_evict();
                }
                return left;
            }
            allowance = allowance.saturating_sub(freed.max(EVICTION_STEP / 8));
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
            let rank = ranking.note_victim(shard, store, victim);
            if rival.is_some_and(|rival| rank.yields_to(rival)) {
                break;
            }
            freed += victim.bytes();
            victim.key().clone_into(&mut key);
            self.keyspace().evict(&key, shard, place);
        }
        if let Some(store) = &mut self.held.stores[shard.index()] {
            store.compact(freed.min(wanted.max(EVICTION_STEP)) / BYTES_PER_COMPACTION);
        }
        self.spread_changes();
        self.end_request();
        freed
    }
}
