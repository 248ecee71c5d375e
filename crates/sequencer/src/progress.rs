//! How far the order is finished: the last round before which none is still open.
//!
//! Each core publishes its oldest open round in a word of its own. Only a core that needs the answer
//! reads them all, so the others share nothing.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Release, SeqCst};

use crossbeam_utils::CachePadded;

use crate::order::Sequence;
use crate::shard::{ShardId, ShardSet};
use crate::sync::{AtomicU64, fence};

const NO_ROUND: u64 = u64::MAX;

struct Published {
    oldest_open: AtomicU64,
    /// One bit for each core that is to be woken when that changes.
    waiting: AtomicU64,
}

pub struct Progress(Box<[CachePadded<Published>]>);

/// The rounds that one core has placed and not closed.
pub struct OpenRounds {
    core: ShardId,
    /// Oldest first, and with whether each is still open. The first always is.
    rounds: VecDeque<(Sequence, bool)>,
}

impl OpenRounds {
    pub fn new(core: ShardId) -> Self {
        OpenRounds { core, rounds: VecDeque::new() }
    }

    #[inline]
    pub fn core(&self) -> ShardId {
        self.core
    }
}

impl Progress {
    pub fn new(cores: usize) -> Self {
        let published = || Published { oldest_open: NO_ROUND.into(), waiting: 0.into() };
        Progress((0..cores).map(|_| published().into()).collect())
    }

    /// Must come before the round is appended, so that whoever sees it in the order sees it open.
    #[inline]
    pub fn open(&self, own: &mut OpenRounds, round: Sequence) {
        if own.rounds.is_empty() {
            self.0[own.core.index()].oldest_open.store(round.0, Release);
        }
        own.rounds.push_back((round, true));
    }

    /// Returns the cores to wake.
    #[inline]
    #[must_use]
    pub fn close(&self, own: &mut OpenRounds, round: Sequence) -> ShardSet {
        let index = own.rounds.partition_point(|(other, _)| *other < round);
        own.rounds[index].1 = false;
        if index > 0 {
            return ShardSet::NONE;
        }
        while own.rounds.pop_front_if(|(_, is_open)| !*is_open).is_some() {}
        self.publish(own)
    }

    /// Takes back the last [`Progress::open`], whose append has failed. Returns the cores to wake.
    #[must_use]
    pub fn cancel(&self, own: &mut OpenRounds) -> ShardSet {
        own.rounds.pop_back();
        if own.rounds.is_empty() { self.publish(own) } else { ShardSet::NONE }
    }

    #[inline]
    fn publish(&self, own: &OpenRounds) -> ShardSet {
        let Published { oldest_open, waiting } = &*self.0[own.core.index()];
        oldest_open.store(own.rounds.front().map_or(NO_ROUND, |(round, _)| round.0), Release);
        fence(SeqCst);
        ShardSet::from_bits(if waiting.load(SeqCst) == 0 { 0 } else { waiting.swap(0, SeqCst) })
    }

    /// The round up to which all are closed. `last` is the tail of the order, read before this call.
    pub fn closed_through(&self, last: Sequence) -> Sequence {
        Sequence(self.0.iter().map(|it| it.oldest_open.load(SeqCst) - 1).fold(last.0, u64::min))
    }

    /// Asks that `core` be woken when a round up to `round` closes. Returns false if all have.
    pub fn wake_on_close(&self, core: ShardId, round: Sequence) -> bool {
        let is_behind = |it: &Published| it.oldest_open.load(SeqCst) <= round.0;
        self.0.iter().filter(|it| is_behind(it)).any(|it| {
            it.waiting.fetch_or(1 << core.index(), SeqCst);
            fence(SeqCst);
            is_behind(it)
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_core_that_waits_for_a_round_is_woken() {
        loom::model(|| {
            let (progress, waiter) = (Arc::new(Progress::new(2)), ShardId::new(1));
            let mut own = OpenRounds::new(ShardId::new(0));
            progress.open(&mut own, Sequence(1));
            let shared = progress.clone();
            let closer = loom::thread::spawn(move || shared.close(&mut own, Sequence(1)));
            let waits = progress.wake_on_close(waiter, Sequence(1));
            let woken = closer.join().unwrap();
            assert!(!waits || woken.contains(waiter));
        });
    }

    #[test]
    fn rounds_may_close_in_any_order() {
        loom::model(|| {
            let (progress, mut own) = (Progress::new(1), OpenRounds::new(ShardId::new(0)));
            [2, 5, 7].into_iter().for_each(|round| progress.open(&mut own, Sequence(round)));
            for (round, through) in [(5, 1), (2, 6), (7, 9)] {
                assert!(progress.close(&mut own, Sequence(round)).is_empty());
                assert_eq!(progress.closed_through(Sequence(9)), Sequence(through));
            }
        });
    }
}
