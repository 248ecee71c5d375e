//! What the adaptive policy keeps of each key, and the clock that it goes by.

use fastrand::Rng;

use super::Usage;

const TICKS_PER_TURNOVER: u32 = 256;

const TICK_BITS: u32 = 20;
const USES_BITS: u32 = 6;
const GAP_BITS: u32 = 2;
const _: () = assert!(TICK_BITS + USES_BITS + GAP_BITS == Usage::BITS);

const MAX_USES: u8 = (1 << USES_BITS) - 1;

/// The count of uses is halved for each such time without one, in ticks.
const HALF_LIFE: u32 = 16 * TICKS_PER_TURNOVER;

/// The fewest uses of each level of frequency.
const LEVELS: [u8; 8] = [1, 2, 3, 4, 6, 9, 16, 32];

/// The unit of the scale of ages, in ticks.
const AGE_UNIT: u32 = TICKS_PER_TURNOVER / 32;

/// All uses within one period of this many ticks count as one.
const BURST: u32 = AGE_UNIT / 2;

/// The clock stands still while nothing new is stored. So a use within a burst counts too, once in this
/// many times the count so far.
const BURST_ODDS: u32 = 16;

/// A key's class is its level of frequency and the time between its last two uses.
pub const CLASSES: usize = LEVELS.len() << GAP_BITS;

/// Ages are told apart by factors of the square root of two, up to about 20 turnovers.
pub const AGES: usize = 20;

/// A time on the policy's clock, which advances by one turnover for each `maxmemory` of new data. Ages
/// on it mean the same at any size of cache and any rate of requests. It wraps after 4,096 turnovers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Turnover(u32);

impl Turnover {
    /// From a number of turnovers with 32 bits after the point.
    pub fn from_fixed_point(turnovers: u64) -> Turnover {
        Turnover::from_bits((turnovers >> (32 - TICKS_PER_TURNOVER.ilog2())) as u32)
    }

    pub fn from_bits(bits: u32) -> Turnover {
        Turnover(bits % (1 << TICK_BITS))
    }

    pub fn bits(self) -> u32 {
        self.0
    }

    /// In turnovers.
    pub fn since(self, earlier: Turnover) -> f32 {
        self.ticks_since(earlier) as f32 / TICKS_PER_TURNOVER as f32
    }

    /// A time that is slightly ahead, as another shard's may be, counts as this one.
    #[inline]
    fn ticks_since(self, earlier: Turnover) -> u32 {
        let ticks = self.0.wrapping_sub(earlier.0) % (1 << TICK_BITS);
        if ticks > (1 << TICK_BITS) - TICKS_PER_TURNOVER { 0 } else { ticks }
    }
}

/// Where a key stands in the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    pub class: usize,
    pub age: usize,
}

impl Cell {
    /// The fewest uses of a key in the cell.
    pub fn uses(self) -> u8 {
        LEVELS[self.class >> GAP_BITS]
    }

    /// The least age in the cell, and the least beyond it, in turnovers.
    pub fn ages(self) -> (f32, f32) {
        let unit = AGE_UNIT as f32 / TICKS_PER_TURNOVER as f32;
        let start = |age: usize| ((age as f32 / 2.0).exp2() - 1.0) * unit;
        (start(self.age), start(self.age + 1))
    }
}

/// The time between a key's last two uses.
#[derive(Clone, Copy)]
enum Gap {
    /// It has not been used since it was stored.
    None,
    Short,
    Medium,
    Long,
}

impl Gap {
    #[inline]
    fn of(ticks: u32) -> Gap {
        match ticks {
            ..AGE_UNIT => Gap::Short,
            _ if ticks < TICKS_PER_TURNOVER / 2 => Gap::Medium,
            _ => Gap::Long,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct History {
    last_use: Turnover,
    uses: u8,
    gap: u8,
}

impl History {
    pub fn new(uses: u8, now: Turnover) -> History {
        History { last_use: now, uses, gap: Gap::None as u8 }
    }

    pub fn uses(self) -> u8 {
        self.uses
    }

    pub fn with_uses(self, uses: u8) -> History {
        History { uses: uses.clamp(1, MAX_USES), ..self }
    }

    /// A burst of uses counts as one, since it says little of the next.
    #[inline]
    pub fn after_use(self, now: Turnover, rng: &mut Rng) -> History {
        let ticks = now.ticks_since(self.last_use);
        let kept = self.uses.unbounded_shr(ticks / HALF_LIFE);
        let is_new_burst = self.last_use.0 % BURST + ticks >= BURST;
        let counts = is_new_burst || rng.u32(..=BURST_ODDS * u32::from(kept)) == 0;
        let uses = (kept + u8::from(counts)).min(MAX_USES);
        History { last_use: now, uses, gap: Gap::of(ticks) as u8 }
    }

    /// Whether it has just been used, and not for the first time.
    #[inline]
    pub fn is_in_use(self, now: Turnover) -> bool {
        self.gap != Gap::None as u8 && now.ticks_since(self.last_use) < AGE_UNIT
    }

    #[inline]
    pub fn cell(self, now: Turnover) -> Cell {
        const LEVEL_OF: [u8; MAX_USES as usize + 1] = {
            let (mut levels, mut uses) = ([0; MAX_USES as usize + 1], 1);
            while uses < levels.len() {
                let below = levels[uses - 1] as usize;
                let rises = below + 1 < LEVELS.len() && LEVELS[below + 1] as usize == uses;
                levels[uses] = below as u8 + rises as u8;
                uses += 1;
            }
            levels
        };
        let scaled = u64::from(now.ticks_since(self.last_use) + AGE_UNIT);
        let age = (scaled.pow(2).ilog2() - 2 * AGE_UNIT.ilog2()) as usize;
        let class = LEVEL_OF[usize::from(self.uses)] << GAP_BITS | self.gap;
        Cell { class: class.into(), age: age.min(AGES - 1) }
    }
}

impl From<Usage> for History {
    #[inline]
    fn from(usage: Usage) -> History {
        let bits = usage.bits() as u32;
        History {
            last_use: Turnover::from_bits(bits),
            uses: (bits >> TICK_BITS) as u8 & MAX_USES,
            gap: (bits >> (TICK_BITS + USES_BITS)) as u8,
        }
    }
}

impl From<History> for Usage {
    #[inline]
    fn from(History { last_use, uses, gap }: History) -> Usage {
        let counts = usize::from(gap) << USES_BITS | usize::from(uses);
        Usage::from_bits(counts << TICK_BITS | last_use.0 as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bits_have_a_cell_that_holds_their_age() {
        let rng = &mut Rng::with_seed(0);
        for _ in 0..10_000 {
            let history = History::from(Usage::from_bits(rng.usize(..1 << Usage::BITS)));
            assert_eq!(History::from(Usage::from(history)), history);
            let now = Turnover((history.last_use.0 + rng.u32(..5000)) % (1 << TICK_BITS));
            let (cell, age) = (history.cell(now), now.since(history.last_use));
            let (start, end) = cell.ages();
            assert!(cell.class < CLASSES && cell.uses() <= history.uses.max(1));
            assert!(start <= age && age < end, "{age} in {cell:?}");
        }
    }

    #[test]
    fn uses_count_once_a_burst_and_fade() {
        assert_eq!(uses_after([1]), 8);
        assert_eq!(uses_after([100]), 9);
        assert_eq!(uses_after(1..=5 * BURST), 13);
        assert_eq!(uses_after([2 * HALF_LIFE]), 3);
        assert_eq!(uses_after([100 * HALF_LIFE]), 1);
    }

    #[test]
    fn many_uses_count_while_the_clock_stands() {
        assert!((12..30).contains(&uses_after([0; 2000])));
    }

    /// Of a key that had eight at tick zero.
    fn uses_after(ticks: impl IntoIterator<Item = u32>) -> u8 {
        let (start, rng) = (History::new(8, Turnover(0)), &mut Rng::with_seed(0));
        ticks.into_iter().fold(start, |history, tick| history.after_use(Turnover(tick), rng)).uses
    }
}
