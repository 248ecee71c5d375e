//! Keeps the shards together while round after round needs them all.
//!
//! Borrowing every shard costs three messages for each. So when such rounds dominate, one of them
//! keeps the shards as a *bundle*, and each round passes that to the next: the server is then a
//! single-threaded one with I/O threads. The tail of the order says who has it, as in a queue lock.

use std::sync::atomic::Ordering::SeqCst;

use crate::order::Sequence;
use crate::shard::ShardId;
use crate::sync::{ArrayQueue, AtomicU64};

/// A bundle forms after this many rounds that need every shard.
const ROUNDS_TO_FORM: u32 = 8;

/// At most this many of them are remembered.
const ROUNDS_REMEMBERED: u32 = 10;

/// One such round outweighs this many others at most, which in a bundle cannot run in parallel.
const MAX_WEIGHT: u32 = 8;

/// They are forgotten after this many milliseconds without one.
const MAX_GAP_MS: u32 = 50;

/// A bundle goes home after this many milliseconds, since each shard's core plans its upkeep.
const MAX_AGE_MS: u32 = 100;

/// Times are kept in this many bits, and wrap around.
const TIME_BITS: u32 = 24;

/// The recent demand for every shard, as of one round. It fits a word of the order's tail.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    /// The round's core, if the round keeps the bundle when it is done.
    pub keeper: Option<ShardId>,
    score: u32,
    /// When a round last needed every shard, and when the bundle formed.
    needed_at: u32,
    formed_at: u32,
}

impl Demand {
    /// The demand after one more round, of `core`. `may_form` is asked only if a bundle would.
    #[inline]
    pub fn after(
        self,
        core: ShardId,
        needs_all: bool,
        shard_count: usize,
        now: i64,
        may_form: impl FnOnce() -> bool,
    ) -> Demand {
        if self.score == 0 && !needs_all {
            return Demand::default();
        }
        let weight = MAX_WEIGHT.min(shard_count as u32 / 2);
        let mut next = self;
        if elapsed(self.needed_at, now) >= MAX_GAP_MS {
            next.score = 0;
        }
        if needs_all {
            next.score = (next.score + weight).min(ROUNDS_REMEMBERED * weight);
            next.needed_at = elapsed(0, now);
        } else {
            next.score = next.score.saturating_sub(1);
        }
        let keeps = if self.keeper.is_some() {
            next.score > 0 && self.ends_at(now) > now
        } else {
            next.formed_at = elapsed(0, now);
            needs_all && weight > 0 && next.score >= ROUNDS_TO_FORM * weight && may_form()
        };
        Demand { keeper: keeps.then_some(core), ..next }
    }

    /// The time from which the next round sends the bundle home.
    pub fn ends_at(self, now: i64) -> i64 {
        let gap_left = MAX_GAP_MS.saturating_sub(elapsed(self.needed_at, now));
        now + i64::from(gap_left.min(MAX_AGE_MS.saturating_sub(elapsed(self.formed_at, now))))
    }

    #[inline]
    pub(crate) fn pack(self) -> u64 {
        let keeper = self.keeper.map_or(0, |core| core.index() as u64 + 1);
        let times = u64::from(self.needed_at) << TIME_BITS | u64::from(self.formed_at);
        times << 16 | u64::from(self.score) << 8 | keeper
    }

    #[inline]
    pub(crate) fn unpack(word: u64) -> Self {
        Demand {
            keeper: (word as u8).checked_sub(1).map(|index| ShardId::new(index.into())),
            score: (word >> 8) as u8 as u32,
            needed_at: (word >> (16 + TIME_BITS)) as u32,
            formed_at: (word >> 16) as u32 % (1 << TIME_BITS),
        }
    }
}

fn elapsed(since: u32, now: i64) -> u32 {
    (now as u32).wrapping_sub(since) % (1 << TIME_BITS)
}

/// Where a round leaves the bundle if the next has not asked for it yet, so that its core need not be
/// woken to hand it over.
pub struct Relay<B> {
    slot: ArrayQueue<B>,
    /// The round that left it, or 0.
    left_by: AtomicU64,
}

impl<B> Default for Relay<B> {
    fn default() -> Self {
        Relay { slot: ArrayQueue::new(1), left_by: 0.into() }
    }
}

impl<B> Relay<B> {
    pub fn leave(&self, round: Sequence, bundle: B) {
        assert!(self.slot.push(bundle).is_ok(), "there is one bundle");
        self.left_by.store(round.0, SeqCst);
    }

    /// Takes the bundle, if `round` has left it here.
    pub fn take(&self, round: Sequence) -> Option<B> {
        self.left_by.compare_exchange(round.0, 0, SeqCst, SeqCst).ok()?;
        self.slot.pop()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether each round keeps the bundle. A round is whether it needs every shard, and its time.
    fn keeps(rounds: impl IntoIterator<Item = (bool, i64)>) -> Vec<bool> {
        let mut demand = Demand::default();
        let keep = |(needs_all, now)| {
            let next = demand.after(ShardId::new(63), needs_all, 64, now, || true);
            demand = Demand::unpack(next.pack());
            assert_eq!(demand, next);
            demand.keeper.is_some()
        };
        rounds.into_iter().map(keep).collect()
    }

    #[test]
    fn a_bundle_forms_under_sustained_demand_and_ends_with_it() {
        let kept = keeps((0..200).map(|round| (round < 20, 1 << 40)));
        assert_eq!(kept.iter().position(|it| *it), Some(ROUNDS_TO_FORM as usize - 1));
        let last = 20 + (ROUNDS_REMEMBERED * MAX_WEIGHT) as usize - 2;
        assert_eq!(kept.iter().rposition(|it| *it), Some(last));
    }

    #[test]
    fn occasional_demand_forms_none() {
        assert!(!keeps((0..200).map(|round| (round % 10 == 0, 0))).contains(&true));
        assert!(!keeps((0..200).map(|round| (true, round * MAX_GAP_MS as i64))).contains(&true));
    }

    #[test]
    fn a_bundle_goes_home_at_its_age_and_forms_again() {
        let kept = keeps((0..120).map(|round| (true, (1 << TIME_BITS) - 50 + round)));
        let end = (ROUNDS_TO_FORM - 1 + MAX_AGE_MS) as usize;
        assert_eq!(kept[end - 1..=end + 1], [true, false, true]);
    }
}
