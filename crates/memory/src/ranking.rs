//! Which shard should evict: the one with the coldest key, or among equals a much larger shard.

use std::sync::atomic::Ordering::Relaxed;

use darter_commands::usage_mode;
use darter_config::{MaxmemoryPolicy, Settings};
use darter_sequencer::{ShardId, ShardSet};
use darter_store::{Entry, EvictionPolicy, Usage, UsageMode};

use crate::ledger::Ledger;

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
        let policy = match settings.maxmemory_policy {
            MaxmemoryPolicy::VolatileLru => EvictionPolicy::VolatileLru,
            MaxmemoryPolicy::VolatileLfu => EvictionPolicy::VolatileLfu,
            MaxmemoryPolicy::VolatileRandom => EvictionPolicy::VolatileRandom,
            MaxmemoryPolicy::VolatileTtl => EvictionPolicy::VolatileTtl,
            MaxmemoryPolicy::AllkeysLru => EvictionPolicy::AllKeysLru,
            MaxmemoryPolicy::AllkeysLfu => EvictionPolicy::AllKeysLfu,
            MaxmemoryPolicy::AllkeysRandom => EvictionPolicy::AllKeysRandom,
            MaxmemoryPolicy::Noeviction => return None,
        };

        Some(Ranking { ledger, policy, mode: usage_mode(settings), now })
    }

    /// The shard among these with the highest rank, unless none has a key to evict.
    pub fn first(&self, shards: ShardSet) -> Option<(EvictionRank, ShardId)> {
        let ranks = shards.iter().map(|shard| (self.rank(shard), shard));
        ranks.filter(|(rank, _)| rank.keys > 0).max()
    }

    /// Publishes a held shard's next victim. The published value is a timestamp and not an age, so
    /// an idle shard's rank rises without any update.
    pub fn note_victim(&self, shard: ShardId, victim: Entry) -> EvictionRank {
        let candidate = match (self.policy, victim.deadline()) {
            (EvictionPolicy::VolatileTtl, Some(deadline)) => deadline.0,
            _ => victim.usage().bits() as i64,
        };
        self.ledger.accounts[shard.index()].candidate.store(candidate.max(1), Relaxed);
        self.rank(shard)
    }

    fn rank(&self, shard: ShardId) -> EvictionRank {
        let account = &self.ledger.accounts[shard.index()];
        let keys = if self.policy.is_volatile() { &account.volatile_keys } else { &account.keys };
        let coldness = self.coldness(account.candidate.load(Relaxed));
        EvictionRank { coldness, keys: keys.load(Relaxed) }
    }

    fn coldness(&self, candidate: i64) -> u32 {
        let usage = Usage::from_bits(candidate as usize);
        match (self.policy, self.mode) {
            (EvictionPolicy::AllKeysRandom | EvictionPolicy::VolatileRandom, _) => 0,
            // A shard that has published no candidate ranks first, so that it finds one.
            _ if candidate == 0 => u32::MAX,
            (EvictionPolicy::VolatileTtl, _) => {
                u32::MAX - 1 - magnitude(candidate.saturating_sub(self.now).max(0) as u64)
            }
            (_, UsageMode::Recency) => magnitude(usage.idle_seconds(self.now)),
            (_, UsageMode::Frequency(lfu)) => {
                let rarity = u8::MAX - usage.frequency(lfu, self.now);
                u32::from(rarity) << u8::BITS | magnitude(usage.idle_minutes(self.now).into())
            }
        }
    }
}

/// Rises by one for each factor of the square root of two.
fn magnitude(time: u64) -> u32 {
    (u128::from(time) + 1).pow(2).ilog2()
}
