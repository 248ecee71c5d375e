//! Keeps the shards together while round after round borrows many of them.
//!
//! A loan costs three messages for each shard, and stops it meanwhile. So when loans dominate, one
//! round keeps all shards as a *bundle*, and each passes that to the next: the server is then a
//! single-threaded one with I/O threads. The tail of the order says who has it, as in a queue lock.

use std::sync::atomic::Ordering::SeqCst;

use crate::order::Sequence;
use crate::shard::{ShardId, ShardSet};
use crate::sync::{ArrayQueue, AtomicU64};

/// A job scores a point for every two shards that it needs. A round's net gain is at most this.
const MAX_GAIN: u32 = 8;

/// A round loses a point for so many commands that can run in parallel, for each such script, and for
/// scoring none.
const COMMANDS_PER_POINT: usize = 16;

/// A bundle forms at this score, and goes home at 0.
const SCORE_TO_FORM: u32 = 64;
const MAX_SCORE: u32 = 80;

/// The score is forgotten after this many milliseconds without a point.
const MAX_GAP_MS: u32 = 50;

/// A bundle goes home after this many milliseconds, since each shard's core plans its upkeep.
const MAX_AGE_MS: u32 = 100;

/// Times are kept in this many bits, and wrap around.
const TIME_BITS: u32 = 24;

/// The points for a bundle and against it, of one round.
#[derive(Clone, Copy, Default)]
pub struct Need {
    gain: u32,
    loss: u32,
}

impl Need {
    #[inline]
    pub fn add_job(&mut self, shards: ShardSet) {
        self.gain += shards.len() as u32 / 2;
    }

    #[inline]
    pub fn add_commands(&mut self, count: usize) {
        self.loss += (count / COMMANDS_PER_POINT) as u32;
    }

    #[inline]
    pub fn add_script(&mut self) {
        self.loss += 1;
    }
}

/// The recent demand for loans, as of one round. It fits a word of the order's tail.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    /// The round's core, if the round keeps the bundle when it is done.
    pub keeper: Option<ShardId>,
    score: u32,
    /// When a round last scored, and when the bundle formed.
    needed_at: u32,
    formed_at: u32,
}

impl Demand {
    /// The demand after one more round, of `core`. `may_keep` is asked only if it would keep a bundle.
    #[inline]
    pub fn after(
        self,
        core: ShardId,
        Need { gain, loss }: Need,
        now: i64,
        may_keep: impl FnOnce() -> bool,
    ) -> Demand {
        if self.score == 0 && gain == 0 {
            return Demand::default();
        }
        let mut next = self;
        if elapsed(self.needed_at, now) >= MAX_GAP_MS {
            next.score = 0;
        }
        if gain > 0 {
            next.needed_at = elapsed(0, now);
        }
        let score = (next.score + gain).saturating_sub(loss.max((gain == 0).into()));
        next.score = score.min(next.score + MAX_GAIN).min(MAX_SCORE);
        let keeps = if self.keeper.is_some() {
            next.score > 0 && self.ends_at(now) > now
        } else {
            next.formed_at = elapsed(0, now);
            gain > 0 && next.score >= SCORE_TO_FORM
        };
        Demand { keeper: (keeps && may_keep()).then_some(core), ..next }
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

    const ALL: Need = Need { gain: 32, loss: 0 };
    const NONE: Need = Need { gain: 0, loss: 0 };
    const ROUNDS_TO_FORM: usize = (SCORE_TO_FORM / MAX_GAIN) as usize;

    /// Whether each round keeps the bundle. A round is its need and its time.
    fn keeps(rounds: impl IntoIterator<Item = (Need, i64)>) -> Vec<bool> {
        let mut demand = Demand::default();
        let keep = |(need, now)| {
            let next = demand.after(ShardId::new(63), need, now, || true);
            demand = Demand::unpack(next.pack());
            assert_eq!(demand, next);
            demand.keeper.is_some()
        };
        rounds.into_iter().map(keep).collect()
    }

    #[test]
    fn a_bundle_forms_under_sustained_demand_and_ends_with_it() {
        let kept = keeps((0..200).map(|round| (if round < 20 { ALL } else { NONE }, 1 << 40)));
        assert_eq!(kept.iter().position(|it| *it), Some(ROUNDS_TO_FORM - 1));
        assert_eq!(kept.iter().rposition(|it| *it), Some(20 + MAX_SCORE as usize - 2));
    }

    #[test]
    fn none_forms_for_loans_that_are_rare_or_a_small_part_of_their_rounds() {
        let small_part = Need { gain: 2, loss: 2 };
        assert!(
            !keeps((0..200).map(|round| (if round % 10 == 0 { ALL } else { NONE }, 0)))
                .contains(&true)
        );
        assert!(!keeps((0..200).map(|round| (ALL, round * MAX_GAP_MS as i64))).contains(&true));
        assert!(!keeps((0..200).map(|_| (small_part, 0))).contains(&true));
    }

    #[test]
    fn a_bundle_goes_home_at_its_age_and_forms_again() {
        let kept = keeps((0..120).map(|round| (ALL, (1 << TIME_BITS) - 50 + round)));
        let end = ROUNDS_TO_FORM - 1 + MAX_AGE_MS as usize;
        assert_eq!(kept[end - 1..=end + 1], [true, false, true]);
    }
}
