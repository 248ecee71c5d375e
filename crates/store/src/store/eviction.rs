//! Choosing a key to evict.

use fastrand::Rng;

use super::candidates::Candidate;
use super::{EntryRef, Store};
use crate::adaptive::Adaptive;
use crate::table::{Scope, Table, locate};
use crate::{Entry, Object, UsageMode};

/// The samples for this many victims are drawn together, so that their cache misses overlap.
const MAX_VICTIMS_PER_DRAW: usize = 8;

/// But for no more than one key in this many, or a small store would not notice its new keys in time.
const KEYS_PER_VICTIM: usize = 32;

/// How many buckets are fetched at once.
const BUCKETS_PER_FETCH: usize = 8;

/// About how many a bucket holds.
const KEYS_PER_BUCKET: usize = 6;

/// The fewest samples for each victim of the adaptive policy, which also learns from them.
const MIN_ADAPTIVE_SAMPLES: usize = 12;

/// Stale bounds that `volatile-ttl` corrects in one call before it settles for a sample.
const MAX_TTL_PROBES: usize = 8;

/// A value of `maxmemory-policy` that evicts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EvictionPolicy {
    pub scope: Scope,
    pub order: EvictionOrder,
}

/// Which key goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EvictionOrder {
    Random,
    /// For [`Scope::Volatile`] only.
    EarliestDeadline,
    /// By what the [`UsageMode`] has recorded.
    LeastUsed,
}

impl Store {
    /// A key for the caller to [`Store::evict`], or `None` if the policy applies to no key. At least
    /// `samples` are looked at for each.
    pub fn victim(
        &mut self,
        policy: EvictionPolicy,
        samples: usize,
        now_ms: i64,
        rng: &mut Rng,
    ) -> Option<EntryRef> {
        match policy.order {
            EvictionOrder::Random => {
                let table = random_table(&self.tables, policy.scope, rng)?;
                Some(self.entry_ref(table.db, table.random(policy.scope, rng)?))
            }
            EvictionOrder::EarliestDeadline => {
                self.earliest_expiring().or_else(|| self.coldest(policy, samples, now_ms, rng))
            }
            EvictionOrder::LeastUsed => self.coldest(policy, samples, now_ms, rng),
        }
    }

    /// Like [`Store::remove`], but the adaptive policy will know the key if it returns.
    pub fn evict(&mut self, entry_ref: EntryRef) -> Option<Object> {
        if self.usage_mode == UsageMode::Adaptive {
            let entry = self.tables[entry_ref.table()].entry(entry_ref.slot_ref());
            self.adaptive.remember(self.hasher.hash(entry.key()), entry);
        }
        self.remove(entry_ref)
    }

    /// What the adaptive policy expected of its recent victims, in hits for each byte and turnover.
    pub fn victim_density(&self) -> Option<f32> {
        self.adaptive.victim_density()
    }

    #[inline]
    pub(super) fn count(&self, scope: Scope) -> usize {
        match scope {
            Scope::All => self.key_count(),
            Scope::Volatile => self.volatile_key_count(),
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
        let gauge = Gauge { policy, mode: self.usage_mode, now_ms };
        self.candidates.use_for(policy, gauge.mode);
        // A draw adds only keys that are as cold as they seem, so the stale ones soon run out.
        loop {
            while let Some(Candidate { db, hash, coldness }) = self.candidates.take_coldest() {
                if let Some(table) = self.tables.get(self.table_of.get(db) as usize)
                    && let Some(slot_ref) = table.find_by_hash(hash)
                    && let entry = table.entry(slot_ref)
                    && gauge.coldness(entry, &self.adaptive) >= Some(coldness)
                {
                    if gauge.mode == UsageMode::Adaptive {
                        self.adaptive.note_victim(entry);
                    }
                    return Some(self.entry_ref(db, slot_ref));
                }
            }
            self.draw(gauge, samples, rng)?;
        }
    }

    /// Adds to the candidates. Returns `None` if the policy applies to no key.
    fn draw(&mut self, gauge: Gauge, samples: usize, rng: &mut Rng) -> Option<()> {
        let (scope, is_adaptive) = (gauge.policy.scope, gauge.mode == UsageMode::Adaptive);
        if is_adaptive {
            self.adaptive.prepare(scope, self.count(scope));
        }
        let samples = samples.max(if is_adaptive { MIN_ADAPTIVE_SAMPLES } else { 1 });
        let victims = (self.count(scope) / KEYS_PER_VICTIM).clamp(1, MAX_VICTIMS_PER_DRAW);
        let mut wanted = samples * victims;
        while wanted > 0 {
            let mut buckets = [None; BUCKETS_PER_FETCH];
            let buckets = &mut buckets[..wanted.div_ceil(KEYS_PER_BUCKET).min(BUCKETS_PER_FETCH)];
            for bucket in buckets.iter_mut() {
                let table = random_table(&self.tables, scope, rng)?;
                *bucket = Some((table, table.begin_sample(rng)));
            }
            for (table, bucket) in buckets.iter_mut().flatten() {
                *bucket = table.fetch_sample(*bucket, scope, rng);
            }
            for &(table, bucket) in buckets.iter().flatten() {
                // Under LFU more samples than were asked for would cut the stay of new keys short.
                let is_exact = matches!(gauge.mode, UsageMode::Frequency(_));
                let max = if is_exact { wanted } else { usize::MAX };
                for entry in table.sample(bucket, scope).take(max) {
                    wanted = wanted.saturating_sub(1);
                    if is_adaptive {
                        self.adaptive.count_sample(entry);
                    }
                    if let Some(coldness) = gauge.coldness(entry, &self.adaptive)
                        && self.candidates.wants(coldness)
                    {
                        let hash = self.hasher.hash(entry.key());
                        self.candidates.add(Candidate { db: table.db, hash, coldness });
                    }
                }
            }
        }
        self.candidates.allow(victims);
        Some(())
    }
}

/// Says how cold keys are.
#[derive(Clone, Copy)]
struct Gauge {
    policy: EvictionPolicy,
    mode: UsageMode,
    now_ms: i64,
}

impl Gauge {
    /// The higher it is, the sooner a key is evicted. A fall shows that a candidate has been used, or
    /// has otherwise come to be worth more. `None` if the policy spares the key.
    #[inline]
    fn coldness(self, entry: Entry, adaptive: &Adaptive) -> Option<i64> {
        if self.policy.scope == Scope::Volatile {
            let deadline = entry.deadline()?;
            if self.policy.order == EvictionOrder::EarliestDeadline {
                return Some(!deadline.0);
            }
        }
        let usage = entry.usage();
        Some(match self.mode {
            UsageMode::Idleness | UsageMode::Recency | UsageMode::Modification => {
                usage.idle_ticks(self.now_ms).into()
            }
            UsageMode::Frequency(lfu) => {
                let rarity = u8::MAX - usage.frequency(lfu, self.now_ms);
                i64::from(rarity) << u16::BITS | i64::from(usage.idle_minutes(self.now_ms))
            }
            // Positive floats are in the order of their bits.
            UsageMode::Adaptive => -i64::from(adaptive.density(entry).to_bits()),
        })
    }
}

/// Chosen in proportion to how many such keys each table has.
#[inline]
fn random_table<'a>(tables: &'a [Table], scope: Scope, rng: &mut Rng) -> Option<&'a Table> {
    if let [only] = tables {
        return (only.count(scope) > 0).then_some(only);
    }
    let counts = tables.iter().map(|table| table.count(scope));
    let rank = rng.choice(0..counts.clone().sum())?;
    Some(&tables[locate(counts, rank)?.0])
}
