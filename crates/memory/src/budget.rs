//! How `maxmemory` affects routing, and a run of writes.

/// The most that a core adds to the used memory between two checks of the other cores' figures, in
/// bytes.
const CHECK_INTERVAL_BYTES: usize = 64 << 10;

/// A write evicts this many bytes at most, plus twice what was added since the last check. Upkeep
/// does the rest, so lowering `maxmemory` stalls nobody.
const BASE_ALLOWANCE: usize = 256 << 10;

/// The budget may be overrun by one part in this many while other cores catch up with evicting,
/// or while a large value is being freed.
const SLACK_SHARE: usize = 32;

/// How the budget affects routing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pressure {
    None,
    /// Writes may be refused, so none is split among shards.
    Refusing,
    /// Evictions have fallen behind, so a write takes every shard and evicts where it is best.
    Overrun,
}

/// The limit that is in force, in bytes.
#[derive(Clone, Copy, Debug)]
pub struct Budget(pub usize);

impl Budget {
    /// The budget while a large value is being freed.
    pub fn with_slack(self) -> Budget {
        Budget(self.0.saturating_add(self.0 / SLACK_SHARE))
    }

    /// `used` is in bytes.
    pub fn pressure(self, used: usize, can_evict: impl FnOnce() -> bool) -> Pressure {
        match used.saturating_sub(self.0) {
            0 => Pressure::None,
            _ if !can_evict() => Pressure::Refusing,
            excess if excess > self.0 / SLACK_SHARE => Pressure::Overrun,
            _ => Pressure::None,
        }
    }
}

/// What a run of writes knows of the budget since its last check. A *footprint* is any figure that
/// changes by as much as the run allocates and frees.
#[derive(Clone, Copy, Debug, Default)]
pub struct Headroom {
    /// The footprint at the last check, and the footprint at which the next is due.
    footprints: Option<(isize, isize)>,
    /// Whether the budget was spent with nothing to evict.
    pub is_exhausted: bool,
}

impl Headroom {
    /// After a check that found `left` bytes free, or `None` if the budget was overrun.
    pub fn new(footprint: isize, left: Option<usize>, is_exhausted: bool) -> Self {
        let step = left.unwrap_or(CHECK_INTERVAL_BYTES).min(CHECK_INTERVAL_BYTES);
        Headroom { footprints: Some((footprint, footprint + step as isize)), is_exhausted }
    }

    /// How many bytes may be evicted, if it is time to check again.
    #[inline]
    pub fn allowance(self, footprint: isize) -> Option<usize> {
        let growth = match self.footprints {
            Some((_, next)) if footprint <= next && !self.is_exhausted => return None,
            Some((last, _)) => (footprint - last).max(0) as usize,
            None => 0,
        };
        Some(BASE_ALLOWANCE + 2 * growth)
    }
}
