//! Recording the use of keys, in the way that the eviction policy needs.

use super::{EntryRef, Store};
use crate::{Turnover, Usage, UsageMode};

impl Store {
    pub fn set_usage_mode(&mut self, mode: UsageMode) {
        self.usage_mode = mode;
        if mode != UsageMode::Adaptive {
            self.forget_evictions();
        }
    }

    /// Frees what the adaptive policy has learnt.
    pub fn forget_evictions(&mut self) {
        self.adaptive.forget();
    }

    /// Sets the moment at which keys inserted from here on count as first used.
    #[inline]
    pub fn set_time(&mut self, now_ms: i64) {
        self.now_ms = now_ms;
    }

    /// Sets the adaptive policy's clock, which all shards share.
    #[inline]
    pub fn set_turnover(&mut self, now: Turnover) {
        self.adaptive.advance(now, self.count(self.adaptive.scope()));
    }

    /// Records a use of the key. A new key needs none if [`Store::set_time`] is up to date.
    #[inline(always)]
    pub fn touch(&mut self, entry_ref: EntryRef, now_ms: i64) {
        match self.usage_mode {
            UsageMode::Idleness => self.set_usage(entry_ref, Usage::idle_for(0, now_ms)),
            _ => self.touch_for_policy(entry_ref, now_ms),
        }
    }

    #[inline(never)]
    fn touch_for_policy(&mut self, entry_ref: EntryRef, now_ms: i64) {
        let entry = self.tables[entry_ref.table()].entry(entry_ref.slot_ref());
        let usage = match self.usage_mode {
            UsageMode::Idleness | UsageMode::Recency => Usage::at(now_ms),
            UsageMode::Modification => return,
            UsageMode::Frequency(lfu) => entry.usage().counted(lfu, now_ms, &mut self.rng),
            UsageMode::Adaptive => self.adaptive.after_use(entry, &mut self.rng),
        };
        self.set_usage(entry_ref, usage);
    }

    #[inline(always)]
    pub fn set_usage(&mut self, entry_ref: EntryRef, usage: Usage) {
        self.tables.uncounted_mut()[entry_ref.table()].set_usage(entry_ref.slot_ref(), usage);
    }

    #[inline]
    pub(super) fn usage_of_new_key(&mut self, key: &[u8]) -> Usage {
        match self.usage_mode {
            UsageMode::Idleness => Usage::idle_for(0, self.now_ms),
            UsageMode::Recency | UsageMode::Modification => Usage::at(self.now_ms),
            UsageMode::Frequency(_) => Usage::with_frequency(Usage::NEW_FREQUENCY, self.now_ms),
            UsageMode::Adaptive => self.adaptive.usage_of_new_key(|| self.hasher.hash(key)),
        }
    }
}
