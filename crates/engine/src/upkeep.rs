//! A shard's background work, done in short steps that take their place in the one order.

use std::ops::RangeInclusive;

use darter_commands::keyspace::Overdue;

use crate::ShardId;
use crate::client::Caller;
use crate::core::Core;
use crate::prelude::*;
use crate::replication::LocalDeadlines;
use crate::shard::Held;
use crate::table::{Action, Row};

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

pub static UPKEEP: Row = Row::errand(Action::Roaming(step), |core, _, _| core.id.into());

pub struct Schedule {
    pub caller: Caller,
    /// When the shard next has work, if it has any.
    wanted: Option<i64>,
    /// The earliest start of the next step; `None` while one is under way.
    allowed: Option<i64>,
    /// The commands that the shard had served by the last step.
    served: u64,
    /// When the last step ran, if it left work undone.
    behind_since: Option<i64>,
}

impl Schedule {
    pub fn new(shard: ShardId) -> Self {
        Schedule {
            caller: Caller::internal(shard),
            wanted: None,
            allowed: Some(0),
            served: 0,
            behind_since: None,
        }
    }

    pub fn next(&self) -> Option<i64> {
        Some(self.wanted?.max(self.allowed?))
    }

    pub fn is_due(&self, now: i64) -> bool {
        self.next().is_some_and(|next| next <= now)
    }

    pub fn start(&mut self) {
        self.allowed = None;
    }
}

impl Core {
    /// Looks at what the shard needs, if it is at home.
    pub fn plan_upkeep(&mut self, home: &mut Held) {
        let Some(store) = home.store(self.id) else { return };
        let tidying = self.plan_tidying(store);
        let expiry = store.earliest_deadline().map(|deadline| deadline.0.saturating_add(1));
        let expiry = expiry.filter(|_| !home.audience(self.id).expiry_paused);
        let keys = if home.audience(self.id).watchers.is_empty() { expiry } else { Some(0) };
        self.upkeep.wanted = keys.into_iter().chain(tidying).min();
        if self.tidying.is_pressed() {
            self.upkeep.allowed = self.upkeep.allowed.and(Some(0));
        }
    }
}

fn step(call: &mut Call, _: Args, _: &mut Reply) -> Result {
    let (shard, served) = (call.core.id, call.core.stats().served.get());
    let requests = served - std::mem::replace(&mut call.core.upkeep.served, served);
    // The clock has whole milliseconds, so a difference of one may be no wait at all.
    let waited = call.core.upkeep.behind_since.map_or(0, |since| call.core.clock - since - 1);
    let share = (requests as usize * BUDGET_PER_REQUEST).clamp(*BUDGET.start(), *BUDGET.end())
        + (waited.max(0) as usize * CATCH_UP_PER_MS).min(MAX_CATCH_UP);
    let mut budget = share;
    let is_loading = call.core.server.persistence.obstacles.is_loading();
    if call.overdue == Overdue::Delete && !is_loading && !call.held.audience(shard).expiry_paused {
        call.keyspace().expire_due(shard, &mut budget);
    } else if !call.is_paused && !call.held.audience(shard).expiry_paused {
        LocalDeadlines::expire_due(call, shard, &mut budget);
    }
    let has_more = call.tidy(share) || budget == 0;
    if call.core.upkeep.behind_since.is_none() {
        call.held.audience(shard).watchers.sweep();
    }
    if has_more {
        call.core.read_clock();
    }
    call.core.upkeep.behind_since = has_more.then_some(call.core.clock);
    // With work left, the next step is for the next turn, after the sockets have had theirs.
    call.core.upkeep.wanted = None;
    call.core.upkeep.allowed = Some(call.core.clock + if has_more { 0 } else { PAUSE_MS });
    Ok(())
}
