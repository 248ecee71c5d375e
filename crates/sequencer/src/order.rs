//! The one order of rounds that every shard follows.
//!
//! The order is a lock-free log of which only the tail is kept: how many rounds there have been,
//! how many of them involved each shard, and the time. Appending a round gives it a ticket for each
//! of its shards, and a shard runs batches in ticket order. Nobody reads the log, so a core that
//! sleeps or runs a long script never holds it up.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;

use crate::bundle::Demand;
use crate::shard::{ShardId, ShardSet};
use crate::sync::{AtomicI64, AtomicU32, AtomicU64, fence};

/// A clock reading up to this many milliseconds behind the order's time was merely taken earlier.
/// If it is further behind, the clock was set back, and the order's time follows it rather than
/// stand still.
const MAX_CLOCK_LAG_MS: i64 = 2000;

/// The low bits of the tail word say which state is current; the rest count rounds.
const STATE_BITS: u32 = (2 * ShardId::MAX_COUNT).ilog2();

/// A batch's position in its shard's queue. It wraps around.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ticket(u32);

impl Ticket {
    #[inline]
    pub fn advance(&mut self) {
        self.0 = self.0.wrapping_add(1);
    }
}

/// A round's place in the one order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sequence(pub u64);

impl Sequence {
    #[inline]
    pub fn next(self) -> Self {
        Sequence(self.0 + 1)
    }

    pub fn previous(self) -> Self {
        Sequence(self.0 - 1)
    }
}

/// When a round takes effect.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moment {
    pub sequence: Sequence,
    /// The time that the round sees on every shard, in milliseconds since the Unix epoch.
    pub now: i64,
}

/// A lower bound on the time of later rounds. A round that holds every shard may read the clock
/// again; the rounds queued behind it read the clock earlier, and must not see time go back.
#[derive(Clone, Copy, Debug, Default)]
pub struct TimeFloor {
    now: i64,
    /// The last round that the floor applies to. The floor ends so that a clock can be set back.
    through: Sequence,
}

impl TimeFloor {
    #[inline]
    pub fn raise(self, moment: Moment) -> Moment {
        let now =
            if moment.sequence <= self.through { moment.now.max(self.now) } else { moment.now };
        Moment { now, ..moment }
    }
}

/// What a round brings to the order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Placement {
    /// The shards that it wants a ticket for.
    pub shards: ShardSet,
    /// Its reading of the clock, in milliseconds since the Unix epoch.
    pub clock: i64,
    pub demand: Demand,
}

struct State {
    now: AtomicI64,
    demand: AtomicU64,
    next_tickets: [AtomicU32; ShardId::MAX_COUNT],
}

pub struct Order {
    tail: CachePadded<AtomicU64>,
    /// Two states for each core, which fills in one while the other may be current.
    states: Box<[CachePadded<State>]>,
}

/// The tail of the order, as a core once read it.
#[derive(Clone, Copy)]
pub struct Tail(u64);

impl Tail {
    fn state(self) -> usize {
        (self.0 % (1 << STATE_BITS)) as usize
    }

    pub fn sequence(self) -> Sequence {
        Sequence(self.0 >> STATE_BITS)
    }
}

impl Order {
    pub fn new(shards: usize) -> Self {
        let state = || State {
            now: 0.into(),
            demand: 0.into(),
            next_tickets: std::array::from_fn(|_| 0.into()),
        };
        let states = (0..2 * shards).map(|_| state().into()).collect();
        Order { tail: CachePadded::default(), states }
    }

    #[inline]
    pub fn tail(&self) -> Tail {
        Tail(self.tail.load(SeqCst))
    }

    /// The demand for every shard as of `tail`. It is right if an append after `tail` succeeds.
    #[inline]
    pub fn demand(&self, tail: Tail) -> Demand {
        Demand::unpack(self.states[tail.state()].demand.load(Relaxed))
    }

    /// A floor at `now`, which has just been read. A round reads the clock after the tail, so no
    /// round beyond the next to be appended can have an earlier time.
    pub fn floor(&self, now: i64) -> TimeFloor {
        TimeFloor { now, through: self.tail().sequence().next() }
    }

    /// Appends a round right after `tail` and reports its tickets, or fails if another core has
    /// appended since. Whatever the caller read after taking `tail` thus reflects every round
    /// before its own.
    pub fn append(
        &self,
        tail: Tail,
        core: ShardId,
        round: Placement,
        mut issue: impl FnMut(ShardId, Ticket),
    ) -> Option<Moment> {
        let sequence = tail.sequence().next();
        let (next, now) = self.replace(tail, sequence, core, round)?;
        for shard in round.shards.iter() {
            issue(shard, Ticket(next.next_tickets[shard.index()].load(Relaxed).wrapping_sub(1)));
        }
        Some(Moment { sequence, now })
    }

    /// Moves the time on to `clock`, if no round has come after `round`. Returns whether it did.
    pub fn advance_time(&self, round: Sequence, core: ShardId, clock: i64) -> bool {
        let tail = self.tail();
        let placement = Placement { shards: ShardSet::NONE, clock, demand: self.demand(tail) };
        tail.sequence() == round && self.replace(tail, round, core, placement).is_some()
    }

    /// Makes a new state current, in which `shards` have issued one more ticket. Returns its time too.
    #[inline]
    fn replace(
        &self,
        tail: Tail,
        sequence: Sequence,
        core: ShardId,
        Placement { shards, clock, demand }: Placement,
    ) -> Option<(&State, i64)> {
        let spare = 2 * core.index() + usize::from(tail.state() == 2 * core.index());
        let (current, next) = (&self.states[tail.state()], &self.states[spare]);

        // The owner of `current` may be overwriting it, but only once the tail has moved on. The
        // fences make sure that whoever saw such a write also sees the exchange below fail.
        fence(Release);
        let logged = current.now.load(Relaxed);
        let now = if logged - clock > MAX_CLOCK_LAG_MS { clock } else { logged.max(clock) };
        next.now.store(now, Relaxed);
        next.demand.store(demand.pack(), Relaxed);
        for index in 0..self.states.len() / 2 {
            let taken = shards.contains(ShardId::new(index));
            let ticket = current.next_tickets[index].load(Relaxed);
            next.next_tickets[index].store(ticket.wrapping_add(taken.into()), Relaxed);
        }
        fence(Acquire);
        let word = sequence.0 << STATE_BITS | spare as u64;
        self.tail.compare_exchange(tail.0, word, SeqCst, Relaxed).ok()?;
        Some((next, now))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    /// Core 0 appends twice, and so rewrites a state that the other may still be copying.
    #[test]
    fn racing_cores_get_every_ticket_once_and_in_order() {
        let mut model = loom::model::Builder::new();
        model.max_branches = 10_000;
        model.preemption_bound = Some(2);
        model.check(|| {
            let order = Arc::new(Order::new(2));
            let append = |order: &Order, core: usize, clock: i64| {
                let (core, mut ticket) = (ShardId::new(core), Ticket(0));
                let issue = |_, issued| ticket = issued;
                let placement =
                    Placement { shards: ShardId::new(0).into(), clock, ..Placement::default() };
                let moment = order.append(order.tail(), core, placement, issue);
                moment.map(|moment| (moment.sequence, ticket, moment.now))
            };
            let mut rounds = Vec::from_iter(append(&order, 0, 10));
            let shared = order.clone();
            let other = loom::thread::spawn(move || append(&shared, 1, 25));
            rounds.extend([20, 30].into_iter().filter_map(|clock| append(&order, 0, clock)));
            rounds.extend(other.join().unwrap());
            rounds.sort_by_key(|(sequence, ..)| *sequence);
            for (index, (sequence, ticket, _)) in rounds.iter().enumerate() {
                assert_eq!(
                    (*sequence, *ticket),
                    (Sequence(index as u64 + 1), Ticket(index as u32))
                );
            }
            assert!(rounds.is_sorted_by_key(|(.., now)| *now));
        });
    }
}
