//! Expiry, eviction and compaction of a core's own shard, in short steps that take their place in the
//! one order.

use std::mem;
use std::ops::RangeInclusive;

use darter_commands::Result;
use darter_commands::keyspace::OnExpired;
use darter_resp::{Args, Reply};
use darter_store::{EvictionOrder, EvictionPolicy, Scope, Store};

use super::call::Call;
use super::core::Core;
use super::row::{Action, Row};
use super::shard::ShardState;

/// The work in one step, in the store's units: from under a tenth of a millisecond to about one.
/// It grows with the requests served since the last step. A quiet client then waits little, and
/// a flood of writes cannot outrun expiry.
const BUDGET: RangeInclusive<usize> = 200..=4000;

const BUDGET_PER_REQUEST: usize = 2;

/// A step that had to wait for its shard does this much more for each millisecond of the wait, up to
/// the second figure. Upkeep thus gets a quarter of the time, for 25 ms at a stretch, as in Redis.
const CATCH_UP_PER_MS: usize = 1000;

const MAX_CATCH_UP: usize = 100_000;

/// The pause after a step that finished its work, in milliseconds. Keys that fall due meanwhile
/// are reclaimed together.
const PAUSE_MS: i64 = 100;

/// What one step may evict, in bytes: about a millisecond's work for the smallest keys. A step with
/// a large budget may evict the second figure for each unit of that.
const EVICTED_PER_STEP: usize = 128 << 10;

const EVICTED_PER_UNIT: usize = 32;

/// How many keys are sampled to estimate how far behind expiry is.
const STALE_SAMPLES: usize = 16;

pub static UPKEEP: Row = Row::internal(Action::AnyCore(step), |core, _, _| core.id.into());

#[derive(Default)]
pub struct Upkeep {
    /// When the shard next has work, if it has any.
    wanted: Option<i64>,
    /// The earliest start of the next step.
    allowed: i64,
    is_under_way: bool,
    /// The commands that the shard had served by the last step.
    served: u64,
    /// When the last step ran, if it left work undone.
    behind_since: Option<i64>,
}

impl Upkeep {
    #[inline]
    pub fn due(&self) -> Option<i64> {
        self.wanted.filter(|_| !self.is_under_way).map(|wanted| wanted.max(self.allowed))
    }

    /// A round with [`UPKEEP`] has to follow.
    pub fn start(&mut self) {
        self.is_under_way = true;
    }

    /// The work for a step at `now`, in the store's units.
    fn budget(&mut self, served: u64, now: i64) -> usize {
        let requests = (served - mem::replace(&mut self.served, served)) as usize;
        // The clock has whole milliseconds, so a difference of one may be no wait at all.
        let waited = self.behind_since.map_or(0, |since| now - since - 1).max(0) as usize;
        (requests * BUDGET_PER_REQUEST).clamp(*BUDGET.start(), *BUDGET.end())
            + (waited * CATCH_UP_PER_MS).min(MAX_CATCH_UP)
    }

    fn end(&mut self, has_more: bool, now: i64) {
        self.wanted = None;
        self.is_under_way = false;
        self.behind_since = has_more.then_some(now);
        self.allowed = if has_more { now } else { now + PAUSE_MS };
    }
}

impl Core {
    /// Looks at what the core's own shard needs.
    #[inline]
    pub fn plan_upkeep(&mut self, store: &Store, state: &ShardState) {
        let heap = self.server.platform.thread_heap_bytes();
        let memory = self.reclaimer.plan(store, heap, self.clock);
        let expiry = store.earliest_deadline().filter(|_| !state.expiry_paused);
        let expiry = expiry.map(|deadline| deadline.0.saturating_add(1));
        let keys = if state.observers.watchers.is_empty() { expiry } else { Some(0) };
        self.upkeep.wanted = keys.into_iter().chain(memory).min();
        if self.reclaimer.must_evict() {
            self.upkeep.allowed = 0;
        }
    }
}

fn step(call: &mut Call, _: Args, _: &mut Reply) -> Result {
    let (shard, now) = (call.core.id, call.core.clock);
    let budget = call.core.upkeep.budget(call.core.stats.served.get(), now);
    let has_keys_due = expire(call, budget);
    let is_over_budget = evict(call, budget);
    let (store, state) = call.held.store_and_state(shard);
    let is_compacting = call.core.reclaimer.step(store, budget, call.core.server.platform(), now);
    if call.core.upkeep.behind_since.is_none() {
        state.observers.watchers.sweep();
    }
    publish_figures(call, has_keys_due);
    call.core.read_clock();
    call.core.upkeep.end(has_keys_due || is_over_budget || is_compacting, call.core.clock);
    Ok(())
}

fn publish_figures(call: &mut Call, has_keys_due: bool) {
    let (store, _) = call.held.store_and_state(call.core.id);
    let (core, moves) = (&mut *call.core, store.take_moves());
    core.stats.compacting.set(core.reclaimer.is_compacting().into());
    core.stats.blocks_moved.add(moves.blocks_moved);
    core.stats.blocks_left.add(moves.blocks_seen - moves.blocks_moved);
    core.stats.keys_moved.add(moves.keys_moved);
    core.stats.keys_left.add(moves.keys_seen - moves.keys_moved);
    core.stats.expiry_overruns.add(has_keys_due.into());

    let any = EvictionPolicy { scope: Scope::Volatile, order: EvictionOrder::Random };
    let mut is_stale = || {
        let drawn = store.victim(any, 1, core.clock, &mut core.effects.rng);
        drawn.and_then(|it| store.entry(it).deadline()).is_some_and(|it| it.has_passed(core.clock))
    };
    let stale = if has_keys_due { (0..STALE_SAMPLES).filter(|_| is_stale()).count() } else { 0 };
    core.stats.stale_keys.set((store.volatile_key_count() * stale / STALE_SAMPLES) as u64);
}

/// Returns whether the budget ran out.
fn expire(call: &mut Call, mut budget: usize) -> bool {
    let (shard, now) = (call.core.id, call.moment.now);
    if call.is_paused || call.held.state(shard).expiry_paused {
        return false;
    }
    if call.on_expired == OnExpired::Delete && !call.core.server.persistence.is_loading() {
        call.keyspace().active_expire(shard, &mut budget);
        return budget == 0;
    }
    loop {
        let (store, state) = call.held.store_and_state(shard);
        let expired = state.local_deadlines.next_expired(store, now, &mut budget);
        let Some((db, key)) = expired else { return budget == 0 };
        // Even on a replica, this deletes a key that has expired.
        call.keyspace().select(db).find_to_write(&key);
    }
}

/// Returns whether more has to be evicted, and can be.
fn evict(call: &mut Call, budget: usize) -> bool {
    if !call.core.reclaimer.take_eviction_request(call.core.clock) {
        return false;
    }
    call.core.server.ledger.note_evicting(call.core.id);
    // The rest of a log that is being loaded may build on any key.
    if call.core.server.persistence.is_loading() {
        call.core.reclaimer.request_eviction_at(call.core.clock);
        return false;
    }
    let allowance = EVICTED_PER_STEP.max(budget * EVICTED_PER_UNIT);
    let left = call.evict(allowance, allowance);
    left.is_none() && call.core.can_evict() && !call.is_paused
}
