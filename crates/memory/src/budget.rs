//! How `maxmemory` is shared out among cores, and how it affects routing.

use std::ops::RangeInclusive;

/// What a core may add to the used memory between two checks, in bytes. A check reads every core's
/// figures, so the more cores there are, the further apart checks have to be.
const CREDIT_BYTES: RangeInclusive<usize> = 32 << 10..=128 << 10;
const CREDIT_BYTES_PER_CORE: usize = 8 << 10;

/// The credit of all cores together is at most one part in this many of the budget.
const RESERVE_SHARE: usize = 256;

/// Credit lapses after a millisecond, and one more for this many cores, because memory also grows
/// without writes.
const CORES_PER_CREDIT_MS: usize = 4;

/// A write evicts this many bytes at most, plus twice what was added since the last check. Upkeep
/// does the rest, so lowering `maxmemory` stalls nobody.
const BASE_ALLOWANCE: usize = 256 << 10;

/// The budget may be overrun by one part in this many while other cores catch up with evicting.
const SLACK_SHARE: usize = 32;

/// Gaps count against the budget beyond one part in this many of it, and the two sizes below. With the
/// slack, that keeps the process under 1.15 times the budget, 32 MB and 1 MB a thread.
const FREE_GAP_SHARE: usize = 12;
const FREE_GAP_BYTES: usize = 20 << 20;
const FREE_GAP_BYTES_PER_CORE: usize = 768 << 10;

/// Gaps take no more than this many quarters of the budget, since evicting may fail to close them.
const MAX_GAP_QUARTERS: usize = 3;

/// How the budget affects routing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pressure {
    None,
    /// Writes may be refused, so none is split among shards.
    Refusing,
    /// Evictions have fallen behind, so a write takes every shard and evicts where it is best.
    Overrun,
}

/// `maxmemory`, and how many cores share it. All sizes are in bytes.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub limit: usize,
    pub cores: usize,
}

impl Budget {
    /// The most that one core adds between two checks.
    pub fn credit(self) -> usize {
        let wanted = self.cores * CREDIT_BYTES_PER_CORE;
        let affordable = self.limit / RESERVE_SHARE / self.cores;
        wanted.clamp(*CREDIT_BYTES.start(), *CREDIT_BYTES.end()).min(affordable)
    }

    /// What eviction keeps free, so that every core can spend its credit within the limit.
    pub fn reserve(self) -> usize {
        self.credit() * self.cores
    }

    pub fn free_gaps(self) -> usize {
        self.limit / FREE_GAP_SHARE + FREE_GAP_BYTES + self.cores * FREE_GAP_BYTES_PER_CORE
    }

    /// The part of `gaps` that keys are evicted for.
    pub fn counted_gaps(self, gaps: usize) -> usize {
        gaps.saturating_sub(self.free_gaps()).min(self.limit / 4 * MAX_GAP_QUARTERS)
    }

    pub fn pressure(self, used: usize, can_evict: impl FnOnce() -> bool) -> Pressure {
        match used.saturating_sub(self.limit) {
            0 => Pressure::None,
            _ if !can_evict() => Pressure::Refusing,
            excess if excess > self.limit / SLACK_SHARE => Pressure::Overrun,
            _ => Pressure::None,
        }
    }
}

/// What a core's writes may add before it has to check the budget again.
#[derive(Clone, Copy, Debug, Default)]
pub struct Credit {
    granted: isize,
    spent: isize,
    /// In milliseconds since the Unix epoch.
    granted_at: i64,
    life_ms: u64,
}

impl Credit {
    /// After a check that found `left` bytes free, or `None` if the budget was overrun.
    pub fn new(budget: Budget, left: Option<usize>, now: i64) -> Self {
        let granted = left.map_or(usize::MAX, |left| left / budget.cores).min(budget.credit());
        let life_ms = (1 + budget.cores / CORES_PER_CREDIT_MS) as u64;
        Credit { granted: granted as isize, spent: 0, granted_at: now, life_ms }
    }

    /// Returns whether the credit still holds.
    #[inline]
    pub fn spend(&mut self, bytes: isize, now: i64) -> bool {
        self.spent += bytes;
        self.spent <= self.granted && now.abs_diff(self.granted_at) < self.life_ms
    }

    /// By how many bytes the writes have grown the data.
    pub fn added(self) -> usize {
        self.spent.max(0) as usize
    }

    /// How many bytes a write may evict, if it finds the budget overrun.
    pub fn allowance(self) -> usize {
        BASE_ALLOWANCE + 2 * self.added()
    }
}

/// What a run of writes knows of the budget.
#[derive(Clone, Copy, Debug, Default)]
pub struct Headroom {
    /// A figure that changes by as much as the run allocates and frees, as of its last write.
    pub footprint: Option<isize>,
    /// Whether the budget was spent with nothing to evict.
    pub is_exhausted: bool,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_that_the_budget_allows_is_under_the_ceiling() {
        for (limit, cores) in [(2 << 20, 1), (2 << 20, 64), (512 << 20, 32), (1 << 40, 64)] {
            let budget = Budget { limit, cores };
            let most = limit + limit / SLACK_SHARE + budget.reserve() + budget.free_gaps();
            assert!(most < limit / 100 * 115 + ((32 + cores) << 20));
            assert_eq!(budget.counted_gaps(budget.free_gaps() + 1), 1);
            assert!(budget.counted_gaps(usize::MAX) < limit);
        }
    }

    #[test]
    fn credit_holds_until_it_is_spent_or_lapses() {
        let budget = Budget { limit: 1 << 30, cores: 8 };
        let fresh = Credit::new(budget, Some(800), 10);
        assert!({ fresh }.spend(100, 12));
        assert!(!{ fresh }.spend(101, 10));
        assert!(!{ fresh }.spend(0, 13));
        assert!(!Credit::default().spend(0, 0));
    }
}
