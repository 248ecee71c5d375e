//! The write path's part in `maxmemory`: making room for a command, or refusing it.

use std::sync::atomic::Ordering::Relaxed;

use darter_resp::{Args, Reply};

use super::ranking::Ranking;
use crate::admission;
use crate::core::Core;
use crate::error::Refusal;
use crate::prelude::*;
use crate::session::Session;
use crate::table::Row;

/// The most that a core adds to the used memory between two looks at the other cores' figures,
/// in bytes.
const LOOK_EVERY: usize = 64 << 10;

/// A write evicts this many bytes at most, and twice what was added since the last look. Upkeep
/// does the rest, so lowering `maxmemory` stalls nobody.
const BASE_ALLOWANCE: usize = 256 << 10;

/// The budget may be overrun by one part in this many while other cores catch up with evicting,
/// or while a large value is being freed.
const SLACK_SHARE: usize = 32;

/// How the budget bears on routing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pressure {
    None,
    /// Writes may be refused, so none is split among shards.
    Refusing,
    /// Evictions have fallen behind, so a write takes every shard and evicts where it is best.
    Overrun,
}

/// What a call knows of the budget since its last look.
#[derive(Clone, Copy, Debug, Default)]
pub struct Room {
    /// The call's footprint then, and the one at which it has to look again.
    footprints: Option<(isize, isize)>,
    /// Whether the budget was spent with nothing to evict.
    pub is_exhausted: bool,
}

impl Core {
    /// The budget that is in force, in bytes.
    pub fn memory_limit(&self) -> Option<usize> {
        let limit = self.settings.maxmemory;
        let is_loading = || self.server.persistence.obstacles.is_loading();
        if limit == 0 || self.leaves_eviction_to_primary() || is_loading() {
            return None;
        }
        let is_freeing = !self.effects.garbage.is_empty() || self.has_pending_disposals();
        Some(limit.saturating_add(if is_freeing { limit / SLACK_SHARE } else { 0 }))
    }

    fn has_pending_disposals(&self) -> bool {
        self.server.ledger.disposals.pending.load(Relaxed) > 0
    }

    /// Has the large values that this core's commands deleted freed on another thread.
    #[inline]
    pub fn dispose_garbage(&mut self) {
        while let Some(garbage) = self.effects.garbage.pop() {
            self.server.dispose(garbage);
        }
    }

    /// Waits while the budget is overrun and deleted values are still being freed, so that no key
    /// is evicted and no write refused for memory that is about to come back.
    pub(super) fn await_freeing(&self) {
        while self.has_pending_disposals()
            && self.memory_limit().is_some_and(|limit| self.counted_memory() > limit)
        {
            self.server.platform.await_disposal();
        }
    }

    fn leaves_eviction_to_primary(&self) -> bool {
        self.standing.is_replica && self.settings.replica_ignore_maxmemory
    }

    /// The used memory that counts against the budget, in bytes.
    pub(super) fn counted_memory(&self) -> usize {
        let uncounted = self.server.uncounted_memory(self.settings.maxmemory);
        self.server.used_memory().saturating_sub(uncounted)
    }

    #[inline]
    pub fn pressure(&self) -> Pressure {
        let Some(limit) = self.memory_limit() else { return Pressure::None };
        match self.counted_memory().saturating_sub(limit) {
            0 => Pressure::None,
            _ if !self.can_evict() => Pressure::Refusing,
            excess if excess > limit / SLACK_SHARE => Pressure::Overrun,
            _ => Pressure::None,
        }
    }

    pub(super) fn can_evict(&self) -> bool {
        Ranking::new(self).is_some_and(|ranking| ranking.first(self.server.all_shards()).is_some())
    }
}

/// Refuses to queue a command that needs memory, or to run a transaction that has one. Any other
/// request is judged when it runs, after what its connection sent before it.
#[inline]
pub fn admit(core: &Core, session: &Session, row: &Row, request: Args) -> Result {
    if session.transaction.is_some()
        && core.settings.maxmemory > 0
        && admission::flags(core, session, row, request).has(DenyOom)
    {
        core.await_freeing();
        if core.pressure() == Pressure::Refusing {
            return Err(Refusal::OutOfMemory.into());
        }
    }
    Ok(())
}

impl Call<'_> {
    /// Runs a request that may need memory, under a budget.
    pub fn perform_within_budget(&mut self, row: &'static Row, request: Args, reply: &mut Reply) {
        self.make_room();
        if self.room.is_exhausted && row.has(DenyOom) {
            return self.reject(row, &Refusal::OutOfMemory.into(), reply);
        }
        self.perform_freely(row, request, reply);
        self.make_room();
    }

    /// Evicts if the budget is spent. Between looks it costs a few reads of this core's own.
    pub fn make_room(&mut self) {
        let footprint = self.footprint();
        let growth = match self.room.footprints {
            Some((_, next)) if footprint <= next && !self.room.is_exhausted => return,
            Some((last, _)) => (footprint - last).max(0) as usize,
            None => 0,
        };
        let left = self.evict(BASE_ALLOWANCE + 2 * growth);
        let (footprint, step) = (self.footprint(), left.unwrap_or(LOOK_EVERY).min(LOOK_EVERY));
        self.room = Room {
            footprints: Some((footprint, footprint + step as isize)),
            is_exhausted: left.is_none() && !self.core.can_evict(),
        };
    }

    /// A figure that changes by as much as this call allocates and frees.
    fn footprint(&self) -> isize {
        let stores = self.held.shards().iter().filter_map(|shard| self.held.store(shard));
        let slabs: usize = stores.map(|store| store.memory().live()).sum();
        self.core.server.platform.thread_heap_bytes() + slabs as isize
    }
}
