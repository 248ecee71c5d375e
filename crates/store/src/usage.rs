//! How recently or how often a key has been used, in the 24 bits that an entry has for it.

use fastrand::Rng;

/// The LFU counter of a new key. It is above zero so that the key is not the first to be evicted.
const NEW_FREQUENCY: u8 = 5;

/// What a store records when a key is used. After a change, old records read as noise until
/// their keys are used again, as in Redis.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum UsageMode {
    #[default]
    Recency,
    Frequency(Lfu),
}

/// The settings `lfu-log-factor` and `lfu-decay-time`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lfu {
    /// The higher this is, the more uses it takes to raise a counter.
    pub log_factor: u32,
    /// A counter drops by one for each such period without use. Zero means never.
    pub decay_minutes: u32,
}

impl Default for Lfu {
    fn default() -> Lfu {
        Lfu { log_factor: 10, decay_minutes: 1 }
    }
}

/// For LRU, the second of the last use, which wraps after 194 days. For LFU, 16 bits for its
/// minute, which wraps after 45 days, and 8 for a logarithmic counter of uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage(u32);

impl Usage {
    pub(crate) const BITS: u32 = 24;
    const MASK: u32 = (1 << Usage::BITS) - 1;

    /// For [`UsageMode::Recency`]: last used `seconds` ago, or as long ago as can be recorded.
    #[inline]
    pub fn idle_for(seconds: u64, now_ms: i64) -> Usage {
        let seconds = seconds.min(Usage::MASK.into()) as u32;
        Usage(((now_ms / 1000) as u32).wrapping_sub(seconds) & Usage::MASK)
    }

    /// For [`UsageMode::Frequency`]: a counter that starts to decay now.
    #[inline]
    pub fn with_frequency(counter: u8, now_ms: i64) -> Usage {
        Usage(u32::from(minute(now_ms)) << 8 | u32::from(counter))
    }

    /// What OBJECT IDLETIME answers.
    pub fn idle_seconds(self, now_ms: i64) -> u64 {
        (Usage::idle_for(0, now_ms).0.wrapping_sub(self.0) & Usage::MASK).into()
    }

    /// What OBJECT FREQ answers.
    #[inline]
    pub fn frequency(self, lfu: Lfu, now_ms: i64) -> u8 {
        let periods = u32::from(self.idle_minutes(now_ms)).checked_div(lfu.decay_minutes);
        (self.0 as u8).saturating_sub(periods.unwrap_or(0).try_into().unwrap_or(u8::MAX))
    }

    #[inline]
    pub fn idle_minutes(self, now_ms: i64) -> u16 {
        minute(now_ms).wrapping_sub((self.0 >> 8) as u16)
    }

    #[inline]
    pub(crate) fn of_new_key(mode: UsageMode, now_ms: i64) -> Usage {
        match mode {
            UsageMode::Recency => Usage::idle_for(0, now_ms),
            UsageMode::Frequency(_) => Usage::with_frequency(NEW_FREQUENCY, now_ms),
        }
    }

    #[inline]
    pub(crate) fn after_use(self, mode: UsageMode, now_ms: i64, rng: &mut Rng) -> Usage {
        let UsageMode::Frequency(lfu) = mode else { return Usage::idle_for(0, now_ms) };
        let counter = self.frequency(lfu, now_ms);
        let odds = u64::from(counter.saturating_sub(NEW_FREQUENCY)) * u64::from(lfu.log_factor);
        Usage::with_frequency(counter.saturating_add((rng.u64(..=odds) == 0).into()), now_ms)
    }

    #[inline]
    pub fn from_bits(bits: usize) -> Usage {
        Usage(bits as u32)
    }

    #[inline]
    pub fn bits(self) -> usize {
        (self.0 & Usage::MASK) as usize
    }
}

#[inline]
fn minute(now_ms: i64) -> u16 {
    (now_ms / 60_000) as u16
}
