//! How recently or how often a key has been used, in the 28 bits that an entry has for it.

pub mod history;

use fastrand::Rng;
use history::History;

/// A busy cache can turn over in a second or two, so LRU needs a finer clock than Redis's seconds.
const TICKS_PER_SECOND: u32 = 16;

/// What a store records when a key is used. After a change, old records read as noise until
/// their keys are used again, as in Redis.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum UsageMode {
    /// The second of the last use, which is all that OBJECT IDLETIME needs. It changes seldom, so most
    /// reads leave their entry's cache line clean.
    #[default]
    Idleness,
    /// The tick of the last use.
    Recency,
    /// The tick of the last change, which the store has to be told of.
    Modification,
    Frequency(Lfu),
    Adaptive,
}

impl UsageMode {
    /// Whether it records counts of uses, and not times.
    pub fn has_counts(self) -> bool {
        matches!(self, UsageMode::Frequency(_) | UsageMode::Adaptive)
    }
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

/// For LRU, the tick of the last use, which wraps after 194 days. For LFU, 16 bits for its
/// minute, which wraps after 45 days, and 8 for a logarithmic counter of uses. For the adaptive
/// policy, a `History`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage(u32);

impl Usage {
    pub(crate) const BITS: u32 = 28;
    const MASK: u32 = (1 << Usage::BITS) - 1;
    const MAX_SECONDS: u32 = Usage::MASK / TICKS_PER_SECOND;

    /// The LFU counter of a new key. It is above zero so that the key is not the first to be evicted.
    pub(crate) const NEW_FREQUENCY: u8 = 5;

    /// Last used now.
    #[inline]
    pub fn at(now_ms: i64) -> Usage {
        Usage((now_ms.cast_unsigned() * u64::from(TICKS_PER_SECOND) / 1000) as u32 & Usage::MASK)
    }

    /// Last used `seconds` ago, or as long ago as can be recorded.
    #[inline]
    pub fn idle_for(seconds: u64, now_ms: i64) -> Usage {
        let seconds = seconds.min(Usage::MAX_SECONDS.into()) as u32;
        let second = ((now_ms.cast_unsigned() / 1000) as u32).wrapping_sub(seconds);
        Usage((second & Usage::MAX_SECONDS) * TICKS_PER_SECOND)
    }

    /// For [`UsageMode::Frequency`]: a counter that starts to decay now.
    #[inline]
    pub fn with_frequency(counter: u8, now_ms: i64) -> Usage {
        Usage(u32::from(minute(now_ms)) << 8 | u32::from(counter))
    }

    /// What OBJECT IDLETIME answers.
    pub fn idle_seconds(self, now_ms: i64) -> u64 {
        let second = |usage: Usage| usage.0 / TICKS_PER_SECOND;
        (second(Usage::at(now_ms)).wrapping_sub(second(self)) & Usage::MAX_SECONDS).into()
    }

    /// A use that is slightly ahead, as one on another core may be, counts as now.
    #[inline]
    pub fn idle_ticks(self, now_ms: i64) -> u32 {
        let ticks = Usage::at(now_ms).0.wrapping_sub(self.0) & Usage::MASK;
        if ticks > Usage::MASK - TICKS_PER_SECOND { 0 } else { ticks }
    }

    /// What OBJECT FREQ answers, or `None` in a mode that records times instead.
    pub fn count(self, mode: UsageMode, now_ms: i64) -> Option<u8> {
        match mode {
            UsageMode::Frequency(lfu) => Some(self.frequency(lfu, now_ms)),
            UsageMode::Adaptive => Some(History::from(self).uses()),
            UsageMode::Idleness | UsageMode::Recency | UsageMode::Modification => None,
        }
    }

    /// The usage of a new key, changed to have this [`Usage::count`].
    pub fn with_count(self, count: u8, mode: UsageMode, now_ms: i64) -> Usage {
        match mode {
            UsageMode::Frequency(_) => Usage::with_frequency(count, now_ms),
            UsageMode::Adaptive => History::from(self).with_uses(count).into(),
            UsageMode::Idleness | UsageMode::Recency | UsageMode::Modification => self,
        }
    }

    #[inline]
    pub fn frequency(self, lfu: Lfu, now_ms: i64) -> u8 {
        let periods = u32::from(self.idle_minutes(now_ms)).checked_div(lfu.decay_minutes);
        (self.0 as u8).saturating_sub(periods.unwrap_or(0).try_into().unwrap_or(u8::MAX))
    }

    #[inline]
    pub fn idle_minutes(self, now_ms: i64) -> u16 {
        minute(now_ms).wrapping_sub((self.0 >> 8) as u16)
    }

    /// After one more use under LFU.
    #[inline]
    pub(crate) fn counted(self, lfu: Lfu, now_ms: i64, rng: &mut Rng) -> Usage {
        let counter = self.frequency(lfu, now_ms);
        let excess = counter.saturating_sub(Usage::NEW_FREQUENCY);
        let odds = u64::from(excess) * u64::from(lfu.log_factor);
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
