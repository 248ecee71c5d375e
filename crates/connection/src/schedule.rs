//! A connection's way into a round and out again.
//!
//! Reading a connection's requests takes a [`Claim`], and there is at most one for each connection.
//! A round keeps the claim until it has written the replies, so no connection is in two rounds.

use std::mem;

use darter_base::ConnectionId;

use crate::{Connections, Phase, Session};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Schedule {
    Idle,
    /// It is in the queue for the next round.
    Ready,
    /// It is claimed, and is owed no reply yet.
    Reading,
    /// It is claimed by a round that owes it replies.
    InRound,
}

/// The sole right to read a connection's requests and to answer them.
#[must_use = "a connection is stuck until its claim is released"]
pub struct Claim(ConnectionId);

impl Claim {
    #[inline]
    pub fn id(&self) -> ConnectionId {
        self.0
    }
}

impl<S: Session> Connections<S> {
    #[inline]
    pub fn any_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Has the next round look at a connection, if that can come to anything. A claimed one is
    /// looked at when it is released.
    #[inline]
    pub fn wake(&mut self, id: ConnectionId) {
        if let Some(it) = self.slots.get_mut(id.slot as usize)
            && it.generation == id.generation
            && it.schedule == Schedule::Idle
            && it.log_holds == 0
            && (it.input.has_unparsed() || it.session.has_work() || it.phase != Phase::Open)
        {
            if it.stalls(&self.settings) {
                return self.watch_stall(id);
            }
            it.schedule = Schedule::Ready;
            self.ready.push_back(id);
        }
    }

    #[inline]
    pub fn claim_next(&mut self) -> Option<Claim> {
        let claim = Claim(self.ready.pop_front()?);
        self.set_schedule(&claim, Schedule::Reading);
        Some(claim)
    }

    /// From here on, whatever else the connection is sent waits behind the round's replies.
    #[inline]
    pub fn enter_round(&mut self, claim: &Claim) {
        self.set_schedule(claim, Schedule::InRound);
        self.measure(claim.0);
    }

    /// Lets a connection go on to its next requests.
    #[inline]
    pub fn release(&mut self, claim: Claim) {
        self.set_schedule(&claim, Schedule::Idle);
        self.wake(claim.0);
        self.measure(claim.0);
    }

    /// Lets go of a connection that is to be the first of the next round.
    pub fn release_to_front(&mut self, claim: Claim) {
        self.set_schedule(&claim, Schedule::Ready);
        self.ready.push_front(claim.0);
    }

    /// Notes a connection for [`Connections::wake_postponed`].
    pub fn postpone(&mut self, claim: &Claim) {
        self.postponed.insert(claim.0);
    }

    /// Counts a postponed connection as blocked, as Redis does during a pause.
    pub fn note_paused(&mut self, claim: &Claim) {
        self.stats.blocked_clients.add(self.paused.insert(claim.0).into());
    }

    #[inline]
    pub fn any_postponed(&self) -> bool {
        !self.postponed.is_empty()
    }

    pub fn wake_postponed(&mut self) {
        self.stats.blocked_clients.subtract(mem::take(&mut self.paused).len() as u64);
        mem::take(&mut self.postponed).into_iter().for_each(|id| self.wake(id));
    }

    /// Lets go of a connection whose next request has to wait until someone wakes it.
    pub fn park(&mut self, claim: Claim) {
        self.set_schedule(&claim, Schedule::Idle);
        self.measure(claim.0);
    }

    /// Lets go of a connection that has nothing to run, and takes the next step toward its end if
    /// nothing more can come.
    pub fn wind_down(&mut self, claim: Claim) {
        let (id, connection) = (claim.0, self.claimed(&claim));
        if connection.session.has_work() {
            return self.release(claim);
        }
        let phase = connection.phase;
        self.park(claim);
        match phase {
            Phase::InputEnded => self.end(id, Phase::Closing),
            Phase::Closing => self.flush(id),
            Phase::Closed => self.remove(id),
            Phase::Open | Phase::Dropped => {}
        }
    }

    #[inline]
    fn set_schedule(&mut self, claim: &Claim, schedule: Schedule) {
        self.claimed_mut(claim).schedule = schedule;
    }
}
