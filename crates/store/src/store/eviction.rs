//! Choosing a key to evict.

use fastrand::Rng;

use super::{DbIndex, EntryRef, Store};
use crate::table::{KeyHash, Scope, Table, locate};
use crate::{Entry, UsageMode};

/// How many good candidates are remembered from one eviction to the next.
const POOL_LEN: usize = 32;

/// Stale bounds that `volatile-ttl` corrects in one call before it settles for a sample.
const MAX_TTL_PROBES: usize = 8;

/// The values of `maxmemory-policy` that evict.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EvictionPolicy {
    AllKeysLru,
    AllKeysLfu,
    AllKeysRandom,
    VolatileLru,
    VolatileLfu,
    VolatileRandom,
    VolatileTtl,
}

impl EvictionPolicy {
    /// Whether it spares the keys that have no deadline.
    pub fn is_volatile(self) -> bool {
        self.scope() == Scope::Volatile
    }

    fn scope(self) -> Scope {
        match self {
            Self::AllKeysLru | Self::AllKeysLfu | Self::AllKeysRandom => Scope::All,
            _ => Scope::Volatile,
        }
    }
}

/// A key is remembered by its hash, since it may move, change or go before it is wanted.
#[derive(Clone, Copy)]
struct Candidate {
    db: DbIndex,
    hash: KeyHash,
    coldness: i64,
}

/// The coldest keys that sampling has come across, coldest last.
#[derive(Default)]
pub(super) struct EvictionPool {
    policy: Option<EvictionPolicy>,
    candidates: Vec<Candidate>,
}

impl EvictionPool {
    fn wants(&self, coldness: i64) -> bool {
        self.candidates.len() < POOL_LEN || coldness > self.candidates[0].coldness
    }

    fn add(&mut self, new: Candidate) {
        self.candidates.retain(|old| (old.db, old.hash) != (new.db, new.hash));
        if self.candidates.len() == POOL_LEN {
            self.candidates.remove(0);
        }
        // Among equals, the one that has waited longest goes first.
        let index = self.candidates.partition_point(|old| old.coldness < new.coldness);
        self.candidates.insert(index, new);
    }
}

impl Store {
    /// A key for the caller to remove, or `None` if the policy applies to no key. At least
    /// `samples` are looked at. LRU and LFU policies go by what the [`UsageMode`] has recorded.
    pub fn victim(
        &mut self,
        policy: EvictionPolicy,
        samples: usize,
        now_ms: i64,
        rng: &mut Rng,
    ) -> Option<EntryRef> {
        match policy {
            EvictionPolicy::AllKeysRandom | EvictionPolicy::VolatileRandom => {
                let table = random_table(&self.tables, policy.scope(), rng)?;
                Some(self.entry_ref(table.db, table.random(policy.scope(), rng)?))
            }
            EvictionPolicy::VolatileTtl => {
                self.earliest_expiring().or_else(|| self.coldest(policy, samples, now_ms, rng))
            }
            _ => self.coldest(policy, samples, now_ms, rng),
        }
    }

    /// The key with the earliest deadline of all, if the bounds lead to it quickly.
    fn earliest_expiring(&mut self) -> Option<EntryRef> {
        for _ in 0..MAX_TTL_PROBES {
            let bounded = |table: &'_ Table| table.earliest_deadline().map(|at| (at, table.db));
            let (earliest, db) = self.tables.iter().filter_map(bounded).min()?;
            if let Some(slot_ref) = self.table_or_new(db).probe_deadlines(earliest) {
                return Some(self.entry_ref(db, slot_ref));
            }
        }
        None
    }

    fn coldest(
        &mut self,
        policy: EvictionPolicy,
        samples: usize,
        now_ms: i64,
        rng: &mut Rng,
    ) -> Option<EntryRef> {
        if self.pool.policy.replace(policy) != Some(policy) {
            self.pool.candidates.clear();
        }
        let (scope, mode) = (policy.scope(), self.usage_mode);
        let coldness = |entry: Entry<'_>| coldness(entry, policy, mode, now_ms);
        // A pass that finds only stale candidates empties the pool, so the next one succeeds.
        loop {
            let mut sampled = 0;
            while sampled < samples.max(1) {
                let table = random_table(&self.tables, scope, rng)?;
                for entry in table.sample(scope, rng) {
                    sampled += 1;
                    if let Some(coldness) = coldness(entry).filter(|&it| self.pool.wants(it)) {
                        let hash = self.hasher.hash(entry.key());
                        self.pool.add(Candidate { db: table.db, hash, coldness });
                    }
                }
            }
            while let Some(Candidate { db, hash, coldness: then }) = self.pool.candidates.pop() {
                if let Some(table) = self.table(db)
                    && let Some(slot_ref) = table.find_by_hash(hash)
                    && coldness(table.entry(slot_ref)) >= Some(then)
                {
                    return Some(self.entry_ref(db, slot_ref));
                }
            }
        }
    }
}

/// The higher it is, the sooner a key is evicted. It only rises while the key is unused, so a fall
/// shows that a candidate has been used. `None` if the policy spares the key.
fn coldness(entry: Entry, policy: EvictionPolicy, mode: UsageMode, now_ms: i64) -> Option<i64> {
    if policy.is_volatile() {
        let deadline = entry.deadline()?;
        if policy == EvictionPolicy::VolatileTtl {
            return Some(!deadline.0);
        }
    }
    let usage = entry.usage();
    Some(match mode {
        UsageMode::Recency => usage.idle_seconds(now_ms).cast_signed(),
        UsageMode::Frequency(lfu) => {
            let rarity = u8::MAX - usage.frequency(lfu, now_ms);
            i64::from(rarity) << u16::BITS | i64::from(usage.idle_minutes(now_ms))
        }
    })
}

/// Chosen in proportion to how many such keys each table has.
fn random_table<'a>(tables: &'a [Table], scope: Scope, rng: &mut Rng) -> Option<&'a Table> {
    let counts = tables.iter().map(|table| table.count(scope));
    let rank = rng.choice(0..counts.clone().sum())?;
    Some(&tables[locate(counts, rank)?.0])
}
