//! Which shard should evict: the one with the coldest key, or among equals a much larger shard.

use std::sync::atomic::Ordering::Relaxed;

use darter_commands::usage_mode;
use darter_config::{MaxmemoryPolicy, Settings};
use darter_sequencer::{ShardId, ShardSet};
use darter_store::{
    Entry, EvictionOrder, EvictionPolicy, Scope, Store, Turnover, Usage, UsageMode,
};

use crate::ledger::{Account, Ledger};

/// Under the adaptive policy, a shard that has not evicted lately seems colder and colder, until it has
/// to look at its keys again. Its coldness doubles this many times in a turnover.
const DOUBT_PER_TURNOVER: f32 = 8.0;

/// A shard has to look again once its keys have grown by one part in this many, since a new key may be
/// colder than any that it had.
const STALE_GROWTH_SHARE: usize = 16;

/// The shard with the highest rank is the next to evict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EvictionRank {
    /// Coarse, so that shards under the same traffic are equals and each evicts for its own writes.
    coldness: u32,
    keys: usize,
}

impl EvictionRank {
    pub fn yields_to(self, other: EvictionRank) -> bool {
        (other.coldness, other.keys / 2) > (self.coldness, self.keys)
    }
}

pub struct Ranking<'a> {
    ledger: &'a Ledger,
    pub policy: EvictionPolicy,
    mode: UsageMode,
    now: i64,
}

impl<'a> Ranking<'a> {
    /// `None` under `noeviction`.
    pub fn new(ledger: &'a Ledger, settings: &Settings, now: i64) -> Option<Self> {
        use MaxmemoryPolicy::*;
        let (scope, order) = match settings.maxmemory_policy {
            AllkeysLru | AllkeysLrm | AllkeysLfu | AllkeysAdaptive => {
                (Scope::All, EvictionOrder::LeastUsed)
            }
            VolatileLru | VolatileLrm | VolatileLfu | VolatileAdaptive => {
                (Scope::Volatile, EvictionOrder::LeastUsed)
            }
            AllkeysRandom => (Scope::All, EvictionOrder::Random),
            VolatileRandom => (Scope::Volatile, EvictionOrder::Random),
            VolatileTtl => (Scope::Volatile, EvictionOrder::EarliestDeadline),
            Noeviction => return None,
        };
        let policy = EvictionPolicy { scope, order };
        Some(Ranking { ledger, policy, mode: usage_mode(settings), now })
    }

    /// The shard among these with the highest rank, unless none has a key to evict.
    pub fn first(&self, shards: ShardSet) -> Option<(EvictionRank, ShardId)> {
        let ranks = shards.iter().map(|shard| (self.rank(shard), shard));
        ranks.filter(|(rank, _)| rank.keys > 0).max()
    }

    /// Publishes a held shard's next victim. The published value has a time and not an age, so an idle
    /// shard's rank rises without any update.
    pub fn note_victim(&self, shard: ShardId, store: &Store, victim: Entry) -> EvictionRank {
        let candidate = match (self.policy.order, victim.deadline(), store.victim_density()) {
            (EvictionOrder::EarliestDeadline, Some(deadline), _) => deadline.0,
            (_, _, Some(density)) => {
                i64::from(density.to_bits()) << u32::BITS | i64::from(self.ledger.turnover().bits())
            }
            _ => victim.usage().bits() as i64,
        };
        let account = &self.ledger.accounts[shard.index()];
        account.candidate.store(candidate.max(1), Relaxed);
        account.candidate_keys.store(self.keys(account), Relaxed);
        self.rank(shard)
    }

    fn rank(&self, shard: ShardId) -> EvictionRank {
        let account = &self.ledger.accounts[shard.index()];
        let (keys, keys_then) = (self.keys(account), account.candidate_keys.load(Relaxed));
        let is_stale = keys > keys_then + keys_then / STALE_GROWTH_SHARE;
        let candidate = if is_stale { 0 } else { account.candidate.load(Relaxed) };
        EvictionRank { coldness: self.coldness(candidate), keys }
    }

    fn keys(&self, account: &Account) -> usize {
        match self.policy.scope {
            Scope::All => account.keys.load(Relaxed),
            Scope::Volatile => account.volatile_keys.load(Relaxed),
        }
    }

    fn coldness(&self, candidate: i64) -> u32 {
        let usage = Usage::from_bits(candidate as usize);
        match (self.policy.order, self.mode) {
            (EvictionOrder::Random, _) => 0,
            // A shard that has published no candidate ranks first, so that it finds one.
            _ if candidate == 0 => u32::MAX,
            (EvictionOrder::EarliestDeadline, _) => {
                u32::MAX - 1 - magnitude(candidate.saturating_sub(self.now).max(0) as u64)
            }
            (_, UsageMode::Idleness | UsageMode::Recency | UsageMode::Modification) => {
                magnitude(usage.idle_ticks(self.now).into())
            }
            (_, UsageMode::Frequency(lfu)) => {
                let rarity = u8::MAX - usage.frequency(lfu, self.now);
                u32::from(rarity) << u8::BITS | magnitude(usage.idle_minutes(self.now).into())
            }
            (_, UsageMode::Adaptive) => {
                let density = f32::from_bits((candidate >> u32::BITS) as u32);
                let age = self.ledger.turnover().since(Turnover::from_bits(candidate as u32));
                magnitude(((DOUBT_PER_TURNOVER * age).exp2() / density) as u64)
            }
        }
    }
}

/// Rises by one for each factor of the square root of two.
fn magnitude(time: u64) -> u32 {
    u128::from(time.saturating_add(1)).pow(2).ilog2()
}
